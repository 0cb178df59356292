//! An ETR on virtual time, with the test as its Map-Server and its ITR.

use std::net::{IpAddr, SocketAddr};
use std::time::Duration;

use lisp_tree_etr::{Config, Etr};
use lisp_tree_node::{Node, Now, Packet, Route};
use lisp_wire::sec::{self, OneTimeKey};
use lisp_wire::{
    Algorithm, Authentication, IpEid, Key, MapRequest, Message, Prefix, Query, Registration,
    RegistrationKind,
};

fn site(addresses: &str, map_servers: &str, prefixes: &str) -> Config {
    let text = format!(
        "name = 'acme'\nkey = 'secret'\naddresses = [{addresses}]
         [[register]]\nmap_servers = [{map_servers}]\nprefixes = [{prefixes}]"
    );
    toml::from_str(&text).unwrap()
}

fn start(site: Config) -> Etr {
    let local = site.addresses.clone();
    Etr::new(vec![site], &local).unwrap()
}

fn at(second: u64) -> Now {
    Now::default() + Duration::from_secs(second)
}

fn wake(etr: &mut Etr, second: u64) -> Vec<Packet> {
    let mut sent = Vec::new();
    etr.wake(at(second), &mut sent);
    sent
}

fn content((_, bytes): &Packet) -> Registration<'_> {
    let Ok(Message::Register(register)) = Message::decode(bytes) else { panic!("not a Register") };
    register.verify(&Key::new("secret")).unwrap();
    register.content
}

fn notify(etr: &mut Etr, second: u64, register: &Packet, key: &str) -> Vec<Packet> {
    let mut notify = content(register);
    let mut bytes = Vec::new();
    let mut sent = Vec::new();
    notify.kind = RegistrationKind::Notify;
    notify.encode(&Key::new(key), Authentication::new(Algorithm::HmacSha256), &mut bytes);
    etr.receive(at(second), register.0, &bytes, &mut sent);
    sent
}

#[test]
fn each_etr_registers_all_locators_with_each_replica_every_minute() {
    let mut etr =
        start(site("'192.0.2.2', '192.0.2.1'", "'192.0.2.8', '192.0.2.9'", "'10.0.0.0/8'"));
    let sent = wake(&mut etr, 0);
    assert_eq!(sent.len(), 4);
    for packet in &sent {
        let locators = content(packet).records[0].locators;
        assert!(locators.ips().is_sorted() && locators.count() == 2);
        assert!(locators.iter().all(|l| l.local == (l.address.ip() == Some(packet.0.local.ip()))));
        notify(&mut etr, 0, packet, "another key");
        assert_eq!(etr.progress().registered, 0);
        notify(&mut etr, 0, packet, "secret");
    }
    assert_eq!(etr.progress().registered, 1);
    assert_eq!(etr.deadline(), Some(Duration::from_secs(60)));
    let again = wake(&mut etr, 60);
    assert_eq!(again.len(), 4);
    assert!(sent.iter().chain(&again).map(|p| content(p).nonce).is_sorted_by(|a, b| a < b));
}

#[test]
fn silence_backs_off_and_ends_the_registration() {
    let mut etr = start(site("'192.0.2.1'", "'192.0.2.8'", "'10.0.0.0/8'"));
    let first = wake(&mut etr, 0);
    notify(&mut etr, 0, &first[0], "secret");
    let tries: Vec<_> = (1..250).filter(|&second| !wake(&mut etr, second).is_empty()).collect();
    assert_eq!(tries, [60, 61, 63, 67, 75, 91, 123, 183, 243]);
    assert_eq!(etr.progress().registered, 0);
}

#[test]
fn many_prefixes_go_in_full_messages_through_a_window() {
    let prefixes: String =
        (0..2000).map(|n| format!("'[{}]2001:db8:{n:x}::/48',", n % 2)).collect();
    let mut etr = start(site("'192.0.2.1'", "'192.0.2.8'", &prefixes));
    let mut waiting = wake(&mut etr, 0);
    assert!(waiting.iter().all(|(_, bytes)| bytes.len() > 1140));
    while let Some(packet) = waiting.pop() {
        assert!(waiting.len() < 16 && packet.1.len() <= 1200);
        waiting.extend(notify(&mut etr, 0, &packet, "secret"));
    }
    assert_eq!(etr.progress().registered, 2000);
}

#[test]
fn requests_get_the_longest_match_and_its_more_specifics() {
    let mut etr =
        start(site("'192.0.2.1', '192.0.2.2'", "'192.0.2.8'", "'10.0.0.0/8', '10.64.0.0/16'"));
    let itr: SocketAddr = "198.51.100.1:5000".parse().unwrap();
    let route = Route::udp("192.0.2.2:4342".parse().unwrap(), itr);
    for (address, expected) in [
        ("10.0.0.1", Some("10.0.0.0/8 10.64.0.0/16")),
        ("10.64.0.1", Some("10.64.0.0/16")),
        ("11.0.0.1", None),
    ] {
        let eid = IpEid::new(address.parse::<Prefix>().unwrap(), Default::default());
        let mut bare = Vec::new();
        let mut wrapped = Vec::new();
        MapRequest::new(7, itr.ip(), eid).encode(&mut bare);
        MapRequest::encapsulated(7, itr, eid, 8, &mut wrapped);
        for request in [bare, wrapped] {
            let mut sent: Vec<Packet> = Vec::new();
            etr.receive(at(0), route, &request, &mut sent);
            let answer = sent.first().map(|(back, bytes)| {
                let Ok(Message::Reply(reply)) = Message::decode(bytes) else { panic!("no reply") };
                assert_eq!((*back, reply.nonce), (route, 7));
                Vec::from_iter(reply.records.iter().map(|record| record.eid.to_string())).join(" ")
            });
            assert_eq!(answer.as_deref(), expected);
        }
    }
}

#[test]
fn an_unreachable_map_server_is_refused() {
    let local: [IpAddr; 1] = ["192.0.2.1".parse().unwrap()];
    let error = Etr::new(vec![site("'192.0.2.1'", "'2001:db8::1'", "'10.0.0.0/8'")], &local).err();
    assert!(error.unwrap().to_string().contains("common family"));
}

/// The reply to an RLOC probe from 198.51.100.1.
fn probe(etr: &mut Etr, address: &str) -> Vec<u8> {
    let route = Route::udp("192.0.2.2:4342".parse().unwrap(), "198.51.100.1:4342".parse().unwrap());
    let mut request = MapRequest::new(7, route.peer.ip(), address.parse::<Prefix>().unwrap());
    request.probe = true;
    let mut bytes = Vec::new();
    let mut sent = Vec::<Packet>::new();
    request.encode(&mut bytes);
    etr.receive(at(0), route, &bytes, &mut sent);
    sent.remove(0).1
}

#[test]
fn a_probe_shows_paths_backups_the_version_and_the_aggregate() {
    let mut config = site("'192.0.2.2'", "'192.0.2.8'", "'10.0.0.0/24', '10.0.1.0/24'");
    config.backups = vec!["192.0.2.1".parse().unwrap()];
    config.paths = vec![vec!["203.0.113.1".parse().unwrap(), config.addresses[0]]];
    config.map_version = 9;
    config.aggregate = true;
    let bytes = probe(&mut start(config), "10.0.0.0/23");
    let Ok(Message::Reply(reply)) = Message::decode(&bytes) else { panic!("no reply") };
    let record = reply.records[0];
    assert!(reply.probe && record.version == 9 && record.eid.to_string() == "10.0.0.0/23");
    let locators = record.locators.iter();
    let shape = locators.map(|locator| {
        (locator.priority, locator.probed, locator.address.path().map(|hops| hops.len()))
    });
    assert_eq!(shape.collect::<Vec<_>>(), [(3, false, None), (2, true, None), (1, false, Some(2))]);
}

#[test]
fn a_change_solicits_those_who_asked_and_those_listed_every_three_seconds() {
    let mut config = site("'192.0.2.2'", "'192.0.2.8'", "'10.0.0.0/24'");
    config.solicit = vec!["198.51.100.2".parse().unwrap()];
    let mut etr = start(config.clone());
    probe(&mut etr, "10.0.0.1");
    let solicited = |etr: &mut Etr, seconds: std::ops::Range<u64>| {
        let sent =
            seconds.flat_map(|second| wake(etr, second).into_iter().map(move |p| (second, p)));
        let smrs = sent.filter_map(|(second, (route, bytes))| match Message::decode(&bytes) {
            Ok(Message::Request(smr)) if smr.smr => Some(format!("{second} {}", route.peer.ip())),
            _ => None,
        });
        smrs.collect::<Vec<_>>().join(", ")
    };
    etr.replace(at(0), start(config.clone()));
    assert_eq!(solicited(&mut etr, 0..10), "");
    config.map_version = 2;
    etr.replace(at(10), start(config));
    let expected = "11 198.51.100.1, 11 198.51.100.2, 14 198.51.100.1, 14 198.51.100.2";
    assert_eq!(solicited(&mut etr, 10..30), expected);
}

#[test]
fn groups_are_joined_by_one_etr_and_left_with_a_ttl_of_zero() {
    let without = site("'192.0.2.1', '192.0.2.2'", "'192.0.2.8'", "");
    let mut with = without.clone();
    with.register[0].groups = vec!["(10.0.0.1,232.1.1.1)".parse().unwrap()];
    let mut etr = start(with);
    let ttls = |etr: &mut Etr, second| -> Vec<u32> {
        wake(etr, second).iter().map(|packet| content(packet).records[0].ttl_minutes).collect()
    };
    let sent = wake(&mut etr, 0);
    let join = content(&sent[0]);
    assert!(sent.len() == 1 && join.merge && join.proxy_reply && !join.want_notify);
    let acks = notify(&mut etr, 0, &sent[0], "secret");
    assert!(matches!(Message::decode(&acks[0].1), Ok(Message::NotifyAck(_))));
    assert!(notify(&mut etr, 0, &sent[0], "another key").is_empty());
    assert_eq!([1, 60, 61].map(|second| ttls(&mut etr, second)), [vec![1440], vec![], vec![1440]]);
    etr.replace(at(70), start(without));
    assert_eq!([70, 71, 200].map(|second| ttls(&mut etr, second)), [vec![0], vec![0], vec![]]);
}

/// What the ETR at 192.0.2.2 sends when it gets `message`.
fn deliver(etr: &mut Etr, message: &[u8]) -> Vec<Packet> {
    let route = Route::udp("192.0.2.2:4342".parse().unwrap(), asker());
    let mut sent = Vec::new();
    etr.receive(at(0), route, message, &mut sent);
    sent
}

fn asker() -> SocketAddr {
    "198.51.100.1:4342".parse().unwrap()
}

fn request_for(address: &str) -> Vec<u8> {
    let mut bytes = Vec::new();
    MapRequest::encapsulated(7, asker(), address.parse::<Prefix>().unwrap(), 8, &mut bytes);
    bytes
}

fn replied_prefixes(reply: &[u8]) -> Vec<String> {
    let Ok(Message::Reply(reply)) = Message::decode(reply) else { panic!("no reply") };
    reply.records.iter().map(|record| record.eid.to_string()).collect()
}

#[test]
fn a_probe_is_answered_for_the_prefix_that_was_probed() {
    let mut etr = start(site("'192.0.2.2'", "'192.0.2.8'", "'10.2.0.0/16', '10.2.0.0/24'"));
    for probed in ["10.2.0.0/16", "10.2.128.0/17", "10.2.0.0/24", "10.2.9.4/32"] {
        assert_eq!(replied_prefixes(&probe(&mut etr, probed)), [probed]);
    }
    assert_eq!(replied_prefixes(&probe(&mut etr, "10.2.0.0/15")), ["10.2.0.0/24"]);
}

#[test]
fn a_reply_is_narrowed_only_if_its_more_specifics_overflow_a_datagram() {
    for (holes, first, records) in [(42, "10.2.0.0/16", 43), (43, "10.2.128.0/17", 1)] {
        let holes: String = (0..holes).map(|third| format!(", '10.2.{third}.0/24'")).collect();
        let mut etr = start(site("'192.0.2.2'", "'192.0.2.8'", &format!("'10.2.0.0/16'{holes}")));
        let prefixes = replied_prefixes(&deliver(&mut etr, &request_for("10.2.200.1"))[0].1);
        assert_eq!((&*prefixes[0], prefixes.len()), (first, records));
    }
}

/// The record and the source EID, in hex, of each SMR that is sent at `second`.
fn smrs(etr: &mut Etr, second: u64) -> Vec<(String, String)> {
    let read = |(_, bytes): &Packet| {
        let Ok(Message::Request(smr)) = Message::decode(bytes) else { return None };
        let source = smr.source_eid.as_bytes().iter().map(|byte| format!("{byte:02x}"));
        Some((smr.eids[0].to_string(), source.collect()))
    };
    wake(etr, second).iter().filter_map(read).collect()
}

#[test]
fn an_smr_names_the_mapping_and_has_its_instance_in_the_source_eid() {
    let mut config = site("'192.0.2.2'", "'192.0.2.8'", "'[7]10.2.0.0/16'");
    let mut etr = start(config.clone());
    deliver(&mut etr, &request_for("[7]10.2.3.4"));
    config.map_version = 2;
    etr.replace(at(0), start(config));
    let source_eid = "400300000220000a0000000700010a020000";
    assert_eq!(smrs(&mut etr, 1), [("[7]10.2.0.0/16".into(), source_eid.into())]);
}

#[test]
fn a_host_that_has_moved_out_of_a_cached_prefix_is_solicited() {
    let mut etr = start(site("'192.0.2.2'", "'192.0.2.8'", "'10.2.0.0/16', '10.2.0.9/32'"));
    deliver(&mut etr, &request_for("10.2.3.4"));
    let mut new_home = start(site("'192.0.2.3'", "'192.0.2.8'", "'10.2.0.9/32'"));
    let (_, register) = wake(&mut new_home, 0).remove(0);
    let route = Route::udp("192.0.2.2:4342".parse().unwrap(), "192.0.2.8:4342".parse().unwrap());
    assert_eq!(notify(&mut etr, 0, &(route, register), "secret").len(), 1);
    assert_eq!(smrs(&mut etr, 1), [("10.2.0.9/32".into(), "00010a020009".into())]);
}

/// A request for 10.2.0.1 as a Map-Server passes it on with LISP-SEC, under the site key `secret`.
fn protected_request(otk: &OneTimeKey, secret: &str) -> Vec<u8> {
    let plain = request_for("10.2.0.1");
    let ecm = Query::decode(&plain, asker()).unwrap().ecm;
    let eid = "10.2.0.0/16".parse::<Prefix>().unwrap().into();
    let etr =
        sec::map_server::Etr { eid, key: &Key::new(secret), key_id: 0, others_cant_sign: false };
    let mut bytes = Vec::new();
    sec::map_server::encode_forwarded(&ecm, 7, otk, etr, &mut bytes);
    bytes
}

#[test]
fn a_site_with_lisp_sec_says_so_and_signs_what_its_map_server_passes_on() {
    let mut config = site("'192.0.2.2'", "'192.0.2.8'", "'10.2.0.0/16'");
    config.lisp_sec = true;
    let mut etr = start(config);
    assert!(content(&wake(&mut etr, 0)[0]).lisp_sec);
    let otk = OneTimeKey::new([7; 16]);
    let sent = deliver(&mut etr, &protected_request(&otk, "secret"));
    let verified = sec::itr::verify_reply(&sent[0].1, &otk).unwrap();
    assert_eq!(Vec::from_iter(verified.reply.records[0].locators.ips()), [sent[0].0.local.ip()]);

    assert!(deliver(&mut etr, &protected_request(&otk, "another key")).is_empty());
    assert_eq!(etr.drops().get("lisp-sec-wrong-key"), 1);
    assert_eq!(deliver(&mut etr, &request_for("10.2.0.1")).len(), 1, "other ITRs are still served");
}

#[test]
fn each_dropped_message_is_counted_by_its_reason() {
    let mut etr = start(site("'192.0.2.2'", "'192.0.2.8'", "'10.2.0.0/16'"));
    let register = wake(&mut etr, 0).remove(0).1;
    let mac_eid = [&[0x10, 0, 0, 1][..], &[0; 10], &[0, 1, 198, 51, 100, 1, 0, 48, 0, 6], &[2; 6]];
    for (message, reason) in [
        (vec![0x10], "malformed"),
        (register, "unexpected-type"),
        (request_for("10.3.0.1"), "unknown-eid"),
        (mac_eid.concat(), "unsupported-eid"),
        (protected_request(&OneTimeKey::new([7; 16]), "secret"), "lisp-sec-off"),
    ] {
        assert!(deliver(&mut etr, &message).is_empty());
        assert_eq!(etr.drops().get(reason), 1, "{reason}");
    }
}
