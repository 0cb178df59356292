//! Replicas that disagree: about a registration, or about their key.

use dns_wire::Rcode;
use dns_wire::dnssec::{Algorithm, SigningKey};
use map_resolver::{Bogus, Cause, Mode, Outcome};

use crate::plan::{OTHER_LEAF, REGISTRY, ROOT, replicas};
use crate::world::{HOP, RESOLVER, World};
use crate::{SECOND, prefix};

/// The example, where replica `unaware` has no registration for 20.2.0.0/17.
fn with_unaware_replica(unaware: usize, signed: bool) -> World {
    let mut world = World::example(Mode::Iterative, signed);
    let mut plan = world.plan.clone();
    plan.sites[2].1 = false;
    let address = replicas(OTHER_LEAF)[unaware];
    world.network.add(&[address], plan.responder(OTHER_LEAF, address));
    world
}

#[test]
fn a_site_that_one_replica_knows_is_never_denied() {
    for (unaware, signed) in [(0, false), (0, true), (1, true)] {
        let mut world = with_unaware_replica(unaware, signed);
        for host in 0..6 {
            world.expect_right(&format!("20.2.0.{host}"));
        }
        assert!(world.metric("resolver_replica_disagreements_total") > 0);
    }
}

#[test]
fn two_lost_queries_to_the_replica_that_knows_do_not_deny_the_site() {
    let mut world = with_unaware_replica(0, false);
    let mut to_lose = 2;
    world.set_fate(move |route, _| {
        let is_lost = route.peer.ip() == replicas(OTHER_LEAF)[1] && to_lose > 0;
        to_lose -= i32::from(is_lost);
        if is_lost { vec![] } else { vec![HOP] }
    });
    world.expect_right("20.2.0.1");
}

#[test]
fn a_negative_is_believed_when_the_other_replica_agrees_fails_or_is_dead() {
    let mut world = World::example(Mode::Iterative, true);
    world.expect_right("20.2.128.1");
    assert_eq!(world.expect_right("20.2.128.1").elapsed, 4 * HOP);
    // Space that is in no site cannot be registered anywhere, so one replica's word is enough.
    assert_eq!(world.expect_right("20.2.200.1").elapsed, 2 * HOP);

    let other = replicas(OTHER_LEAF)[1];
    world.tamper(vec![other], |response| response.rcode = Rcode::SERVFAIL);
    assert!(world.expect_right("20.2.128.1").elapsed <= 6 * HOP);
    world.kill(vec![other]);
    let result = world.begin(prefix("20.2.128.1"));
    world.network.run_for(SECOND);
    assert!(matches!(result.try_recv().unwrap().outcome, Outcome::Negative(_)));
}

#[test]
fn cookies_exempt_the_resolver_from_a_servers_rate_limit() {
    for mode in crate::MODES {
        let mut world = World::example(mode, true);
        world.go_live(
            |_| false,
            |server| {
                server.rate_limit.per_second = 20;
                // As in a plan, the tree's servers exempt each other. The resolver is not among them.
                server.rate_limit.exempt = vec!["192.0.0.0/16".parse().unwrap()];
            },
        );
        world.expect_right("20.2.0.1");
        world.expect_right("20.2.0.1");
        let results: Vec<_> =
            (0..200).map(|host| world.begin(prefix(&format!("20.2.1.{host}")))).collect();
        world.network.run_for(20 * HOP);
        for result in results {
            assert!(
                matches!(result.try_recv().map(|done| done.outcome), Ok(Outcome::Mapping(_))),
                "{mode}"
            );
        }
        assert_eq!(world.metric("resolver_query_timeouts_total"), 0);
    }
}

/// The signed example, where one replica of `server` has `keys` in place of the right ones. It is
/// the faster replica, and so the one that is preferred.
fn with_misconfigured_replica(mode: Mode, server: usize, keys: Vec<String>) -> World {
    let mut world = World::example(mode, true);
    let mut plan = world.plan.clone();
    plan.servers[server].keys = keys;
    let address = replicas(server)[0];
    world.network.add(&[address], plan.responder(server, address));
    world.set_fate(move |route, _| vec![if route.peer.ip() == address { HOP / 2 } else { HOP }]);
    world
}

#[test]
fn a_replica_with_a_wrong_key_or_none_fails_no_look_up() {
    let wrong_key = vec![SigningKey::generate_pem(Algorithm::Ed25519)];
    for mode in crate::MODES {
        for server in [REGISTRY, OTHER_LEAF] {
            for keys in [wrong_key.clone(), Vec::new()] {
                let mut world = with_misconfigured_replica(mode, server, keys);
                for _ in 0..4 {
                    // A site, an unregistered site, and space that the registry holds itself.
                    for address in ["20.2.0.1", "20.2.128.1", "20.9.0.1"] {
                        world.expect_right(address);
                    }
                    world.network.run_for(40 * SECOND);
                }
                assert!(world.metric("resolver_bogus_responses_total") > 0, "{mode}");
            }
        }
    }
}

#[test]
fn a_recursive_resolver_that_reaches_only_the_root_still_names_the_bogus_zone() {
    let mut world = World::example(Mode::Recursive, true);
    world.plan.servers[OTHER_LEAF].keys = vec![SigningKey::generate_pem(Algorithm::Ed25519)];
    world.restart(OTHER_LEAF);
    world.set_fate(|route, _| {
        let is_blocked = route.local.ip() == RESOLVER && !replicas(ROOT).contains(&route.peer.ip());
        if is_blocked { vec![] } else { vec![HOP] }
    });
    let (zone, cause) = world.expect_failure("20.2.0.1");
    assert_eq!(zone, "20.2.0.0/16");
    assert_eq!(cause, Cause::Bogus(Bogus::NoMatchingKey));
}
