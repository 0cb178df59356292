//! An ETR on virtual time, with the test as its Map-Server and its ITR.

use std::net::{IpAddr, SocketAddr};
use std::time::Duration;

use lisp_tree_daemon::{Node, Now, Packet, Route};
use lisp_tree_etr::{Config, Etr};
use lisp_wire::{
    Algorithm, Authentication, IpEid, Key, MapRequest, Message, Prefix, Registration,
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
    let (mut notify, mut bytes, mut sent) = (content(register), Vec::new(), Vec::new());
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
fn requests_get_the_longest_match_without_its_holes() {
    let mut etr =
        start(site("'192.0.2.1', '192.0.2.2'", "'192.0.2.8'", "'10.0.0.0/8', '10.64.0.0/16'"));
    let itr: SocketAddr = "198.51.100.1:5000".parse().unwrap();
    let route = Route::udp("192.0.2.2:4342".parse().unwrap(), itr);
    for (address, expected) in
        [("10.0.0.1", Some("10.0.0.0/10")), ("10.64.0.1", Some("10.64.0.0/16")), ("11.0.0.1", None)]
    {
        let eid = IpEid::new(address.parse::<Prefix>().unwrap(), Default::default());
        let (mut bare, mut wrapped) = (Vec::new(), Vec::new());
        MapRequest::new(7, itr.ip(), eid).encode(&mut bare);
        MapRequest::encapsulated(7, itr, eid, 8, &mut wrapped);
        for request in [bare, wrapped] {
            let mut sent: Vec<Packet> = Vec::new();
            etr.receive(at(0), route, &request, &mut sent);
            let answer = sent.first().map(|(back, bytes)| {
                let Ok(Message::Reply(reply)) = Message::decode(bytes) else { panic!("no reply") };
                assert_eq!((*back, reply.nonce), (route, 7));
                reply.records[0].eid.to_string()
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
    let (mut bytes, mut sent) = (Vec::new(), Vec::<Packet>::new());
    request.encode(&mut bytes);
    etr.receive(at(0), route, &bytes, &mut sent);
    sent.remove(0).1
}

#[test]
fn a_probe_shows_paths_backups_the_version_and_the_aggregate() {
    let mut config = site("'192.0.2.2'", "'192.0.2.8'", "'10.0.0.0/24', '10.0.1.0/24'");
    config.backups = vec!["192.0.2.1".parse().unwrap()];
    config.paths = vec![vec!["203.0.113.1".parse().unwrap(), config.addresses[0]]];
    (config.map_version, config.aggregate) = (9, true);
    let bytes = probe(&mut start(config), "10.0.1.1");
    let Ok(Message::Reply(reply)) = Message::decode(&bytes) else { panic!("no reply") };
    let record = reply.records[0];
    assert!(reply.probe && record.version == 9 && record.eid.to_string() == "10.0.0.0/23");
    let locators = record.locators.iter();
    let shape = locators.map(|it| (it.priority, it.probed, it.address.path().map(|it| it.len())));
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
