//! The DDT client.

use lisp_tree_node::{Node, Route, Transport};
use lisp_wire::{CONTROL_PORT, LocatorSet, MapReferral, Prefix, Query, Referral, ReferralKind};
use map_resolver::{Cause, Ddt, Mode};

use crate::plan::{OTHER_LEAF, Plan, REGISTRY, ROOT, Random, etr, replicas, server_at};
use crate::world::{HOP, Mock, World, config};
use crate::{SECOND, prefix};

/// A DDT node whose kind of referral, prefix and next server are what `say` gives for an address.
fn node(
    plan: &Plan,
    mut say: impl FnMut(Prefix) -> (ReferralKind, Prefix, Option<usize>) + Send + 'static,
) -> impl Node {
    let plan = plan.clone();
    Mock(move |route: Route, message: &[u8], out: &mut dyn Transport| {
        let Ok(query) = Query::decode(message, route.peer) else { return };
        assert!(query.ecm.ddt);
        let address = query.request.eids[0].address().unwrap();
        let mut bytes = Vec::new();
        let (kind, prefix, next) = say(address);
        let servers = LocatorSet::of_ips(&next.map(replicas).unwrap_or_default());
        let referral = Referral::new(kind, prefix, servers.as_locators());
        MapReferral::new(query.request.nonce, [referral]).encode(&mut bytes);
        out.send(route, &bytes);
        if kind == ReferralKind::Ack {
            bytes.clear();
            query.onward().unwrap().encode(&mut bytes);
            let etr = etr(plan.truth(address).0.unwrap());
            out.send(Route::udp(route.local, (etr, CONTROL_PORT).into()), &bytes);
        }
    })
}

impl World {
    fn speak_ddt(&mut self) {
        for server in 0..self.plan.servers.len() {
            let holdings = self.plan.holdings(server);
            let sites = self.plan.sites_of(server);
            let say = move |address| {
                let (kind, prefix, next) = holdings.ddt_referral(&sites, address);
                (kind, prefix, next.first().copied().and_then(server_at))
            };
            self.network.add(&replicas(server), node(&self.plan, say));
        }
    }

    fn take_ddt_asked(&mut self) -> Vec<usize> {
        self.take_sent().iter().filter_map(|(route, _)| server_at(route.peer.ip())).collect()
    }
}

fn ddt_world(plan: Plan) -> World {
    let mut config = config(Mode::Iterative);
    config.ddt =
        vec![Ddt::new(["0.0.0.0/0", "::/0", "[7]0.0.0.0/0"].map(prefix).into(), replicas(ROOT))];
    let mut world = World::new(plan, &config);
    world.speak_ddt();
    world
}

#[test]
fn every_answer_is_the_longest_match() {
    for seed in 0..100 {
        let mut random = Random::new(seed);
        let mut world = ddt_world(Plan::random(&mut random, false));
        world.go_live(|site| site % 2 == 0, |server| server.ddt = true);
        for address in (0..30).map(|_| random.address()).filter(|address| address.instance() != 9) {
            world.expect_right(&address.to_string());
        }
    }
}

#[test]
fn referrals_are_cached_until_they_expire_or_mislead() {
    let mut world = ddt_world(Plan::example(false));
    world.expect_right("20.2.0.1");
    assert_eq!(world.take_ddt_asked(), [ROOT, REGISTRY, OTHER_LEAF]);
    assert_eq!(world.expect_right("20.2.0.2").elapsed, 3 * HOP);
    assert_eq!(world.take_ddt_asked(), [OTHER_LEAF]);
    world.network.run_for(86_400 * SECOND);
    world.expect_right("20.2.0.2");
    assert_eq!(world.take_ddt_asked(), [ROOT, REGISTRY, OTHER_LEAF]);

    let moved =
        std::mem::replace(&mut world.plan.servers[OTHER_LEAF].held, vec![prefix("20.9.0.0/16")]);
    world.plan.servers[crate::plan::LEAF].held.extend(moved);
    world.speak_ddt();
    world.kill(vec![replicas(ROOT)[0]]);
    world.expect_right("20.2.0.2");
}

#[test]
fn loops_and_endless_referrals_end() {
    let mut world = ddt_world(Plan::example(false));
    let looping =
        node(&world.plan, |address| (ReferralKind::Node, address.truncate(8), Some(REGISTRY)));
    world.network.add(&replicas(REGISTRY), looping);
    assert_eq!(world.expect_failure("20.2.0.1"), ("20.0.0.0/8".into(), Cause::Lame));

    let mut length = 0;
    let endless = move |address: Prefix| {
        length += 1;
        (ReferralKind::Node, address.truncate(length), Some(ROOT))
    };
    world.network.add(&replicas(ROOT), node(&world.plan, endless));
    world.take_sent();
    assert_eq!(world.expect_failure("2001:db8::1").1, Cause::HopLimit);
    assert_eq!(world.take_ddt_asked().len(), 17);
}

#[test]
fn a_node_cannot_deny_more_than_it_was_referred_for() {
    let mut world = ddt_world(Plan::example(false));
    let denying = node(&world.plan, |address| (ReferralKind::Hole, address.truncate(0), None));
    world.network.add(&replicas(OTHER_LEAF), denying);
    assert_eq!(world.lig("20.2.0.1", SECOND), [""; 0]);
    world.take_sent();
    // The referral is cached now, so the look-up starts again at the root before it fails.
    assert_eq!(world.expect_failure("20.2.0.1"), ("20.2.0.0/16".into(), Cause::Lame));
    assert!(world.take_ddt_asked().contains(&ROOT));
}

#[test]
fn neither_systems_replies_swallow_the_others_prefixes() {
    let mut config = config(Mode::Iterative);
    let old_root = 9;
    config.ddt = vec![Ddt::new(vec![prefix("200.0.0.0/8")], replicas(old_root))];
    config.ddt[0].except = vec![prefix("200.1.0.0/16")];
    let mut world = World::new(Plan::example(true), &config);
    let denying = node(&world.plan, |address| (ReferralKind::Hole, address.truncate(0), None));
    world.network.add(&replicas(old_root), denying);
    for (address, negative, asked) in [
        ("201.0.0.1", "201.0.0.0/8", ROOT),
        ("200.0.0.1", "200.0.0.0/16", old_root),
        ("200.1.0.1", "200.1.0.0/16", ROOT),
    ] {
        assert_eq!(world.lig(address, SECOND), [format!("{negative} natively-forward")]);
        assert!(world.take_ddt_asked().iter().all(|&server| server == asked));
    }
}

#[test]
fn a_denial_by_the_old_holder_of_a_moved_prefix_is_checked_at_the_root() {
    for kind in [ReferralKind::Hole, ReferralKind::NotRegistered] {
        let mut world = ddt_world(Plan::example(false));
        world.expect_right("20.2.0.1");
        world.plan.servers[OTHER_LEAF].held = vec![prefix("20.9.0.0/16")];
        world.plan.servers[crate::plan::LEAF].held.push(prefix("20.2.0.0/15"));
        world.speak_ddt();
        let denying = node(&world.plan, move |address| (kind, address.truncate(17), None));
        world.network.add(&replicas(OTHER_LEAF), denying);
        world.expect_right("20.2.0.1");
        world.take_sent();
        world.expect_right("20.2.0.1");
        assert_eq!(world.take_ddt_asked(), [crate::plan::LEAF]);
    }
}

#[test]
fn a_whole_family_may_be_delegated_and_with_an_ms_referral() {
    let mut world = ddt_world(Plan::example(false));
    let say = |address: Prefix| (ReferralKind::MapServer, address.truncate(0), Some(OTHER_LEAF));
    world.network.add(&replicas(ROOT), node(&world.plan, say));
    world.expect_right("20.2.0.1");
    assert_eq!(world.take_ddt_asked(), [ROOT, OTHER_LEAF]);
}
