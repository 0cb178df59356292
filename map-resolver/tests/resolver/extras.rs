//! Exception records, proxy ETRs, the shortcut, subscriptions and multicast.

use std::net::IpAddr;

use eid_tree::PrefixMap;
use lisp_tree_authority::Responder;
use lisp_tree_node::{Route, Transport};
use lisp_wire::{
    Action, AddressBuf, CONTROL_PORT, Group, InstanceForm, LocatorSet, MapReply, MapRequest, Query,
    Receiver, Record, XtrId,
};
use map_resolver::{Config, Mode};

use crate::plan::{LEAF, OTHER_LEAF, Plan, Random, etr, replicas};
use crate::world::{HOP, ITR, Mock, RESOLVER, World, claiming, config, story};
use crate::{MODES, SECOND, ip, prefix, variants};

/// A world whose servers list `holes` holes, and their own addresses if `announce`.
fn listing(plan: Plan, config: &Config, holes: u8, announce: bool) -> World {
    let mut world = World::new(plan.clone(), config);
    for server in 0..plan.servers.len() {
        let holdings = plan.holdings(server).listing_holes(holes).listing_replicas(announce);
        let responder =
            Responder::derived(holdings, plan.sites_of(server), plan.signer(server), 53);
        world.network.add(&replicas(server), responder);
    }
    world
}

fn with_exceptions(mode: Mode, threshold: u8) -> Config {
    let mut config = config(mode);
    config.exceptions = threshold;
    config.narrow = threshold == 0;
    config
}

#[test]
fn trace_names_each_of_the_four_cases() {
    for (mode, signed) in variants() {
        let mut plan = Plan::example(signed);
        plan.sites.extend(
            ["20.2.192.0/18", "20.2.193.0/24", "20.2.255.0/24"].map(|site| (prefix(site), true)),
        );
        let mut world = listing(plan, &with_exceptions(mode, 1), 1, false);
        world.network.add(&[etr(2)], claiming(["20.2.0.0/17", "20.2.8.0/24"].map(prefix).into()));
        for (address, case, reply) in [
            ("20.1.1.65", "case 1", "20.1.1.64/28 198.51.100.1"),
            ("20.2.0.1", "case 2", "20.2.0.0/17 198.51.100.2; 20.2.8.0/24 198.51.100.2"),
            ("20.1.0.1", "case 3", "20.1.0.0/23 198.51.100.0; 20.1.1.64/28 send-map-request"),
            ("20.2.192.1", "case 4", "20.2.192.0/19 198.51.100.4; 20.2.193.0/24 send-map-request"),
        ] {
            assert_eq!(world.lig(address, SECOND), [reply]);
            let told = story(&world.trace(address));
            assert!(told.contains(case), "{told}");
        }
    }
}

#[test]
fn a_map_server_that_replies_by_proxy_gives_the_holes_locators() {
    let mut world = World::new(Plan::example(true), &with_exceptions(Mode::Iterative, 1));
    world.go_live(|_| true, |server| server.exceptions = 1);
    assert_eq!(
        world.lig("20.1.0.1", SECOND),
        ["20.1.0.0/23 198.51.100.0; 20.1.1.64/28 198.51.100.1"]
    );
}

#[test]
fn an_etr_cannot_name_the_locators_of_another_sites_hole() {
    let mut world = listing(Plan::example(false), &with_exceptions(Mode::Iterative, 4), 4, true);
    for claimed in ["20.1.1.64/28", "20.1.1.64/30", "20.1.1.0/25"] {
        world.network.add(&[etr(0)], claiming(["20.1.0.0/23", claimed].map(prefix).into()));
        let hole = if claimed.ends_with("/25") { claimed } else { "20.1.1.64/28" };
        let expected = format!("20.1.0.0/23 198.51.100.0; {hole} send-map-request");
        assert_eq!(world.lig("20.1.0.1", 4 * SECOND), [expected]);
    }
}

#[test]
fn a_router_that_caches_the_resolvers_replies_is_never_wrong() {
    let mut with_holes = 0;
    for seed in 0..120 {
        let mut random = Random::new(seed);
        let config = with_exceptions(MODES[seed as usize % 2], (seed % 5) as u8);
        let mut world = World::new(Plan::random(&mut random, false), &config);
        world.go_live(
            |site| site % 3 > 0,
            |server| {
                server.exceptions = (seed % 7) as u8;
                server.narrow = seed % 14 == 0;
            },
        );
        let addresses: Vec<_> = (0..30).map(|_| random.address()).collect();
        let locator =
            |&address| world.plan.truth(address).0.filter(|&site| world.plan.sites[site].1);
        let truth: Vec<_> = addresses.iter().map(|address| locator(address).map(etr)).collect();
        let mut cache = PrefixMap::<Option<Option<IpAddr>>>::default();
        for (address, &right) in addresses.iter().zip(&truth) {
            let outcome = world.trace(&address.to_string()).outcome;
            for record in outcome.records(InstanceForm::default()) {
                let usable = record.action != Action::SEND_MAP_REQUEST;
                with_holes += usize::from(!usable);
                let eid = record.eid.ip().unwrap().network();
                cache.insert(eid, usable.then(|| record.locators.ips().next()));
            }
            assert_eq!(cache.longest_match(*address).unwrap().1, &Some(right), "seed {seed}");
            for (&other, &right) in addresses.iter().zip(&truth) {
                let used = cache.longest_match(other).and_then(|(_, &entry)| entry);
                assert!(used.is_none_or(|used| used == right), "seed {seed}: {other}");
            }
        }
    }
    assert!(with_holes > 100, "{with_holes}");
}

#[test]
fn negative_replies_carry_the_proxy_etrs() {
    let mut config = config(Mode::Iterative);
    config.proxy_etrs = vec![ip("203.0.113.200"), ip("2001:db8::200")];
    let mut world = World::new(Plan::example(false), &config);
    assert_eq!(world.lig("200.0.0.1", SECOND), ["128.0.0.0/1 203.0.113.200,2001:db8::200"]);
    assert_eq!(world.lig("20.2.0.1", SECOND), ["20.2.0.0/17 198.51.100.2"]);
}

/// Where the resolver sent LISP messages since the last call, and the ITR-RLOCs in each.
fn passed_on(world: &mut World) -> Vec<(IpAddr, Vec<IpAddr>)> {
    let sent = world.take_sent().into_iter();
    let sent =
        sent.filter(|(route, _)| route.local.ip() == RESOLVER && route.peer.port() == CONTROL_PORT);
    let rlocs = |bytes: &[u8]| Query::decode(bytes, ITR).unwrap().request.itr_rlocs.to_vec();
    sent.map(|(route, bytes)| (route.peer.ip(), rlocs(&bytes))).collect()
}

#[test]
fn the_shortcut_hands_the_itrs_request_to_a_known_map_server() {
    for (mode, announce) in variants() {
        let mut config = config(mode);
        config.shortcut = true;
        let mut world = listing(Plan::example(false), &config, 0, announce);
        assert_eq!(world.lig("20.2.0.1", 4 * SECOND).len(), 1);
        assert_eq!(passed_on(&mut world), [(etr(2), vec![RESOLVER])]);
        // These servers speak only DNS, so the request that is passed on is lost.
        let replies = world.lig("20.2.0.2", SECOND).len();
        let [(to, rlocs)] = &passed_on(&mut world)[..] else { panic!("not one request") };
        if announce {
            assert!(replies == 0 && replicas(OTHER_LEAF).contains(to) && *rlocs == [ITR.ip()]);
        } else {
            assert_eq!((replies, *to), (1, etr(2)));
        }
        assert_eq!(world.lig("20.2.0.2", SECOND), ["20.2.0.0/17 198.51.100.2"]);
    }
}

#[test]
fn with_the_shortcut_the_etr_replies_to_the_itr_and_is_not_narrowed() {
    let mut config = config(Mode::Iterative);
    config.shortcut = true;
    let mut world = World::new(Plan::example(true), &config);
    world.go_live(|_| false, |server| server.announce = true);
    assert_eq!(world.lig("20.2.0.1", SECOND), ["20.2.0.0/17 198.51.100.2"]);
    assert_eq!(world.lig("20.2.0.2", 4 * HOP), ["0.0.0.0/0 198.51.100.2"]);
}

fn subscription(address: &str) -> MapRequest<'static> {
    let mut request = MapRequest::new(1, ITR.ip(), prefix(address));
    request.subscribe = true;
    request.xtr_id = Some(XtrId { xtr: [1; 16], site: 2 });
    request
}

#[test]
fn a_subscription_goes_to_the_map_server_that_the_answer_names() {
    for (mode, signed) in variants() {
        let mut world = listing(Plan::example(signed), &config(mode), 0, true);
        let mut send = |request: &MapRequest<'_>| {
            world.send(request);
            assert_eq!(world.replies(SECOND), [""; 0]);
            passed_on(&mut world)
        };
        let [first, second] = replicas(LEAF)[..] else { unreachable!() };
        for address in ["20.1.0.1", "20.1.3.1"] {
            assert_eq!(send(&subscription(address)), [(first, vec![ITR.ip()])]);
            assert_eq!(send(&subscription(address)), [(second, vec![ITR.ip()])], "a repeat");
        }
        let mut leaving = subscription("20.1.0.1");
        leaving.itr_rlocs.clear();
        assert_eq!(send(&leaving), [(first, vec![]), (second, vec![])]);
        let mut two = subscription("20.1.1.65");
        two.eids.push(prefix("20.2.0.1").into());
        assert_eq!(send(&two).len(), 2);
    }
}

#[test]
fn a_subscription_with_no_map_server_to_take_it_gets_a_plain_reply() {
    let mut world = World::example(Mode::Iterative, false);
    world.send(&subscription("20.2.0.1"));
    assert_eq!(world.replies(SECOND), ["20.2.0.0/17 198.51.100.2"]);
}

#[test]
fn a_group_is_found_by_g_and_its_list_is_relayed_for_the_entry_asked() {
    let mut plan = Plan::example(false);
    plan.servers[LEAF].held.push(prefix("233.252.0.0/24"));
    plan.sites.push((prefix("233.252.0.0/25"), true));
    let mut world = World::new(plan, &config(Mode::Iterative));
    let holder = Mock(|route: Route, message: &[u8], out: &mut dyn Transport| {
        let query = Query::decode(message, route.peer).unwrap();
        let mut set = LocatorSet::default();
        let list = AddressBuf::replication_list([Receiver::new(ip("198.51.100.77"))]);
        set.push_address(list.as_address(), 1, 100, false);
        let any: Group = "(*,233.252.0.0/26)".parse().unwrap();
        let mut reply = Vec::new();
        MapReply::new(query.request.nonce, [Record::new(any, 5, set.as_locators())])
            .encode(&mut reply);
        out.send(Route::udp(route.local, route.peer), &reply);
    });
    world.network.add(&[etr(4)], holder);
    for (group, expected) in [
        ("(20.2.0.1,233.252.0.1)", &["(20.2.0.1,233.252.0.1) replicate(198.51.100.77@128)"][..]),
        ("(*,233.252.0.200)", &["(*,233.252.0.200) natively-forward"]),
        ("(*,233.252.0.100)", &[]),
    ] {
        world.send(&MapRequest::new(1, ITR.ip(), group.parse::<Group>().unwrap()));
        assert_eq!(world.replies(SECOND), expected);
    }
}
