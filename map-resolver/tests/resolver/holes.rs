//! The default reply: a site's registered prefix with each of its holes (RFC 9301 section 5.5).

use std::net::IpAddr;

use eid_tree::PrefixMap;
use lisp_tree_authority::Responder;
use lisp_tree_node::{Route, Transport};
use lisp_wire::{LocatorSet, MapReply, MapRequest, Message, Prefix, Query, Record};
use map_resolver::{Config, Mode};

use crate::plan::{OTHER_LEAF, Plan, Random, Server, etr, replicas};
use crate::world::{HOP, ITR, Mock, World, claiming, config};
use crate::{MODES, SECOND, prefix, variants};

/// A world whose servers list every hole, as Map-Servers do by default.
fn listing_all(plan: Plan, config: &Config) -> World {
    let mut world = World::new(plan.clone(), config);
    for server in 0..plan.servers.len() {
        let holdings = plan.holdings(server).listing_all_holes(true);
        let responder =
            Responder::derived(holdings, plan.sites_of(server), plan.signer(server), 53);
        world.network.add(&replicas(server), responder);
    }
    world
}

/// The example with `holes` in site 2, 20.2.0.0/17. They are sites 4, 5 and so on.
fn with_holes(holes: &[&str], mode: Mode, signed: bool) -> World {
    let mut plan = Plan::example(signed);
    plan.sites.extend(holes.iter().map(|hole| (prefix(hole), true)));
    listing_all(plan, &config(mode))
}

impl World {
    /// Each record of the one reply to a request for `eid`: its prefix, TTL and first locator.
    fn records(&mut self, eid: Prefix) -> Vec<(Prefix, u32, Option<IpAddr>)> {
        self.send(&MapRequest::new(1, ITR.ip(), eid));
        let arrived = self.network.run_for(4 * SECOND);
        let [(_, bytes)] = &arrived[..] else { panic!("{} replies for {eid}", arrived.len()) };
        assert!(bytes.len() <= 1232);
        let Ok(Message::Reply(reply)) = Message::decode(bytes) else { panic!("not a Map-Reply") };
        let read = |record: &Record<'_>| {
            (record.eid.ip().unwrap().network(), record.ttl_minutes, record.locators.ips().next())
        };
        reply.records.iter().map(read).collect()
    }

    fn narrowed(&mut self, reason: &str) -> usize {
        self.metric(&format!("resolver_narrowed_replies_total{{reason=\"{reason}\"}}"))
    }
}

#[test]
fn a_cover_comes_with_its_holes_and_theirs_after_one_more_look_up() {
    for (mode, signed) in variants() {
        let mut world = with_holes(&["20.2.5.0/24", "20.2.5.240/28", "20.2.9.9/32"], mode, signed);
        let whole = "20.2.0.0/17 198.51.100.2; 20.2.5.0/24 198.51.100.4; \
                     20.2.5.240/28 198.51.100.5; 20.2.9.9/32 198.51.100.6";
        assert_eq!(world.lig("20.2.100.1", 4 * SECOND), [whole]);
        let one_look_up = if mode == Mode::Iterative { 4 * HOP } else { 8 * HOP };
        assert_eq!(world.lig("20.2.100.1", 2 * one_look_up + 2 * HOP), [whole]);
        assert_eq!(world.lig("20.2.5.241", SECOND), ["20.2.5.240/28 198.51.100.5"]);

        let told = world.trace_reply("20.2.100.1");
        assert!(told.contains("an ITR is sent 20.2.0.0/17 at 198.51.100.2; 20.2.5.0/24"), "{told}");
        // The library's result is right without further records.
        world.expect_right("20.2.100.1");
    }
}

#[test]
fn the_covering_etr_cannot_give_a_holes_locators() {
    for claimed in ["20.2.5.0/24", "20.2.5.0/25"] {
        let mut world = with_holes(&["20.2.5.0/24"], Mode::Iterative, false);
        world.network.add(&[etr(2)], claiming(["20.2.0.0/17", claimed].map(prefix).into()));
        let whole = "20.2.0.0/17 198.51.100.2; 20.2.5.0/24 198.51.100.4";
        assert_eq!(world.lig("20.2.0.1", SECOND), [whole]);
    }
}

#[test]
fn a_hole_that_another_server_holds_is_explored_and_all_records_have_the_least_ttl() {
    let mut plan = Plan::example(true);
    plan.servers.push(Server::new(&["20.2.4.0/22"], true));
    plan.sites.extend([(prefix("20.2.4.0/24"), true), (prefix("20.2.5.0/24"), false)]);
    let mut world = listing_all(plan, &config(Mode::Iterative));
    let expected = [
        (prefix("20.2.0.0/17"), 1, Some(etr(2))),
        (prefix("20.2.4.0/24"), 1, Some(etr(4))),
        (prefix("20.2.5.0/24"), 1, None),
        (prefix("20.2.6.0/23"), 1, None),
    ];
    assert_eq!(world.records(prefix("20.2.0.1")), expected);
}

#[test]
fn a_refresh_for_the_cover_gets_the_cover_although_holes_lie_at_its_ends() {
    let mut world = with_holes(&["20.2.0.0/24", "20.2.127.0/24"], Mode::Iterative, false);
    assert_eq!(world.records(prefix("20.2.0.0/17"))[0].0, prefix("20.2.0.0/17"));
    assert_eq!(world.records(prefix("20.2.0.0/24"))[0].0, prefix("20.2.0.0/24"));
    // No site holds all of this, so the reply is for its first address.
    assert_eq!(world.records(prefix("20.2.0.0/16"))[0].0, prefix("20.2.0.0/24"));
}

#[test]
fn a_reply_is_narrowed_counted_and_explained_when_a_hole_is_silent() {
    let mut world = with_holes(&["20.2.5.0/24"], Mode::Iterative, false);
    world.kill(vec![etr(4)]);
    assert_eq!(world.lig("20.2.100.1", 2 * SECOND), ["20.2.64.0/18 198.51.100.2"]);
    assert_eq!(world.narrowed("hole_unresolved"), 1);
    let told = world.trace_reply("20.2.100.1");
    assert!(told.contains("only 20.2.64.0/18, narrowed because a hole"), "{told}");
}

#[test]
fn a_reply_is_narrowed_when_its_holes_do_not_fit_or_are_not_listed() {
    let holes: Vec<_> = (0..60).map(|n| format!("20.2.{n}.0/24")).collect();
    let holes: Vec<_> = holes.iter().map(String::as_str).collect();
    let mut world = with_holes(&holes[..42], Mode::Iterative, false);
    assert_eq!(world.records(prefix("20.2.100.1")).len(), 43);

    let many_locators = Mock(|route: Route, message: &[u8], out: &mut dyn Transport| {
        let query = Query::decode(message, route.peer).unwrap();
        let set = LocatorSet::of_ips(&Vec::from_iter((100..110).map(etr)));
        let mut reply = Vec::new();
        let record = Record::new(prefix("20.2.0.0/24"), 60, set.as_locators());
        MapReply::new(query.request.nonce, [record]).encode(&mut reply);
        out.send(route, &reply);
    });
    world.network.add(&[etr(4)], many_locators);
    assert_eq!(world.lig("20.2.100.1", SECOND), ["20.2.64.0/18 198.51.100.2"]);
    assert_eq!(world.narrowed("too_many_holes"), 1);

    let mut world = with_holes(&holes, Mode::Iterative, false);
    assert_eq!(world.lig("20.2.100.1", SECOND), ["20.2.64.0/18 198.51.100.2"]);
    assert_eq!(world.narrowed("holes_not_listed"), 1);
}

#[test]
fn exceptions_0_narrows_and_counts_nothing() {
    let mut config = config(Mode::Iterative);
    config.narrow = true;
    let mut world = listing_all(Plan::example(false), &config);
    assert_eq!(world.lig("20.1.0.1", SECOND), ["20.1.0.0/24 198.51.100.0"]);
    assert_eq!(world.narrowed("holes_not_listed"), 0);
}

#[test]
fn large_replies_use_up_the_rate_limit_sooner() {
    let holes: Vec<_> = (0..40).map(|n| (prefix(&format!("20.2.{n}.0/24")), true)).collect();
    let mut plan = Plan::example(false);
    plan.sites.extend(holes);
    let mut config = config(Mode::Iterative);
    config.rate_limit.per_second = 10;
    let mut world = listing_all(plan, &config);
    let mut replies = |address| (0..50).map(|_| world.lig(address, 20 * HOP).len()).sum::<usize>();
    assert_eq!(replies("20.1.1.65"), 50);
    // Ten seconds allow 110 small replies. Each of these counts as five.
    let large = replies("20.2.100.1");
    assert!((10..=22).contains(&large), "{large}");
}

#[test]
fn a_change_of_mode_loses_no_reply_that_waits_for_holes() {
    let mut world = with_holes(&["20.2.5.0/24"], Mode::Iterative, false);
    assert_eq!(world.lig("20.2.0.1", 10 * HOP), [""; 0]);
    assert!(world.take_asked().ends_with(&[OTHER_LEAF, OTHER_LEAF]));
    let roots = crate::world::roots(&world.plan);
    let config = config(Mode::Recursive);
    world.resolver(|resolver, now, out| resolver.reconfigure(now, &config, &roots, out)).unwrap();
    assert_eq!(world.replies(SECOND), ["20.2.0.0/17 198.51.100.2; 20.2.5.0/24 198.51.100.4"]);
}

#[test]
fn a_router_that_caches_the_default_replies_is_never_wrong() {
    let mut with_holes = 0;
    for seed in 0..60 {
        let mut random = Random::new(seed);
        let plan = Plan::random(&mut random, false);
        let mut world = listing_all(plan.clone(), &config(MODES[seed as usize % 2]));
        let truth = |address| plan.truth(address).0.filter(|&site| plan.sites[site].1).map(etr);
        let others: Vec<_> =
            (0..60).map(|_| random.address()).map(|other| (other, truth(other))).collect();
        let mut cache = PrefixMap::default();
        for &(address, right) in &others[..12] {
            let records = world.records(address);
            with_holes += usize::from(records.len() > 1);
            assert!(records[0].0.contains(address) && records[0].2 == right, "seed {seed}");
            for (prefix, _, locator) in records {
                cache.insert(prefix, locator);
            }
            for &(other, right) in &others {
                let used = cache.longest_match(other).map(|(_, &locator)| locator);
                assert!(used.is_none_or(|used| used == right), "seed {seed}: {other}");
            }
        }
    }
    assert!(with_holes > 20, "{with_holes}");
}
