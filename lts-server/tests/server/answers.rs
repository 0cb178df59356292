//! What a zone from a file answers.

use lts_server::LtsServer;
use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};

use super::*;

/// The names of RFC 4592 section 2.2.1, with glue and aliases added.
const RECORDS: &str = "
* TXT wildcard
* MX 10 host1
sub.* TXT literal
host1 A 192.0.2.1
_ssh._tcp.host1 TXT service
_ssh._tcp.host2 TXT service
subdel NS ns1.subdel
ns1.subdel A 192.0.2.53
ns1.subdel AAAA 2001:db8::53
secure NS ns1
secure DS 1 15 2 0000000000000000000000000000000000000000000000000000000000000000
alias CNAME host1
loop CNAME loop
";

fn server(signed: bool, more: &str) -> impl Node + use<> {
    let folder = tempfile::tempdir().unwrap();
    let mut config =
        config(folder.path(), "127.0.0.1", &[zone_text("x.", 1, &format!("{RECORDS}{more}"))]);
    if signed {
        add_key(&mut config);
    }
    LtsServer::node(&config, NOW).unwrap()
}

fn check(signed: bool, cases: &[(&str, Rtype, &str)]) {
    let mut server = server(signed, "");
    for &(name, rtype, expected) in cases {
        let response = ask_node(&mut server, &query(name, rtype, Flags::default(), true)).unwrap();
        assert_eq!(outline(&response), expected, "{name} {rtype}");
    }
}

#[test]
fn wildcards_cuts_and_empty_names_follow_rfc_4592() {
    let referral = "NOERROR |  | subdel.x. NS | ns1.subdel.x. A, ns1.subdel.x. AAAA";
    let no_data = "NOERROR aa |  | x. SOA";
    let no_name = "NXDOMAIN aa |  | x. SOA";
    check(
        false,
        &[
            ("host3.x", Rtype::MX, "NOERROR aa | host3.x. MX"),
            ("host3.x", Rtype::A, no_data),
            ("foo.bar.x", Rtype::TXT, "NOERROR aa | foo.bar.x. TXT"),
            ("host1.x", Rtype::MX, no_data),
            ("sub.*.x", Rtype::MX, no_data),
            ("host2.x", Rtype::TXT, no_data),
            ("_telnet._tcp.host1.x", Rtype::TXT, no_name),
            ("ghost.*.x", Rtype::MX, no_name),
            ("host.subdel.x", Rtype::A, referral),
            ("ns1.subdel.x", Rtype::A, referral),
            ("subdel.x", Rtype::NS, referral),
            ("subdel.x", Rtype::DS, no_data),
            ("x", Rtype::NS, "NOERROR aa | x. NS |  | ns1.x. A"),
            ("alias.x", Rtype::A, "NOERROR aa | alias.x. CNAME, host1.x. A"),
            ("loop.x", Rtype::A, "NOERROR aa | loop.x. CNAME"),
            ("host1.x", Rtype::ANY, "NOERROR aa | host1.x. A"),
            ("y", Rtype::A, "REFUSED"),
            ("x", Rtype::AXFR, "NOTIMP"),
            ("x", Rtype::IXFR, "REFUSED"),
        ],
    );
}

#[test]
fn a_signed_zone_proves_what_it_says() {
    check(
        true,
        &[
            (
                "host3.x",
                Rtype::TXT,
                "NOERROR aa | host3.x. TXT, host3.x. RRSIG | _ssh._tcp.host2.x. NSEC, _ssh._tcp.host2.x. RRSIG",
            ),
            (
                "host2.x",
                Rtype::TXT,
                "NOERROR aa |  | x. SOA, x. RRSIG, _ssh._tcp.host1.x. NSEC, _ssh._tcp.host1.x. RRSIG",
            ),
            (
                "z.host1.x",
                Rtype::A,
                "NXDOMAIN aa |  | x. SOA, x. RRSIG, _ssh._tcp.host1.x. NSEC, _ssh._tcp.host1.x. RRSIG, host1.x. NSEC, host1.x. RRSIG",
            ),
            (
                "a.subdel.x",
                Rtype::A,
                "NOERROR |  | subdel.x. NS, subdel.x. NSEC, subdel.x. RRSIG | ns1.subdel.x. A, ns1.subdel.x. AAAA",
            ),
            (
                "a.secure.x",
                Rtype::A,
                "NOERROR |  | secure.x. NS, secure.x. DS, secure.x. RRSIG | ns1.x. A, ns1.x. RRSIG",
            ),
            ("secure.x", Rtype::DS, "NOERROR aa | secure.x. DS, secure.x. RRSIG"),
            (
                "z.x",
                Rtype::TXT,
                "NOERROR aa | z.x. TXT, z.x. RRSIG | subdel.x. NSEC, subdel.x. RRSIG",
            ),
        ],
    );
}

#[test]
fn the_question_comes_back_in_its_own_letter_case() {
    let mut asked = query("host1.x", Rtype::A, Flags::default(), false);
    asked[12..20].make_ascii_uppercase();
    let response = ask_node(&mut server(false, ""), &asked).unwrap();
    assert_eq!(outline(&response), "NOERROR aa | host1.x. A");
    assert_eq!(response[12..25], asked[12..25]);
}

#[test]
fn what_does_not_fit_a_datagram_is_truncated() {
    let strings = |count| format!("\"{}\" ", "a".repeat(250)).repeat(count);
    let mut server = server(false, &format!("long TXT {}\nhuge TXT {}", strings(3), strings(6)));
    let mut ask = |name: &str, edns| {
        let mut bytes = Vec::new();
        let question = Question { name: name.parse().unwrap(), rtype: Rtype::TXT };
        Writer::request(&mut bytes, 1, Flags::default(), &question, edns).finish(usize::MAX);
        outline(&ask_node(&mut server, &bytes).unwrap())
    };
    assert_eq!(ask("long.x", None), "NOERROR aa tc");
    assert_eq!(ask("long.x", Some(false)), "NOERROR aa | long.x. TXT");
    assert_eq!(ask("huge.x", Some(false)), "NOERROR aa tc");
}

#[test]
fn any_bytes_get_a_sound_response_or_none() {
    let mut server = server(true, "");
    let mut random = StdRng::seed_from_u64(1);
    let mut responses = 0;
    for _ in 0..20_000 {
        let mut bytes = query("a.host1.x", Rtype::TXT, Flags::default(), true);
        for _ in 0..random.random_range(1..4) {
            let at = random.random_range(..bytes.len());
            bytes[at] = random.random();
        }
        bytes.truncate(random.random_range(..4 * bytes.len()));
        if let Some(response) = ask_node(&mut server, &bytes) {
            assert!(Message::parse(&response).unwrap().flags.has(Flags::RESPONSE));
            assert_eq!(bytes[2] & 0x80, 0, "a response must never be answered");
            responses += 1;
        }
    }
    assert!(responses > 10_000);
}

#[test]
fn mistakes_in_a_zone_file_are_named() {
    for (text, expected) in [
        (zone_text("x.", 1, "a A 192.0.2"), "0.zone:6: "),
        (zone_text("x.", 1, "a.y. A 192.0.2.1"), "0.zone:6: a.y. lies outside the zone x."),
        (zone_text("x.", 1, "a DNAME y."), "0.zone:6: DNAME records cannot be served"),
        (zone_text("x.", 1, "ns1 CNAME y."), "ns1.x. has a CNAME record beside others"),
        (zone_text("x.", 1, "@ SOA ns1 admin 2 1 1 1 1"), "two different SOA records"),
        ("x. 60 A 192.0.2.1".into(), "there is no SOA record"),
    ] {
        let folder = tempfile::tempdir().unwrap();
        let error =
            LtsServer::node(&config(folder.path(), "127.0.0.1", &[text]), NOW).err().unwrap();
        assert!(error.to_string().contains(expected), "{error}");
    }
}
