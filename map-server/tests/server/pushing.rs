//! Map-Notifies to subscribers, to routers that a host has left, and about multicast groups.

use std::collections::BTreeMap;

use lisp_wire::{AddressBuf, Hop, MapReply, Query, ReplicationEntry};
use map_server::Subscriber;
use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};

use super::*;

const A: &str = "127.0.6.1";
const B: &str = "127.0.6.2";

fn lab() -> Lab {
    let mut config = config(
        SERVER,
        vec![site("a", &["10.1.0.0/16"], true), site("tv", &["233.252.0.0/24"], false)],
    );
    config.prefixes.push(prefix("233.0.0.0/8"));
    config.narrow = true;
    config.resolvers.push(ip("127.0.5.1"));
    config
        .subscribers
        .push(Subscriber::new(vec!["127.0.7.0/24".parse().unwrap()], Key::new("pubsub")));
    Lab::new(&config)
}

fn subscription(nonce: u64, itr: &str, eid: &str, leaving: bool) -> Vec<u8> {
    let mut request = MapRequest::new(nonce, ip(itr), prefix(eid));
    let mut bytes = Vec::new();
    request.subscribe = true;
    request.xtr_id = Some(XtrId { xtr: [7; 16], site: 1 });
    request.itr_rlocs.retain(|_| !leaving);
    request.encapsulate(control(itr), 64, &mut bytes);
    bytes
}

impl Lab {
    /// The Map-Notifies among `sent` for `router`, which must be signed with `key`, and acknowledges them.
    fn heard(&mut self, sent: &[Packet], router: &str, key: &str) -> Vec<String> {
        let mut heard = Vec::new();
        for (_, bytes) in sent.iter().filter(|(route, _)| route.peer == control(router)) {
            let Ok(Message::Notify(mut notify)) = Message::decode(bytes) else {
                panic!("not a Map-Notify")
            };
            let authentication = notify.verify(&Key::new(key)).unwrap();
            let mut ack = Vec::new();
            heard.push(outline(&notify.content.records));
            notify.content.kind = RegistrationKind::NotifyAck;
            notify.content.encode(&Key::new(key), authentication, &mut ack);
            self.0.send(Route::udp(control(router), control(SERVER)), ack);
        }
        heard
    }

    fn send(&mut self, from: &str, message: Vec<u8>) -> Vec<Packet> {
        self.exchange(control(from), CONTROL_PORT, message)
    }

    /// What the subscribed ITR hears after `message` from `from`.
    fn published(&mut self, from: &str, message: Vec<u8>) -> Vec<String> {
        let sent = self.send(from, message);
        self.heard(&sent, ITR, "pubsub")
    }
}

#[test]
fn a_subscriber_hears_of_changes_holes_and_the_end() {
    let mut lab = lab();
    lab.register("a", &["10.1.0.0/16"], A, plain);
    assert_eq!(
        lab.published(ITR, subscription(9, ITR, "10.1.0.1", false)),
        ["10.1.0.0/16 10 127.0.6.1"]
    );
    assert!(
        lab.published(ITR, subscription(9, ITR, "10.1.0.1", true)).is_empty(),
        "a replayed nonce"
    );
    assert!(lab.published(A, register("a", &["10.1.0.0/16"], A, plain)).is_empty(), "a refresh");
    assert_eq!(
        lab.published(B, register("a", &["10.1.0.0/16"], B, plain)),
        ["10.1.0.0/16 10 127.0.6.2"]
    );
    assert_eq!(
        lab.published(A, register("a", &["10.1.7.7"], A, plain)),
        ["10.1.7.7/32 10 127.0.6.1"]
    );
    assert_eq!(
        lab.published(A, register("a", &["10.1.7.7"], A, withdrawn)),
        ["10.1.7.7/32 0 no-action"]
    );
    let sent = lab.wait(182);
    assert_eq!(lab.heard(&sent, ITR, "pubsub"), ["10.1.0.0/16 0 no-action"]);
    assert_eq!(lab.published(ITR, subscription(99, ITR, "10.1.0.1", true)).len(), 1);
    assert!(lab.published(A, register("a", &["10.1.0.0/16"], A, plain)).is_empty());
}

#[test]
fn a_map_notify_is_repeated_until_the_subscription_is_given_up() {
    let mut lab = lab();
    let mut sent = lab.send(ITR, subscription(9, ITR, "10.1.0.1", false));
    sent.extend(lab.wait(100));
    let heard = lab.heard(&sent, ITR, "pubsub");
    assert_eq!(heard[..7], ["10.1.0.0/16 1 natively-forward"; 7]);
    assert_eq!(heard[7..], ["10.1.0.0/16 0 drop-auth-failure"]);
    assert!(lab.published(A, register("a", &["10.1.0.0/16"], A, plain)).is_empty());
}

#[test]
fn a_stranger_may_not_subscribe() {
    let sent = lab().send(A, subscription(9, A, "10.1.0.1", false));
    let Ok(Message::Reply(reply)) = Message::decode(&sent[0].1) else { panic!("not a Map-Reply") };
    assert_eq!(outline(&reply.records), "10.1.0.1/32 1 drop-policy-denied");
}

#[test]
fn despite_loss_a_subscribers_cache_ends_up_right() {
    for seed in 0..40 {
        let mut lab = lab();
        let mut random = StdRng::seed_from_u64(seed);
        let mut cache = BTreeMap::new();
        lab.register("a", &["10.1.0.0/16"], A, proxied);
        let mut sent = lab.send(ITR, subscription(9, ITR, "10.1.0.1", false));
        for step in 0..24 {
            sent.retain(|(route, _)| route.peer == control(ITR) && (step >= 20 || random.random()));
            for record in
                lab.heard(&sent, ITR, "pubsub").iter().flat_map(|notify| notify.split(", "))
            {
                let [eid, ttl, target] = record.splitn(3, ' ').collect::<Vec<_>>()[..] else {
                    panic!("{record}")
                };
                cache.insert(prefix(eid), (ttl != "0").then(|| target.to_owned()));
            }
            let eid = prefix(&format!("10.1.{}.0", random.random_range(0..4) * 64))
                .truncate(random.random_range(17..20));
            let etr = if random.random() { A } else { B };
            let adjust = if random.random_bool(0.7) { proxied } else { withdrawn };
            sent = if step < 20 {
                lab.send(etr, register("a", &[&eid.to_string()], etr, adjust))
            } else {
                lab.wait(12)
            };
        }
        for address in (0..8).map(|part| format!("10.1.{}.1", part * 32)) {
            let mut cached = cache
                .iter()
                .filter(|(eid, _)| eid.contains(prefix(&address)))
                .filter_map(|(_, target)| target.as_ref());
            assert!(
                lab.ask(&address).ends_with(cached.next_back().unwrap()),
                "seed {seed}: {address}"
            );
        }
    }
}

#[test]
fn the_router_that_a_host_has_left_is_told() {
    let mut lab = lab();
    lab.register("a", &["10.1.0.0/16", "10.1.7.7"], A, plain);
    let sent = lab.send(B, register("a", &["10.1.0.0/16", "10.1.7.7"], B, plain));
    assert_eq!(lab.heard(&sent, A, "a"), ["10.1.7.7/32 10 127.0.6.2"]);
    assert_eq!(lab.wait(60), []);
}

#[test]
fn joins_merge_and_the_members_and_the_source_are_told() {
    let mut lab = lab();
    let group = "(10.1.0.1,233.252.0.1)";
    let source = "127.0.6.9";
    lab.register("a", &["10.1.0.0/16"], source, plain);
    assert!(lab.etrs("233.252.0.1").is_empty());
    assert!(lab.ask(group).ends_with(" 1 natively-forward"));
    lab.register("tv", &[group], A, plain);
    assert_eq!(lab.etrs("233.252.0.1"), [SERVER]);
    let sent = lab
        .send(B, register("tv", &["(*,233.252.0.1)"], B, |register| register.want_notify = false));
    let both = [lab.ask(group)];
    assert!(both[0].contains(A) && both[0].contains(B), "{both:?}");
    assert_eq!(lab.heard(&sent, A, "tv"), both);
    assert_eq!(lab.heard(&sent, source, "a"), both);
    assert!(lab.heard(&sent, B, "tv").is_empty());

    lab.register("tv", &[group], A, withdrawn);
    assert!(!lab.ask(group).contains(A) && lab.ask(group).contains(B));
    lab.wait(182);
    assert!(lab.ask(group).ends_with(" 1 natively-forward"));
    assert!(lab.register("a", &[group], A, plain).is_empty(), "another site's key");
}

#[test]
fn a_source_on_another_server_is_found_through_a_resolver() {
    let mut lab = lab();
    let sent = lab.send(
        A,
        register("tv", &["(192.0.2.1,233.252.0.1)"], A, |register| register.want_notify = false),
    );
    let [(route, request)] = &sent[..] else { panic!("{sent:?}") };
    let request = Query::decode(request, route.local).unwrap().request;
    assert_eq!(
        (route.peer, request.eids[0].to_string()),
        (control("127.0.5.1"), "192.0.2.1/32".into())
    );

    let locators = LocatorSet::of_ips(&[ip(B)]);
    let mut reply = Vec::new();
    MapReply::new(request.nonce, [Record::new(prefix("192.0.2.0/24"), 10, locators.as_locators())])
        .encode(&mut reply);
    let sent = lab.send("127.0.5.1", reply);
    let Ok(Message::Notify(notify)) = Message::decode(&sent[0].1) else {
        panic!("not a Map-Notify")
    };
    assert_eq!(sent[0].0.peer, control(B));
    assert!(outline(&notify.content.records).contains(A));
}

fn request_of_site(site: u64, nonce: u64, from: SocketAddr, eid: &str) -> Vec<u8> {
    let mut request = MapRequest::new(nonce, from.ip(), prefix(eid));
    let mut bytes = Vec::new();
    request.subscribe = true;
    request.xtr_id = Some(XtrId { xtr: [7; 16], site });
    request.encapsulate(from, 64, &mut bytes);
    bytes
}

#[test]
fn a_subscription_to_a_prefix_hears_of_every_host_in_it() {
    for (hosts_before, first_notify) in [
        (1, "10.1.0.0/16 10 127.0.6.1, 10.1.0.5/32 10 127.0.6.2"),
        // Too many holes to list.
        (40, "10.1.0.0/30 10 127.0.6.1"),
    ] {
        let mut lab = lab();
        lab.register("a", &["10.1.0.0/16"], A, plain);
        for host in 0..hosts_before {
            lab.register("a", &[&format!("10.1.0.{}", 5 + host)], B, plain);
        }
        assert_eq!(lab.published(ITR, subscription(9, ITR, "10.1.0.0/16", false)), [first_notify]);
        assert_eq!(
            lab.published(B, register("a", &["10.1.9.9"], B, plain)),
            ["10.1.9.9/32 10 127.0.6.2"]
        );
        assert_eq!(
            lab.published(B, register("a", &["10.1.0.5"], B, withdrawn)),
            ["10.1.0.5/32 0 no-action"]
        );
    }
}

#[test]
fn by_default_a_subscriber_gets_the_registered_prefix_and_another_site_stays_a_hole() {
    let sites = vec![site("a", &["10.1.0.0/16"], false), site("b", &["10.1.5.0/24"], false)];
    let mut config = config(SERVER, sites);
    config.subscribers =
        vec![Subscriber::new(vec!["127.0.7.0/24".parse().unwrap()], Key::new("pubsub"))];
    let mut lab = Lab::new(&config);
    lab.register("a", &["10.1.0.0/16"], A, plain);
    let hole = "10.1.5.0/24 10 natively-forward";
    assert_eq!(
        lab.published(ITR, subscription(9, ITR, "10.1.200.1", false)),
        [format!("10.1.0.0/16 10 127.0.6.1, {hole}")]
    );
    assert_eq!(
        lab.published(B, register("b", &["10.1.5.0/24"], B, plain)),
        ["10.1.5.0/24 10 127.0.6.2"]
    );
    assert_eq!(lab.published(B, register("b", &["10.1.5.0/24"], B, withdrawn)), [hole]);
}

#[test]
fn a_router_unsubscribes_by_the_prefix_that_it_was_given() {
    let mut lab = lab();
    lab.register("a", &["10.1.0.0/16"], A, plain);
    lab.published(ITR, subscription(9, ITR, "10.1.0.1", false));

    // Leaving a more-specific leaves the rest of the subscription.
    assert_eq!(
        lab.published(ITR, subscription(20, ITR, "10.1.7.7", true)),
        ["10.1.7.7/32 0 no-action"]
    );
    assert!(lab.published(B, register("a", &["10.1.7.7"], B, plain)).is_empty());
    assert_eq!(lab.published(B, register("a", &["10.1.7.8"], B, plain)).len(), 1);

    assert_eq!(
        lab.published(ITR, subscription(30, ITR, "10.1.0.0/16", true)),
        ["10.1.0.0/16 0 no-action"]
    );
    assert!(lab.published(B, register("a", &["10.1.7.9"], B, plain)).is_empty());
}

#[test]
fn two_sites_with_one_xtr_id_are_both_notified_on_the_control_port() {
    let mut lab = lab();
    let routers = [ITR, "127.0.7.2"];
    for (site, router) in (1..).zip(routers) {
        let from = SocketAddr::new(ip(router), 50_000);
        let sent = lab.exchange(from, CONTROL_PORT, request_of_site(site, 9, from, "10.1.0.1"));
        assert_eq!(lab.heard(&sent, router, "pubsub").len(), 1);
    }
    let sent = lab.send(A, register("a", &["10.1.0.0/16"], A, plain));
    for router in routers {
        assert_eq!(lab.heard(&sent, router, "pubsub"), ["10.1.0.0/16 10 127.0.6.1"]);
    }
}

#[test]
fn a_source_that_registers_after_a_join_is_sent_the_list() {
    let mut lab = lab();
    let group = "(10.1.0.1,233.252.0.1)";
    lab.send(A, register("tv", &[group], A, |register| register.want_notify = false));
    let sent = lab.send(B, register("a", &["10.1.0.0/16"], B, plain));
    assert!(lab.heard(&sent, B, "a").contains(&lab.ask(group)));
    assert!(lab.ask(group).contains(A));
}

#[test]
fn a_source_on_another_server_is_looked_up_until_it_has_registered() {
    let mut lab = lab();
    let quiet = |register: &mut Registration<'_>| register.want_notify = false;
    let sent = lab.send(A, register("tv", &["(192.0.2.1,233.252.0.1)"], A, quiet));
    let nonce = Query::decode(&sent[0].1, control(SERVER)).unwrap().request.nonce;
    let mut reply = Vec::new();
    MapReply::new(nonce, [Record::negative(prefix("192.0.2.0/24"), 1)]).encode(&mut reply);
    assert_eq!(lab.send("127.0.5.1", reply), []);
    assert_eq!(lab.wait(29), []);
    let [(route, _)] = &lab.wait(2)[..] else { panic!("not one request") };
    assert_eq!(route.peer, control("127.0.5.1"));
}

#[test]
fn a_list_from_any_source_members_lasts_a_minute() {
    let mut lab = lab();
    lab.register("tv", &["(*,233.252.0.1)"], A, plain);
    let ttl = |reply: String| reply.split(' ').nth(1).unwrap().to_owned();
    assert_eq!(ttl(lab.ask("(10.1.0.1,233.252.0.1)")), "1");
    lab.register("tv", &["(10.1.0.1,233.252.0.1)"], B, plain);
    assert_eq!(ttl(lab.ask("(10.1.0.1,233.252.0.1)")), "10");
}

/// A quiet join of `group` with one locator.
fn join(key: &str, group: &str, locator: &AddressBuf) -> Vec<u8> {
    let mut locators = LocatorSet::default();
    locators.push_address(locator.as_address(), 1, 100, true);
    let record = Record::new(Eid::Group(group.parse().unwrap()), 10, locators.as_locators());
    let mut bytes = Vec::new();
    Registration::new(RegistrationKind::Register, 1, [record].into()).encode(
        &Key::new(key),
        Authentication::new(Algorithm::HmacSha1),
        &mut bytes,
    );
    bytes
}

/// The example of RFC 8378 section 7.3.
#[test]
fn an_explicit_path_stays_whole_in_a_replication_list() {
    let mut lab = lab();
    let group = "(10.1.0.1,233.252.0.1)";
    let path = AddressBuf::path(["127.0.8.1", "127.0.8.2"].map(|hop| Hop::new(ip(hop))));
    let entry = ReplicationEntry { address: path.as_address(), level: 128 };
    lab.send(A, join("tv", group, &AddressBuf::replication_entries([entry])));
    lab.register("tv", &[group], B, |register| register.want_notify = false);

    let sent = lab.send(ITR, request(Eid::Group(group.parse().unwrap()), control(ITR)));
    let Ok(Message::Reply(reply)) = Message::decode(&sent[0].1) else { panic!("not a Map-Reply") };
    let list = reply.records[0].locators.iter().next().unwrap().address;
    let entries = list.replication_entries().unwrap();
    assert_eq!(entries.len(), 2);
    assert_eq!(entries[0].address.ip(), Some(ip(B)));
    assert_eq!(entries[1].address, path.as_address());
}

#[test]
fn a_site_that_fills_its_share_of_groups_keeps_no_other_out() {
    let sites =
        vec![site("greedy", &["233.1.0.0/16"], false), site("tv", &["233.252.0.0/24"], false)];
    let mut config = config(SERVER, sites);
    config.prefixes.push(prefix("233.0.0.0/8"));
    let mut lab = Lab::new(&config);
    // Each join takes 60 kB, so that these are more than the whole table.
    let long =
        AddressBuf::path((0..3000).map(|hop| Hop::new(std::net::Ipv6Addr::from(hop).into())));
    let group = |number: u32| format!("(*,233.1.{}.{})", number / 256, number % 256);
    for number in 0..1200 {
        lab.send(A, join("greedy", &group(number), &long));
    }
    assert!(!lab.ask(&group(0)).contains("natively-forward"));
    assert!(lab.ask(&group(1199)).ends_with("natively-forward"));
    lab.send(B, join("tv", "(*,233.252.0.1)", &long));
    assert!(!lab.ask("(*,233.252.0.1)").contains("natively-forward"));
}
