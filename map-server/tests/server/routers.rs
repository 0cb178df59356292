//! Sites with several routers, and what a proxy reply must look like.

use lisp_wire::Action;

use super::*;

const A: &str = "127.0.6.1";
const B: &str = "127.0.6.2";
const SITE: &[&str] = &["10.1.0.0/16"];

fn lab() -> Lab {
    Lab::new(&config(SERVER, vec![site("a", SITE, true)]))
}

fn locators(addresses: &[&str]) -> LocatorSet {
    LocatorSet::of_ips(&addresses.iter().map(|address| ip(address)).collect::<Vec<_>>())
}

impl Lab {
    /// Registers `record` from `router`, and tells whether that is acknowledged.
    pub(super) fn register_record(
        &mut self,
        router: &str,
        record: Record<'_>,
        adjust: impl FnOnce(&mut Registration<'_>),
    ) -> bool {
        let mut message = Registration::new(RegistrationKind::Register, 1, [record].into());
        message.want_notify = true;
        adjust(&mut message);
        let mut bytes = Vec::new();
        message.encode(&Key::new("a"), Authentication::new(Algorithm::HmacSha1), &mut bytes);
        let sent = self.exchange(control(router), CONTROL_PORT, bytes);
        sent.iter().any(|(route, _)| route.peer == control(router))
    }
}

#[test]
fn a_prefix_stays_when_one_of_its_two_routers_withdraws() {
    let both = locators(&[A, B]);
    for eid in ["10.1.0.0/16", "10.1.7.0/24", "10.1.7.7/32"] {
        for (leaves, stays) in [(A, B), (B, A)] {
            let mut lab = lab();
            let record = Record::new(prefix(eid), 10, both.as_locators());
            lab.register_record(A, record, proxied);
            lab.register_record(B, record, proxied);
            lab.register_record(leaves, record, withdrawn);
            assert_eq!(lab.ask("10.1.7.7"), format!("{eid} 10 {A} {B}"));
            lab.register_record(stays, record, withdrawn);
            assert_eq!(lab.ask("10.1.7.7"), "10.1.0.0/16 1 natively-forward");
        }
    }
}

#[test]
fn look_ups_reach_the_other_router_when_the_last_to_register_dies() {
    let mut lab = lab();
    lab.register("a", SITE, A, plain);
    lab.register("a", SITE, B, plain);
    assert_eq!(lab.etrs("10.1.0.1"), [A, B]);
    let mut tries = [lab.ask("10.1.0.1"), lab.ask("10.1.0.1")];
    tries.sort();
    assert_eq!(tries, [format!("ECM to {A}"), format!("ECM to {B}")]);
    for _ in 0..4 {
        lab.wait(60);
        lab.register("a", SITE, A, plain);
        assert!(lab.etrs("10.1.0.1").contains(&A.into()));
    }
    assert_eq!(lab.etrs("10.1.0.1"), [A]);
}

#[test]
fn a_proxy_reply_has_every_router_that_goes_on_refreshing() {
    let mut lab = lab();
    lab.register("a", SITE, A, proxied);
    lab.register("a", SITE, B, proxied);
    assert_eq!(lab.ask("10.1.0.1"), format!("10.1.0.0/16 10 {B}"), "it may have moved");
    for router in [A, B, A, B] {
        lab.wait(30);
        lab.register("a", SITE, router, proxied);
        assert_eq!(lab.ask("10.1.0.1"), format!("10.1.0.0/16 10 {A} {B}"));
    }
}

#[test]
fn a_host_shows_at_once_wherever_it_goes() {
    let mut lab = lab();
    let many = (3..50).map(|router| format!("127.0.6.{router}"));
    for router in [A, B, A, B].map(String::from).into_iter().chain(many) {
        lab.register("a", &["10.1.0.7"], &router, plain);
        assert_eq!(lab.etrs("10.1.0.7"), [router]);
    }
}

#[test]
fn routers_are_told_apart_by_xtr_id_and_site_id_together() {
    let named = |site| {
        move |register: &mut Registration<'_>| register.xtr_id = Some(XtrId { xtr: [7; 16], site })
    };
    let mut lab = lab();
    lab.register("a", SITE, A, named(1));
    lab.register("a", SITE, B, named(1));
    assert_eq!(lab.etrs("10.1.0.1"), [B], "one router at a new address");
    lab.register("a", SITE, A, named(2));
    assert_eq!(lab.etrs("10.1.0.1"), [A, B]);
}

#[test]
fn a_locator_that_is_down_is_asked_only_when_all_are() {
    let both = locators(&[A, B]);
    let mut lab = lab();
    for (up, asked) in [(B, &[B][..]), ("::", &[A, B])] {
        let mut marked = LocatorSet::default();
        for mut locator in both.as_locators().iter() {
            locator.reachable = locator.address.ip() == Some(ip(up));
            marked.push(locator);
        }
        lab.register_record(A, Record::new(prefix(SITE[0]), 10, marked.as_locators()), plain);
        assert_eq!(lab.etrs("10.1.0.1"), asked);
        for _ in 0..2 {
            assert_eq!(lab.ask("10.1.0.1"), format!("ECM to {}", asked[0]));
        }
    }
}

#[test]
fn an_older_map_version_is_refused() {
    let mut lab = lab();
    let mut accepts = |router, version| {
        let versioned = |register: &mut Registration<'_>| register.records[0].version = version;
        !lab.register("a", SITE, router, versioned).is_empty()
    };
    // RFC 9302 section 6: after 69, the versions 70 to 2117 are newer.
    assert!(accepts(A, 69) && accepts(A, 69));
    assert!(!accepts(A, 68) && !accepts(B, 68) && !accepts(A, 2118));
    assert!(accepts(B, 2117) && !accepts(A, 69));
    assert!(accepts(B, 4095) && accepts(B, 1) && !accepts(B, 4095));
    assert!(accepts(A, 0), "a record without a version");
}

#[test]
fn a_proxy_reply_keeps_the_rules_of_a_map_reply() {
    let mut unsorted = LocatorSet::default();
    for address in ["2001:db8::1", B, A] {
        unsorted.push_ip(ip(address), 1, 100, true);
    }
    let mut record = Record::new(prefix(SITE[0]), 10, unsorted.as_locators());
    record.authoritative = true;
    record.action = Action::NATIVELY_FORWARD;
    let mut lab = lab();
    lab.register_record(A, record, proxied);

    let sent = lab.exchange(control(ITR), CONTROL_PORT, request(prefix("10.1.0.1"), control(ITR)));
    let Ok(Message::Reply(reply)) = Message::decode(&sent[0].1) else { panic!("not a Map-Reply") };
    assert_eq!(outline(&reply.records), format!("10.1.0.0/16 10 {A} {B} 2001:db8::1"));
    let record = reply.records[0];
    assert!(!record.authoritative && record.action == Action::NONE);
    assert!(record.locators.iter().all(|locator| !locator.local && !locator.probed));

    for forbidden in ["255.255.255.255", "224.0.0.1", "ff02::1"] {
        let forbidden = locators(&[forbidden]);
        let record = Record::new(prefix(SITE[0]), 10, forbidden.as_locators());
        assert!(!lab.register_record(A, record, proxied));
    }
}

#[test]
fn a_site_that_fills_its_share_of_memory_stops_no_other() {
    let mut greedy = site("a", SITE, true);
    greedy.max_registrations = Some(100);
    let mut lab = Lab::new(&config(SERVER, vec![greedy, site("b", &["10.2.0.0/16"], false)]));
    let addresses: Vec<_> = (1..=255).map(|host| ip(&format!("2001:db8::{host}"))).collect();
    let large = LocatorSet::of_ips(&addresses);
    let record = |host| Record::new(prefix(&format!("10.1.0.{host}")), 10, large.as_locators());
    let taken = (0..100).filter(|&host| lab.register_record(A, record(host), proxied)).count();
    assert_eq!(taken, 58, "356 KiB in registrations of 6,224 bytes");
    assert!(lab.register_record(A, record(0), plain), "a change that needs no more room");
    assert_eq!(lab.register("b", &["10.2.0.0/16"], B, plain).len(), 1);
    lab.register_record(A, record(0), withdrawn);
    assert!(lab.register_record(A, record(99), proxied));
}

/// Sends one request for `eids`, and returns where it went on to, and with which EIDs.
fn forwards(lab: &mut Lab, eids: &[String]) -> Vec<String> {
    let mut request = MapRequest::new(5, ip(ITR), prefix(&eids[0]));
    request.eids = eids.iter().map(|eid| prefix(eid).into()).collect();
    let mut bytes = Vec::new();
    request.encapsulate(control(ITR), 64, &mut bytes);
    let sent = lab.exchange(control(ITR), CONTROL_PORT, bytes);
    let show = |(route, bytes): &Packet| {
        let query = lisp_wire::Query::decode(bytes, route.local).unwrap();
        format!("{} for {}", route.peer.ip(), query.request.eids.len())
    };
    sent.iter().map(show).collect()
}

#[test]
fn a_request_is_forwarded_once_and_never_to_a_replica() {
    let eids: Vec<_> = (0..8).map(|subnet| format!("10.1.{subnet}.1")).collect();
    let replica = "127.0.4.2";
    let mut config = config(SERVER, vec![site("a", SITE, true)]);
    config.addresses.push(ip(replica));
    let mut network = VirtualNetwork::new(START);
    network.add(&[ip(SERVER)], MapServer::node(&config, START).unwrap());
    let mut lab = Lab(network);

    let replicas = locators(&[SERVER, replica]);
    lab.register_record(A, Record::new(prefix(SITE[0]), 10, replicas.as_locators()), plain);
    assert_eq!(forwards(&mut lab, &eids), [format!("{A} for 8")]);
    lab.register("a", &["10.1.2.0/23"], B, plain);
    assert_eq!(forwards(&mut lab, &eids), [format!("{A} for 6"), format!("{B} for 2")]);
}

#[test]
fn large_replies_use_up_the_rate_limit_sooner() {
    let server = "198.18.0.1";
    let router = "198.18.1.1";
    let itr = control("198.18.2.1");
    let replies = |locator_count| {
        let mut config = config(server, vec![site("a", SITE, false)]);
        config.rate_limit.per_second = 100;
        let mut node = MapServer::node(&config, START).unwrap();
        let addresses: Vec<_> =
            (0..locator_count).map(|host| IpAddr::from([192, 0, 2, host])).collect();
        let locators = LocatorSet::of_ips(&addresses);
        let record = Record::new(prefix(SITE[0]), 10, locators.as_locators());
        let mut message = Registration::new(RegistrationKind::Register, 1, [record].into());
        message.proxy_reply = true;
        message.want_notify = true;
        let mut register = Vec::new();
        message.encode(&Key::new("a"), Authentication::new(Algorithm::HmacSha1), &mut register);
        let mut answers = |from, message: &[u8]| {
            let mut sent = Vec::new();
            for _ in 0..200 {
                let route = Route::udp(control(server), from);
                lisp_tree_node::Node::receive(&mut node, START, route, message, &mut sent);
            }
            sent.len()
        };
        assert_eq!(answers(control(router), &register), 200, "authenticated, and so not limited");
        answers(itr, &request(prefix("10.1.0.1"), itr))
    };
    assert_eq!(replies(1), 100);
    assert_eq!(replies(80), 25, "each of 988 bytes counts as four");
}
