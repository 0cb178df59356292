//! The walk and the relay, where nobody lies about signatures.

use std::collections::HashSet;

use dns_wire::{Flags, Rtype};
use eid_tree::{Etrs, Node, Origin};
use lisp_tree_authority::Responder;
use lisp_tree_node::Via;
use lisp_wire::MapRequest;
use map_resolver::{Cause, Mode, Outcome};

use crate::plan::{LEAF, OTHER_LEAF, Plan, REGISTRY, ROOT, Server, etr, replicas};
use crate::world::{HOP, ITR, RESOLVER, World, claiming, config};
use crate::{SECOND, ip, prefix, variants};

#[test]
fn a_warm_iterative_look_up_asks_the_map_server_alone() {
    for signed in [false, true] {
        let mut world = World::example(Mode::Iterative, signed);
        world.expect_right("20.2.0.1");
        world.take_sent();
        world.network.run_for(3600 * SECOND);
        assert_eq!(world.expect_right("20.2.7.7").elapsed, 4 * HOP);
        assert_eq!(world.take_asked(), [OTHER_LEAF]);
        world.network.run_for(86_400 * SECOND);
        world.expect_right("20.2.7.7");
        assert!(world.take_asked().contains(&ROOT), "a referral ends with its TTL");
    }
}

#[test]
fn a_recursive_look_up_passes_the_root_every_time() {
    for signed in [false, true] {
        let mut world = World::example(Mode::Recursive, signed);
        world.expect_right("20.2.0.1");
        world.take_sent();
        assert_eq!(world.expect_right("20.2.0.1").elapsed, 8 * HOP);
        assert_eq!(world.take_asked(), [ROOT, REGISTRY, OTHER_LEAF]);
    }
}

#[test]
fn signing_and_delegated_records_cost_no_round_trip() {
    for address in ["20.2.0.1", "20.1.0.1"] {
        let mut worlds = [false, true].map(|signed| World::example(Mode::Iterative, signed));
        assert_eq!(
            worlds.each_mut().map(|world| world.expect_right(address).elapsed),
            [8 * HOP; 2]
        );
    }
}

#[test]
fn every_kind_of_answer_comes_back() {
    for (mode, signed) in variants() {
        let mut world = World::example(mode, signed);
        for (address, reply) in [
            ("20.1.0.1", "20.1.0.0/24 198.51.100.0"),
            ("20.1.1.65", "20.1.1.64/28 198.51.100.1"),
            ("20.1.3.1", "20.1.2.0/23 natively-forward"),
            ("20.2.128.1", "20.2.128.0/24 natively-forward"),
            ("200.0.0.1", "128.0.0.0/1 natively-forward"),
            ("2001:db8::1", "::/0 natively-forward"),
            ("[3]20.1.0.1", "[3]0.0.0.0/0 natively-forward"),
        ] {
            assert_eq!(world.lig(address, SECOND), [reply], "{mode}, signed: {signed}");
            let secure = match world.expect_right(address).outcome {
                Outcome::Mapping(mapping) => mapping.secure,
                Outcome::Negative(negative) => negative.secure,
                Outcome::Failed(_) => unreachable!(),
            };
            assert_eq!(secure, signed);
        }
    }
}

#[test]
fn identical_look_ups_share_one_walk() {
    let mut world = World::example(Mode::Iterative, false);
    for nonce in 0..20 {
        world.send(&MapRequest::new(nonce, ITR.ip(), prefix("20.2.0.1")));
    }
    assert_eq!(world.replies(SECOND).len(), 20);
    assert_eq!(world.take_asked(), [ROOT, REGISTRY, OTHER_LEAF]);
}

#[test]
fn the_faster_replica_is_preferred_and_the_other_takes_over() {
    let mut world = World::example(Mode::Iterative, false);
    let [slow, fast] = replicas(OTHER_LEAF)[..] else { unreachable!() };
    world.set_fate(move |route, _| vec![if route.peer.ip() == slow { 9 * HOP } else { HOP }]);
    let times: Vec<_> = (0..6).map(|_| world.expect_right("20.2.0.1").elapsed).collect();
    assert_eq!(times[2..], [4 * HOP; 4]);
    world.kill(vec![fast]);
    assert_eq!(world.expect_right("20.2.0.1").elapsed, 44 * HOP);
    assert_eq!(world.expect_right("20.2.0.1").elapsed, 4 * HOP);
}

fn with_etrs(etrs: &[&str]) -> World {
    let mut world = World::example(Mode::Iterative, false);
    let mut sites = world.plan.sites_of(OTHER_LEAF);
    sites.insert(prefix("20.2.0.0/17"), Etrs::from_iter(etrs.iter().copied().map(ip)));
    let responder = Responder::derived(world.plan.holdings(OTHER_LEAF), sites, None, 53);
    world.network.add(&replicas(OTHER_LEAF), responder);
    world
}

#[test]
fn etrs_that_are_silent_or_have_no_record_are_passed_over() {
    let mut world = with_etrs(&["198.51.99.1", "198.51.99.2", "198.51.100.2"]);
    world.network.add(&[ip("198.51.99.2")], claiming(vec![prefix("30.0.0.0/8")]));
    world.expect_right("20.2.0.1");
    world.kill(vec![etr(2)]);
    assert_eq!(world.expect_failure("20.2.0.1").1, Cause::NoRecord);
}

#[test]
fn eids_etrs_and_itrs_may_be_of_different_families() {
    let mut world = with_etrs(&["2001:db8::e"]);
    let own = ip("2001:db8::53");
    assert_eq!(world.expect_failure("20.2.0.1").1, Cause::NoUsableEtr);
    let mut config = config(Mode::Iterative);
    config.addresses.push(own);
    let resolver = map_resolver::Resolver::new(&config, &crate::world::roots(&world.plan)).unwrap();
    world.network.add(&config.addresses, resolver);
    world.network.add(&[ip("2001:db8::e")], claiming(vec![prefix("20.2.0.0/17")]));
    let mut request = MapRequest::new(1, ip("2001:db8::9"), prefix("20.2.0.1"));
    request.itr_rlocs.push(ITR.ip());
    world.send(&request);
    assert_eq!(world.replies(SECOND), ["20.2.0.0/17 2001:db8::e"]);
}

#[test]
fn an_etrs_more_specific_records_are_not_swallowed() {
    let mut world = World::example(Mode::Iterative, false);
    world.network.add(&[etr(2)], claiming(["20.2.0.0/17", "20.2.8.0/24"].map(prefix).into()));
    let whole = "20.2.0.0/17 198.51.100.2; 20.2.8.0/24 198.51.100.2";
    assert_eq!(world.lig("20.2.0.1", SECOND), [whole]);
    assert_eq!(
        world.trace("20.2.0.1").outcome.to_string(),
        "20.2.0.0/21 at 198.51.100.2 for 60 min"
    );
    let Outcome::Mapping(mapping) = world.trace("20.2.8.1").outcome else { panic!("no mapping") };
    assert!(mapping.locators.as_locators().iter().all(|locator| !locator.local));
}

#[test]
fn nothing_is_sent_to_loopback_multicast_or_unspecified_addresses() {
    let mut world = with_etrs(&["127.0.0.1", "224.0.0.1", "0.0.0.0", "::ffff:127.0.0.1"]);
    assert_eq!(world.expect_failure("20.2.0.1").1, Cause::NoUsableEtr);
    world.tamper(replicas(REGISTRY), |response| {
        for glue in response.records_of(Rtype::A) {
            glue.data = vec![127, 0, 0, 1].into();
        }
    });
    assert_eq!(world.expect_failure("20.1.0.1").1, Cause::NoUsableServer);
    world.send(&MapRequest::new(1, ip("127.0.0.1"), prefix("200.0.0.1")));
    world.network.run_for(SECOND);
    let allowed = |to: &str| to.starts_with("192.0.") || to == RESOLVER.to_string();
    assert!(world.take_sent().iter().all(|(route, _)| allowed(&route.peer.ip().to_string())));
}

#[test]
fn a_referral_must_lead_downward_and_toward_the_name() {
    for cut in ["20.0.0.0/8", "16.0.0.0/4", "20.3.0.0/16"] {
        let mut world = World::example(Mode::Iterative, false);
        world.tamper(replicas(REGISTRY), move |response| {
            for record in response.records_of(Rtype::NS) {
                record.owner = Origin::default().name(Node::Prefix(prefix(cut)));
            }
        });
        assert_eq!(world.expect_failure("20.2.0.1"), ("20.0.0.0/8".into(), Cause::Lame));
    }
}

#[test]
fn an_itr_is_told_nothing_when_the_tree_cannot_be_reached() {
    for (mode, signed) in variants() {
        for dead in [replicas(ROOT), replicas(OTHER_LEAF), vec![etr(2)]] {
            let mut world = World::example(mode, signed);
            world.kill(dead);
            assert_eq!(world.lig("20.2.0.1", 60 * SECOND), [""; 0]);
            assert_eq!(world.resolver(|resolver, _, _| resolver.pending()), 0);
        }
    }
}

#[test]
fn a_response_counts_only_with_its_id_question_and_sender() {
    let mut world = World::example(Mode::Iterative, false);
    world.kill(replicas(ROOT));
    let result = world.begin(prefix("200.0.0.1"));
    let (route, query) = world.take_sent().remove(0);
    let mut response = Vec::new();
    let back = lisp_tree_node::Route::udp(route.peer, route.local);
    lisp_tree_node::Node::receive(
        &mut world.plan.responder(ROOT, route.peer.ip()),
        world.network.now(),
        back,
        &query,
        &mut response,
    );
    let (_, response) = response.remove(0);
    for changed in [0, 13] {
        let mut forged = response.clone();
        forged[changed] ^= 1;
        world.network.send(back, forged);
    }
    let elsewhere = lisp_tree_node::Route::udp((route.peer.ip(), 54).into(), route.local);
    world.network.send(elsewhere, response.clone());
    world.network.run_for(5 * HOP);
    assert!(result.try_recv().is_err());
    world.network.send(back, response);
    assert!(matches!(world.wait(&result).outcome, Outcome::Negative(_)));
}

#[test]
fn ids_differ_between_resolvers() {
    let first_query = |_| {
        let roots = crate::world::roots(&Plan::example(false));
        let mut resolver = map_resolver::Resolver::new(&config(Mode::Iterative), &roots).unwrap();
        let mut sent = Vec::new();
        resolver.look_up(crate::world::START, prefix("20.2.0.1"), &mut sent, drop);
        sent.remove(0).1
    };
    assert!((0..8).map(first_query).collect::<HashSet<_>>().len() > 4);
}

#[test]
fn a_truncated_response_is_fetched_again_over_tcp() {
    for (mode, signed) in variants() {
        let mut world = World::example(mode, signed);
        world.set_fate(|route, bytes| {
            if route.via == Via::Udp && route.local.port() == 53 && route.peer.ip() == RESOLVER {
                bytes[2] |= (Flags::TRUNCATED.0 >> 8) as u8;
            }
            vec![HOP]
        });
        world.expect_right("20.1.3.1");
        assert!(world.take_sent().iter().any(|(route, _)| route.via == Via::Tcp));
    }
}

#[test]
fn a_prefix_that_moved_is_found_although_its_referral_is_cached() {
    for (signed, old_server_lives) in [(false, true), (true, true), (true, false)] {
        let mut world = World::example(Mode::Iterative, signed);
        world.expect_right("20.2.0.1");
        world.plan.servers[OTHER_LEAF].held = vec![prefix("20.9.0.0/16")];
        world.plan.servers.push(Server::new(&["20.2.0.0/15"], signed));
        for server in 0..5 {
            world.restart(server);
        }
        if !old_server_lives {
            world.kill(replicas(OTHER_LEAF));
        }
        world.expect_right("20.2.0.1");
        assert_eq!(world.expect_right("20.2.0.1").elapsed, 4 * HOP);
    }
}

#[test]
fn an_unsigned_recursive_answer_without_a_zone_counts_for_the_address_alone() {
    for (trusted, expected) in [(false, "20.2.0.1/32"), (true, "20.2.0.0/17")] {
        let mut config = config(Mode::Recursive);
        config.upstreams = vec![(replicas(ROOT)[1], 53).into()];
        config.trust_upstream = trusted;
        let mut world = World::new(Plan::example(false), &config);
        world.tamper(replicas(ROOT), |response| response.remove(Rtype::NS));
        assert_eq!(world.lig("20.2.0.1", SECOND), [format!("{expected} 198.51.100.2")]);
    }
}

#[test]
fn a_recursive_resolver_follows_a_stock_servers_referral_and_keeps_none() {
    let mut world = World::example(Mode::Recursive, true);
    world.set_fate(|route, query| {
        if route.peer.port() == 53 && replicas(ROOT).contains(&route.peer.ip()) {
            query[2] &= !((Flags::RECURSION_DESIRED.0 >> 8) as u8);
        }
        vec![HOP]
    });
    world.expect_right("20.1.0.1");
    world.take_sent();
    world.expect_right("20.1.0.1");
    assert_eq!(world.take_asked(), [ROOT, REGISTRY, LEAF]);
}
