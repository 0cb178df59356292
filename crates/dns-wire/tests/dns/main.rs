//! dns-wire beside hickory-proto and ldns, and on bytes that nobody should send.

mod messages;
mod signatures;
mod zone_files;

use dns_wire::{Name, Record, text};
use proptest::test_runner::{Config, RngSeed};

fn seeded(cases: u32) -> Config {
    Config { cases, rng_seed: RngSeed::Fixed(4342), failure_persistence: None, ..Config::default() }
}

fn name(text: &str) -> Name {
    text.parse().unwrap()
}

fn try_read(zone: &str) -> Result<Vec<Record<'static>>, text::SyntaxError> {
    let mut records = Vec::new();
    text::read(zone, Some(&name("example")), |record| {
        records.push(record.into_owned());
        Ok(())
    })?;
    Ok(records)
}

fn read(zone: &str) -> Vec<Record<'static>> {
    try_read(zone).unwrap_or_else(|error| panic!("{error}\n{zone}"))
}

fn written(records: &[Record<'_>], origin: Option<&Name>) -> String {
    let mut zone = String::new();
    for record in records {
        text::write_record(record, origin, &mut zone);
    }
    zone
}

const ZONE: &str = r#"$ORIGIN example.
@ 3600 IN SOA ns1 hostmaster 7 7200 900 1209600 60
@ 3600 IN NS ns1
@ 3600 IN MX 10 ns1
ns1 3600 IN A 192.0.2.1
ns1 3600 IN AAAA 2001:db8::1
*.a.b 5400 IN TXT "v=lt1 ; (not) a \"comment\"" "caf\195\169"
www 3600 IN CNAME @
"#;
