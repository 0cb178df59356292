//! Zones copied to and from stock servers, with TSIG and TLS.

use dns_wire::Rtype;
use nix::sys::signal::Signal;

use crate::dns;
use crate::peers::{Duty, Peer, SECRET, make_certificates};
use crate::tree::{PLAN, Tree, configured, eventually};

const PEER: &str = "127.0.8.1";
const LEAF: &str = "2.0.0.0.0.c.ip4.iid0.lisp.internal.";
const RER: &str = "0.c.ip4.iid0.lisp.internal.";
const SERVER_TLS: &str = r#"tls = { certificate = "../../cert.pem", key = "../../key.pem" }"#;

fn key() -> String {
    format!(r#"{{ name = "xfr", secret = "{SECRET}" }}"#)
}

/// A tree whose `node` lets the peer copy its zones. It has enough sites for IXFR to pay.
fn primary(node: &str, tls: bool) -> Tree {
    let transfer = format!(r#"keys = [{}], notify = ["{PEER}:53"], require_tls = {tls}"#, key());
    let plan = configured(PLAN, node, &format!("transfer = {{ {transfer} }}, {SERVER_TLS}"));
    let hosts: Vec<_> = (130..250).map(|host| format!("192.0.2.{host}/32")).collect();
    let plan = format!("{plan}[[site]]\nname = \"hosts\"\nkey = \"k\"\nprefixes = {hosts:?}\n");
    let tree = Tree::new(&plan, "--sign");
    make_certificates(&tree);
    tree
}

fn text_at(server: &str, eid: &str) -> String {
    let data = dns::answer(&format!("{server}:53"), &dns::name_of(eid), Rtype::TXT);
    String::from_utf8_lossy(&data.unwrap_or_default()).into_owned()
}

fn registration_reaches(peer: Peer, tls: bool) -> String {
    let mut tree = primary("ms", tls);
    tree.start("ms");
    let duty = if tls { Duty::TlsSecondary("127.0.4.1") } else { Duty::Secondary("127.0.4.1") };
    peer.start(&mut tree, PEER, duty, &[(LEAF.into(), "copy".into())]);
    assert!(text_at(PEER, "192.0.2.1").ends_with("eid=192.0.2.0/25"));

    // The zone's refresh time is five minutes, so only a NOTIFY can bring this in time.
    tree.start("office");
    eventually(&format!("{peer:?} has the registration"), || {
        text_at(PEER, "192.0.2.1").ends_with("etr=127.0.6.1,127.0.6.2")
    });
    tree.read(&format!("{PEER}.log"))
}

#[test]
#[ignore = "needs root, knot and openssl"]
fn a_registration_reaches_a_validating_knot_by_notify_and_ixfr() {
    let log = registration_reaches(Peer::Knot, false);
    let (_, after) = log.split_once("notify, incoming").expect(&log);
    let has = |words: [&str; 2]| after.lines().any(|line| words.iter().all(|w| line.contains(w)));
    assert!(
        has(["IXFR, incoming", "finished"]) && has(["DNSSEC", "validation successful"]),
        "{log}"
    );
    assert!(!log.contains("AXFR-style") && !log.contains("error"), "{log}");
}

#[test]
#[ignore = "needs root, nsd, bind9 and openssl"]
fn a_registration_reaches_nsd_and_bind_with_and_without_tls() {
    for tls in [false, true] {
        assert!(registration_reaches(Peer::Nsd, tls).contains("TSIG verified"));
        assert!(registration_reaches(Peer::Bind, tls).contains("TSIG 'xfr'"));
    }
}

#[test]
#[ignore = "needs root, knot-dnsutils and openssl"]
fn a_transfer_needs_what_the_config_demands() {
    let mut tree = primary("rer", true);
    tree.start("rer");
    tree.start("root");
    let tls = "+tls-ca=ca.pem +tls-hostname=tree.example";
    let key = format!("-y hmac-sha256:xfr:{SECRET}");
    let copies = |how: &str| tree.try_run(&format!("kdig {how} AXFR")).status.success();
    assert!(copies(&format!("@127.0.2.1 {tls} {key} {RER}")));
    assert!(!copies(&format!("@127.0.2.1 {key} {RER}")));
    assert!(!copies(&format!("@127.0.2.1 {tls} {RER}")));
    assert!(!copies(&format!("@127.0.2.1 {tls} -y hmac-sha256:xfr:d3Jvbmc= {RER}")));
    assert!(!copies("@127.0.1.1 lisp.internal."));
    assert!(tree.run(&format!("kdig @127.0.2.1 {tls} {RER} SOA +short")).contains("hostmaster"));
}

fn we_follow(peer: Peer, tls: bool) {
    // Enough delegations that the zone takes several messages.
    let held: Vec<_> = (0..400).map(|n| format!("192.{}.{}.0/24", 1 + n / 20, n % 20)).collect();
    let plan = |count: usize| {
        let server = "[[map_server]]\nname = \"many\"\naddresses = [\"127.0.4.9\"]";
        format!("{PLAN}{server}\nprefixes = {:?}\n", &held[..count])
    };
    let mut tree = Tree::new(&plan(399), "");
    make_certificates(&tree);
    let zones = tree.zones("tree/rer/zones");
    peer.start(&mut tree, PEER, Duty::Primary("127.0.2.1"), &zones);
    let source = match tls {
        true => format!(
            "primaries = [\"{PEER}:853\"]\nca_file = \"ca.pem\"\nserver_name = \"tree.example\""
        ),
        false => format!("primaries = [\"{PEER}:53\"]"),
    };
    let config = format!(
        "name = \"copy\"\naddresses = [\"127.0.2.1\"]\n{OPEN}\n\
         [[secondary]]\nzones = [\"{RER}\"]\nkey = {}\n{source}\n",
        key(),
        OPEN = crate::interop::OPEN
    );
    tree.write("secondary.toml", &config);
    tree.spawn("copy", "lisp-tree lts-server --config secondary.toml");

    for round in ["first", "changed"] {
        let file = zones[0].1.display();
        let expected = tree.run(&format!("ldns-read-zone -z {file}"));
        eventually(&format!("we have the {round} zone of {peer:?}"), || {
            tree.write("copied", &tree.run(&format!("dig @127.0.2.1 {RER} AXFR +onesoa")));
            tree.try_run("ldns-read-zone -z copied").stdout == expected.as_bytes()
        });
        // Peers tell a changed file by its time, some only to the second.
        tree.generate(&plan(400), "");
        tree.run(&format!("touch -d tomorrow {file}"));
        tree.signal(PEER, Signal::SIGHUP);
    }
}

#[test]
#[ignore = "needs root, nsd, knot, bind9, ldnsutils and openssl"]
fn we_follow_each_stock_primary_by_notify() {
    for peer in Peer::ALL {
        we_follow(peer, false);
    }
}

#[test]
#[ignore = "needs root, nsd, bind9, ldnsutils and openssl"]
fn we_follow_nsd_and_bind_over_tls() {
    for peer in [Peer::Nsd, Peer::Bind] {
        we_follow(peer, true);
    }
}
