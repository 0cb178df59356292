//! Corners of the RFCs that zones and clients of other makes reach.

use dns_wire::Name;
use dns_wire::dnssec::Nsec3Params;
use lisp_tree_daemon::Network;
use lts_server::{LtsServer, Secondary, TsigAlgorithm, TsigKey};

use super::*;

/// With a key the zone counts as signed by another tool. Nothing here validates.
const KEY: &str = "@ DNSKEY 257 3 15 AAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAA=\n";

fn hashed(name: &str, salt: u8) -> String {
    let name: Name = name.parse().unwrap();
    let owner = Nsec3Params { iterations: 0, salt: &[salt] }.owner(&name, &"x".parse().unwrap());
    owner.unwrap().to_string()
}

/// The owners of an NSEC3 chain over the apex and 40 hosts, in order, and its opt-out records.
fn chain(salt: u8) -> (Vec<String>, String) {
    let names = (0..40).map(|host| format!("h{host}.x")).chain(["x".to_owned()]);
    let mut owners: Vec<_> = names.map(|name| hashed(&name, salt)).collect();
    owners.sort();
    let links = owners.iter().zip(owners.iter().cycle().skip(1));
    let link = |(owner, next): (&String, &String)| {
        format!("{owner} NSEC3 1 1 0 {salt:02x} {} A\n", &next[..32])
    };
    let records = links.map(link).collect();
    (owners, records)
}

/// What the zone with `records` gives as proof that each of `names` is absent.
fn denials(records: &str, names: impl Iterator<Item = String>) -> Vec<String> {
    let folder = tempfile::tempdir().unwrap();
    let zone = zone_text("x.", 1, &format!("{KEY}{records}"));
    let mut server = LtsServer::node(&config(folder.path(), "127.0.0.1", &[zone]), NOW).unwrap();
    let ask = |name: String| ask_node(&mut server, &query(&name, Rtype::A, Flags::default(), true));
    names.map(ask).map(|response| outline(&response.unwrap())).collect()
}

/// RFC 5155 sections 7.3 and 10.3.
#[test]
fn while_the_salt_changes_proofs_come_from_the_chain_that_nsec3param_names() {
    let names = || (0..20).map(|number| format!("absent{number}.x"));
    let one = format!("@ NSEC3PARAM 1 0 0 01\n{}", chain(1).1);
    let two = format!("{one}@ NSEC3PARAM 1 1 0 00\n{}", chain(0).1);
    assert_eq!(denials(&two, names()), denials(&one, names()));
}

/// RFC 5155 section 10.4: the NSEC3PARAM record comes last.
#[test]
fn while_an_nsec3_chain_is_built_the_nsec_chain_serves() {
    let records = format!("@ NSEC ns1 SOA\nns1 NSEC @ A\n{}", chain(1).1);
    let denial = &denials(&records, ["a.x".to_owned()].into_iter())[0];
    assert_eq!(denial, "NXDOMAIN aa |  | x. SOA, x. NSEC");
}

/// RFC 5155 section 8.4: a validator knows only the encloser that has an NSEC3 record.
#[test]
fn under_opt_out_the_wildcard_is_denied_at_the_provable_encloser() {
    let (owners, records) = chain(1);
    let records = format!("@ NSEC3PARAM 1 0 0 01\nunsigned.empty NS ns1\n{records}");
    let denial = &denials(&records, ["a.empty.x".to_owned()].into_iter())[0];
    for name in ["x", "empty.x", "*.x"] {
        let spanning = owners.iter().rfind(|owner| **owner <= hashed(name, 1)).or(owners.last());
        assert!(denial.contains(spanning.unwrap()), "{name}: {denial}");
    }
}

/// RFC 8945 sections 5.2 and 5.2.2.1.
#[test]
fn a_tsig_record_that_cannot_be_right_is_a_format_error() {
    let folder = tempfile::tempdir().unwrap();
    let mut config = config(folder.path(), "127.0.0.1", &[zone_text("x.", 1, "")]);
    let key = TsigKey::new("k".parse().unwrap(), TsigAlgorithm::HmacSha256, b"secret".into());
    config.transfer.keys.push(key);
    let mut server = LtsServer::node(&config, NOW).unwrap();
    let mut code = |mac: u8, cut: usize| {
        let mac = [&[0, mac][..], &vec![0; mac.into()]].concat();
        let data = [&b"\x0bhmac-sha256\0"[..], &[0; 8], &mac, &[0; 6][cut..]].concat();
        let mut bytes = query("x", Rtype::SOA, Flags::default(), false);
        bytes[11] += 1;
        bytes.extend([&b"\x01k\0\0\xfa\0\xff\0\0\0\0\0"[..], &[data.len() as u8], &data].concat());
        rcode(&ask_node(&mut server, &bytes).unwrap())
    };
    assert_eq!(code(32, 0), Rcode::NOTAUTH);
    assert_eq!([code(33, 0), code(15, 0), code(32, 6)], [Rcode::FORMERR; 3]);
}

/// RFC 5936 section 2.1.2: the class is the zone's.
#[tokio::test]
async fn a_transfer_of_another_class_is_refused() {
    let folder = tempfile::tempdir().unwrap();
    let address = "127.32.9.1";
    let mut config = config(folder.path(), address, &[zone_text("x.", 1, "")]);
    config.transfer.allow.push("127.32.9.1/32".parse().unwrap());
    let _server = LtsServer::start(&config, None, Network::default()).await.unwrap();
    let mut bytes = query("x", Rtype::AXFR, Flags::default(), false);
    assert_eq!(rcode(&ask_tcp(address, &bytes).await), Rcode::NOERROR);
    bytes[18] = 3; // CHAOS
    assert_eq!(outline(&ask_tcp(address, &bytes).await), "REFUSED");
}

/// RFC 1034 section 4.3.5.
#[tokio::test]
async fn a_copy_expires_on_time_however_long_the_retry_interval() {
    let folder = tempfile::tempdir().unwrap();
    let first = "127.32.9.2";
    let second = "127.32.9.3";
    let zone = zone_text("x.", 1, "").replace("3600 1 86400", "1 3600 4");
    let mut original = config(folder.path(), first, &[zone]);
    original.transfer.allow.push("127.32.9.3/32".parse().unwrap());
    let mut feed = Secondary::new(vec!["x".parse().unwrap()], vec![(ip(first), PORT).into()]);
    feed.folder = folder.path().join(second);
    let mut copying = config(folder.path(), second, &[]);
    copying.secondaries.push(feed);
    let primary = LtsServer::start(&original, None, Network::default()).await.unwrap();
    let _copy = LtsServer::start(&copying, None, Network::default()).await.unwrap();
    eventually("the transfer", async || transfers::serial(second).await == Some(1)).await;
    primary.stop().await;
    eventually("the expiry", async || transfers::serial(second).await.is_none()).await;
}
