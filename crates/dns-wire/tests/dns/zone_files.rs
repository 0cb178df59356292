use dns_wire::{Name, Record, Rtype};
use proptest::collection::vec;
use proptest::prelude::*;

use crate::{ZONE, name, read, seeded, try_read, written};

#[test]
fn a_zone_as_people_type_it_equals_the_plain_one() {
    let typed = "\u{feff}; Zoë's zone\r\n\r\n$ttl 1H\r\n  \r\n\
        EXAMPLE. in soa NS1 ( hostmaster ; who\r\n\t7\r\n\t2h 15m ; (timers\r\n 2W 1m)\r\n\
        \tNS ns1.example.\r\n\
        \t; an indented remark\r\n\
        \tIN MX 10 NS1\r\n\
        ns1\tA\t192.0.2.1;glue\r\n\
        \x20 60m AAAA 2001:DB8:0::1\r\n\
        $ORIGIN b\r\n\
        *.a IN 1h30m TXT (\"v=lt1 ; (not) a \\\"comment\\\"\"\r\n\"café\")\r\n\
        $ORIGIN example.\r\n\
        www CNAME example.";
    assert_eq!(read(typed), read(ZONE));
}

#[test]
fn algorithms_and_digests_may_be_named() {
    let zone = |[ed25519, p256, sha256]: [&str; 3]| {
        read(&format!(
            "@ DNSKEY 257 3 {ed25519} AAAA\n@ CDNSKEY 257 3 {p256} AAAA\n\
             a DS 1 {p256} {sha256} 00\n@ CDS 1 {ed25519} 2 00\n\
             a RRSIG DS {ed25519} 2 60 20300101000000 20200101000000 1 example. AAAA\n\
             a TXT 1 ED25519"
        ))
    };
    assert_eq!(zone(["ED25519", "ecdsap256sha256", "SHA-256"]), zone(["15", "13", "2"]));
}

#[test]
fn any_type_is_read_in_the_generic_form() {
    let records = read("a LOC \\# 2 0102\na TYPE29 \\# 2 0102");
    assert_eq!(records[0], records[1]);
    assert_eq!(*records[0].data, [1, 2]);
}

#[test]
fn only_times_have_units() {
    let records = read("$ORIGIN 1d\n1h 1h CNAME 1w\nin 2d TXT 1h SOA");
    let expected = "1h.1d.example. 3600 IN CNAME 1w.1d.example.\n\
                    in.1d.example. 172800 IN TXT \"1h\" \"SOA\"\n";
    assert_eq!(written(&records, None), expected);
}

#[test]
fn a_mistake_names_its_line_and_cause() {
    for (mistake, cause) in [
        ("$INCLUDE keys.db", "$INCLUDE is not supported"),
        ("$GENERATE 1-9 h$ A 192.0.2.$", "$GENERATE is not supported"),
        ("a 1x A 192.0.2.1", "1x is not a time"),
        ("a 9999w A 192.0.2.1", "9999w is not a time"),
        ("a A 192.0.2.256", "`a A 192.0.2.256`"),
        ("a A", "`a A`"),
        ("a", "`a`"),
        ("a\u{a0}A 192.0.2.1", "no-break space"),
        ("a WHAT 1", "expected a record type"),
        ("a LOC 52 N 4 E 0m", "only in the generic form"),
        ("a CH A 192.0.2.1", "class"),
        ("a TXT \"open", "not closed"),
        ("a TXT ( \"x\"", "never closed"),
        ("a TXT x )", "closes nothing"),
        ("a SOA \\# 1 00", "cannot hold this SOA"),
        ("a TYPE41 \\# 0", "cannot hold this OPT"),
        ("a..b A 192.0.2.1", "name"),
        ("a NS b..c", "name"),
    ] {
        let error = try_read(&format!("{ZONE}\n; remark\n{mistake}\nz A 192.0.2.1\n")).unwrap_err();
        assert!(error.line == 11 && error.reason.contains(cause), "{mistake}: {error}");
    }
}

fn any_name() -> impl Strategy<Value = Name> {
    let label = prop_oneof![vec(any::<u8>(), 1..4), "[a-c*@$.#0-9]{1,2}".prop_map(Vec::from)];
    vec(label, 0..3)
        .prop_map(|labels| name("example").below(labels.iter().map(|l| &l[..])).unwrap())
}

fn any_record() -> impl Strategy<Value = Record<'static>> {
    let bytes = |rtype, length| (Just(rtype), vec(any::<u8>(), length)).boxed();
    let data = prop_oneof![
        bytes(Rtype::A, 4..5),
        bytes(Rtype::AAAA, 16..17),
        bytes(Rtype::DS, 5..40),
        bytes(Rtype::DNSKEY, 5..40),
        bytes(Rtype(65280), 0..9),
        vec(any::<u8>(), 1..600).prop_map(|text| (Rtype::TXT, dns_wire::txt_data(&text))),
        any_name().prop_map(|target| (Rtype::NS, target.as_bytes().to_vec())),
        (any_name(), vec(any::<u16>().prop_map(Rtype), 0..5))
            .prop_map(|(next, types)| (Rtype::NSEC, dns_wire::dnssec::Nsec::data(&next, types))),
        (vec(any::<u8>(), 18), any_name())
            .prop_map(|(head, signer)| (Rtype::RRSIG, [&head, signer.as_bytes(), b"sig"].concat())),
    ];
    (any_name(), 0..1_u32 << 31, data)
        .prop_map(|(owner, ttl, (rtype, data))| Record::new(owner, rtype, ttl, data))
}

proptest! {
    #![proptest_config(seeded(1000))]

    #[test]
    fn what_is_written_reads_back(records in vec(any_record(), 1..4), relative: bool) {
        let origin = name("example");
        prop_assert_eq!(read(&written(&records, relative.then_some(&origin))), records);
    }

    #[test]
    fn damaged_text_gives_sound_records_or_a_line(
        edits in vec((0..ZONE.len(), "[ -~\n\t\0é]{0,2}"), 1..5),
    ) {
        let mut pieces: Vec<_> = ZONE.chars().map(String::from).collect();
        for (at, piece) in edits {
            pieces[at] = piece;
        }
        let zone = pieces.concat();
        match try_read(&zone) {
            Ok(records) => prop_assert!(records.iter().all(Record::is_sound)),
            Err(error) => prop_assert!((1..=zone.lines().count()).contains(&error.line)),
        }
    }
}
