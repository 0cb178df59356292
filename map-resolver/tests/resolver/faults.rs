//! Dead servers, loss, reordering, duplicates and floods.

use std::ops::Range;
use std::time::Duration;

use lisp_tree_daemon::admin::Metrics;
use lisp_tree_node::Node;
use lisp_wire::{MapRequest, Prefix};
use map_resolver::{Cause, Mode, Outcome};
use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};

use crate::plan::{LEAF, OTHER_LEAF, Plan, REGISTRY, ROOT, Random, replicas};
use crate::world::{HOP, ITR, World, config, roots, story};
use crate::{MODES, SECOND, prefix, variants};

const DAY: Duration = Duration::from_secs(86_400);

impl World {
    /// The value of the metric whose line starts with `name`.
    pub(crate) fn metric(&mut self, name: &str) -> usize {
        let mut metrics = Metrics::default();
        self.resolver(|resolver, _, _| resolver.metrics(&mut metrics));
        let text = metrics.to_string();
        let name = format!("lisp_tree_{name} ");
        text.lines().find_map(|line| line.strip_prefix(&name)).map_or(0, |n| n.parse().unwrap())
    }
}

/// One random tree under one random mix of faults. Gives the look-ups made and those that ended well.
fn faulty_run(seed: u64) -> (usize, usize) {
    let mut random = Random::new(seed);
    let plan = Plan::random(&mut random, seed / 2 % 2 == 1);
    let mut config = config(MODES[seed as usize % 2]);
    config.limits.pending = if seed.is_multiple_of(7) { 4 } else { 1024 };
    let servers = plan.servers.len();
    let mut world = World::new(plan, &config);
    let mut made = 0;
    let mut right = 0;
    for _ in 0..2 {
        let rng = &mut random.rng;
        let outage = rng.random_range(0..4);
        let dead: Vec<_> = match outage {
            0 => (0..servers).map(|server| replicas(server)[rng.random_range(0..2)]).collect(),
            1 => replicas(ROOT),
            2 => replicas(rng.random_range(0..servers)),
            _ => Vec::new(),
        };
        let loss = rng.random_range(0..2) * 10;
        let slowest = [20, 200, 1500][rng.random_range(0..3)];
        let mut rng = StdRng::seed_from_u64(rng.random());
        world.set_fate(move |route, _| {
            let lost = dead.contains(&route.peer.ip()) || rng.random_ratio(loss, 100);
            let copies = if lost { 0 } else { 1 + usize::from(rng.random_ratio(1, 10)) };
            (0..copies).map(|_| Duration::from_millis(rng.random_range(1..slowest))).collect()
        });
        let addresses: Vec<_> = (0..4).map(|_| random.address()).collect();
        let mut results = Vec::new();
        for &address in addresses.iter().chain(&addresses[..1]) {
            results.push(world.begin(address));
            world.network.run_for(random.rng.random_range(0..20) * HOP);
        }
        world.network.run_for(60 * SECOND);
        for result in results {
            let resolution = result.try_recv().expect("every look-up ends");
            made += 1;
            let ended_well = world.plan.check(resolution.eid, &resolution.outcome).is_some();
            right += usize::from(ended_well);
            let mild = outage % 3 == 0 && loss == 0 && slowest <= 200 && config.limits.pending > 4;
            assert!(ended_well || !mild, "seed {seed}: {}", resolution.outcome);
        }
        assert_eq!(
            world.resolver(|resolver, _, _| (resolver.pending(), resolver.deadline())),
            (0, None),
            "{seed}"
        );
        world.network.run_for(DAY * random.rng.random_range(0..2));
    }
    (made, right)
}

fn faulty_runs(seeds: Range<u64>) {
    let (made, right) = seeds.map(faulty_run).fold((0, 0), |a, b| (a.0 + b.0, a.1 + b.1));
    println!("{right} of {made} look-ups ended well, and none wrongly");
    assert!(right > made / 2 && right < made);
}

#[test]
fn no_fault_gives_a_wrong_mapping() {
    faulty_runs(0..300);
}

#[test]
#[ignore = "takes half a minute"]
fn no_fault_gives_a_wrong_mapping_in_thousands_of_runs() {
    faulty_runs(300..3000);
}

#[test]
fn every_look_up_succeeds_with_one_replica_of_each_level_dead() {
    for ((mode, signed), dead) in variants().flat_map(|variant| [(variant, 0), (variant, 1)]) {
        let mut world = World::example(mode, signed);
        world.kill((0..4).map(|server| replicas(server)[dead]).collect());
        for address in ["20.1.0.1", "20.2.0.1", "20.1.3.1", "200.0.0.1"] {
            world.expect_right(address);
        }
    }
}

#[test]
fn cached_subtrees_outlive_the_roots_for_a_bounded_time() {
    for signed in [false, true] {
        let mut world = World::example(Mode::Iterative, signed);
        world.expect_right("20.1.3.1");
        world.kill(replicas(ROOT));
        assert_eq!(world.expect_right("20.2.0.1").elapsed, 6 * HOP);
        world.network.run_for(DAY + DAY / 2);
        let first = world.expect_right("20.2.0.1");
        assert!(
            first.elapsed < 2 * SECOND && story(&first).contains("stale referral to 20.0.0.0/8")
        );
        assert!(world.expect_right("20.1.3.1").elapsed <= 6 * HOP);
        assert_eq!(world.expect_failure("200.0.0.1"), ("the root".into(), Cause::Unreachable));

        world.kill([replicas(ROOT), replicas(REGISTRY)].concat());
        world.network.run_for(DAY + DAY / 2);
        world.expect_right("20.1.3.1");
        world.network.run_for(DAY);
        assert_eq!(world.expect_failure("20.1.3.1").1, Cause::Unreachable);
    }
}

#[test]
fn nearly_every_look_up_survives_ten_percent_loss_within_three_retries() {
    for (mode, signed) in variants() {
        let mut world = World::example(mode, signed);
        let mut rng = StdRng::seed_from_u64(6);
        world.set_fate(move |_, _| if rng.random_ratio(1, 10) { vec![] } else { vec![HOP] });
        // An ITR sends a request and repeats it three times, a second apart.
        let mut succeeds = |n: &u32| {
            let address = format!("20.2.{}.{}", n / 256, n % 256);
            let found = (0..4).any(|_| !world.lig(&address, SECOND).is_empty());
            world.network.run_for(10 * SECOND);
            found
        };
        let answered = (0..500).filter(|n| succeeds(n)).count();
        println!("{mode}, signed: {signed}: {answered} of 500");
        assert!(answered >= 495, "{mode}, signed: {signed}: {answered}");
    }
}

#[test]
fn a_silent_subtree_neither_slows_another_nor_fills_the_table() {
    // A /16 has one quota in either mode; a /8 has many in recursive mode, and the oldest give way.
    for (mode, silent, spread) in [
        (Mode::Iterative, OTHER_LEAF, 0),
        (Mode::Recursive, OTHER_LEAF, 0),
        (Mode::Iterative, REGISTRY, 16),
        (Mode::Recursive, REGISTRY, 16),
    ] {
        let mut config = config(mode);
        config.limits.pending = 100;
        config.limits.pending_per_zone = 10;
        let mut world = World::new(Plan::example(false), &config);
        world.expect_right("20.9.0.1");
        world.expect_right("20.2.0.1");
        world.kill(replicas(silent));
        for n in 0..600u32 {
            world.begin(Prefix::host(
                0,
                (0x1402_0000 + ((n % 200) << spread) + n).to_be_bytes().into(),
            ));
            world.network.run_for(HOP / 5);
            let most = if (mode, silent) == (Mode::Recursive, REGISTRY) { 100 } else { 61 };
            assert!(world.resolver(|resolver, _, _| resolver.pending()) <= most);
            if n % 100 == 99 {
                assert_eq!(world.expect_right("200.0.0.1").elapsed, 2 * HOP, "{mode}");
            }
        }
        assert!(world.metric("resolver_lookups_total{result=\"overloaded\"}") > 100);
    }
}

#[test]
fn caches_keep_to_their_bounds() {
    let mut plan = Plan::example(true);
    let mut config = config(Mode::Iterative);
    plan.servers[LEAF].held.extend((0..100).map(|n| prefix(&format!("20.3.{}.0/24", 2 * n))));
    config.limits.zones = 64;
    config.limits.signatures = 10;
    config.limits.answers = 5;
    let mut world = World::new(plan, &config);
    for n in 0..100 {
        world.expect_right(&format!("20.3.{}.1", 2 * n));
    }
    let sizes = ["referrals", "ds", "keys", "signatures", "answers"]
        .map(|cache| world.metric(&format!("resolver_cache_entries{{cache=\"{cache}\"}}")));
    assert_eq!(sizes, [64, 64, 64, 10, 5]);
}

#[test]
fn only_listed_senders_are_served_and_replies_to_one_network_are_limited() {
    let mut config = config(Mode::Iterative);
    config.allow = vec!["192.0.2.0/24".parse().unwrap()];
    config.rate_limit.per_second = 10;
    let mut world = World::new(Plan::example(false), &config);
    assert_eq!(world.lig("20.2.0.1", SECOND), [""; 0]);
    assert_eq!(world.metric("map_requests_dropped_total{reason=\"not_allowed\"}"), 1);

    config.allow.push(ITR.ip().into());
    let roots = roots(&world.plan);
    world.resolver(|resolver, now, out| resolver.reconfigure(now, &config, &roots, out)).unwrap();
    for nonce in 0..50 {
        world.send(&MapRequest::new(nonce, ITR.ip(), prefix("20.2.0.1")));
    }
    assert_eq!(world.replies(SECOND).len(), 10);
    assert_eq!(world.metric("map_requests_dropped_total{reason=\"rate_limited\"}"), 40);
}

#[test]
fn a_change_of_mode_loses_no_look_up_in_flight() {
    let mut world = World::example(Mode::Iterative, true);
    world.send(&MapRequest::new(1, ITR.ip(), prefix("20.2.0.1")));
    world.network.run_for(4 * HOP);
    let config = config(Mode::Recursive);
    let roots = roots(&world.plan);
    world.resolver(|resolver, now, out| resolver.reconfigure(now, &config, &roots, out)).unwrap();
    assert_eq!(world.replies(SECOND), ["20.2.0.0/17 198.51.100.2"]);
}

#[test]
fn changed_bytes_never_panic_and_never_forge_a_signed_answer() {
    for seed in 0..200 {
        let mut world = World::example(MODES[seed % 2], true);
        let mut rng = StdRng::seed_from_u64(seed as u64);
        world.set_fate(move |route, bytes| {
            if route.local.port() == 53 && rng.random_ratio(1, 3) {
                let at = rng.random_range(..bytes.len());
                bytes[at] ^= 1 << rng.random_range(0..8);
            }
            vec![HOP]
        });
        let resolution = world.trace(["20.1.3.1", "20.1.1.65", "[3]20.0.0.1"][seed % 3]);
        world.plan.check(resolution.eid, &resolution.outcome);
    }
}

#[test]
fn two_thousand_look_ups_in_flight_survive_ten_percent_loss_in_both_modes() {
    for mode in MODES {
        let mut world = World::example(mode, false);
        let mut rng = StdRng::seed_from_u64(7);
        world.set_fate(move |_, _| if rng.random_ratio(1, 10) { vec![] } else { vec![HOP] });
        let address = |n: u32| Prefix::host(0, (0x1402_0000 + n).to_be_bytes().into());
        let results: Vec<_> = (0..2000).map(|n| world.begin(address(n))).collect();
        world.network.run_for(20 * SECOND);
        let outcomes = results.iter().map(|result| result.try_recv().unwrap().outcome);
        let failed: Vec<_> =
            outcomes.filter(|outcome| matches!(outcome, Outcome::Failed(_))).collect();
        println!("{mode}: {} of 2000 failed: {failed:?}", failed.len());
        assert!(failed.len() <= 10, "{mode}: {} failed, as {}", failed.len(), failed[0]);
    }
}

/// Responses that were repeated further down arrive together, after the others. They must not
/// stretch the time-outs of every level.
#[test]
fn recursive_look_ups_under_load_and_loss_end_before_an_itr_gives_up() {
    const LOOKUPS: usize = 6000;
    let mut world = World::example(Mode::Recursive, false);
    let mut rng = StdRng::seed_from_u64(7);
    // All look-ups share the exchange with the ETR, so one loss there would delay them all.
    world.network.set_fate(move |route, _| {
        let is_dns = route.local.port() == 53 || route.peer.port() == 53;
        if is_dns && rng.random_ratio(1, 10) { vec![] } else { vec![3 * HOP] }
    });
    let address = |n: usize| Prefix::host(0, (0x1402_0001 + n as u32).to_be_bytes().into());
    let mut addresses = (0..LOOKUPS).map(address);
    let mut in_flight = Vec::new();
    let mut ended = Vec::new();
    while ended.len() < LOOKUPS {
        for address in addresses.by_ref().take(2000 - in_flight.len()) {
            in_flight.push(world.begin(address));
        }
        world.network.run_for(SECOND / 5);
        in_flight.retain(|result| result.try_recv().map(|done| ended.push(done)).is_err());
    }
    ended.retain(|done| matches!(done.outcome, Outcome::Failed(_)) || done.elapsed > 3 * SECOND);
    println!("{} of {LOOKUPS} failed or took over 3 s", ended.len());
    assert!(ended.len() < LOOKUPS / 120, "{} failed or took over 3 s", ended.len());
}
