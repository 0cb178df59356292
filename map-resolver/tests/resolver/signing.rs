//! Honest trees that are hard to validate: partly unsigned, rolling keys, signed by other tools.

use std::path::Path;
use std::process::Command;

use dns_wire::dnssec::{Algorithm, Ds, SigningKey};
use eid_tree::Node;
use lisp_tree_node::{Now, VirtualNetwork};
use lts_server::{LtsServer, Zone};
use map_resolver::{Cause, Mode, Outcome, Resolver, Roots};

use crate::plan::{LEAF, OTHER_LEAF, Plan, REGISTRY, ROOT, etr, replicas};
use crate::world::{HOP, RESOLVER, World, claiming, config, roots};
use crate::{MODES, SECOND, prefix};

fn is_secure(world: &mut World, address: &str) -> bool {
    match world.expect_right(address).outcome {
        Outcome::Mapping(mapping) => mapping.secure,
        Outcome::Negative(negative) => negative.secure,
        Outcome::Failed(_) => unreachable!(),
    }
}

#[test]
fn an_unsigned_subtree_resolves_unless_signatures_are_required() {
    for (mode, unsigned) in MODES.into_iter().flat_map(|mode| [(mode, LEAF), (mode, REGISTRY)]) {
        let mut plan = Plan::example(true);
        let mut config = config(mode);
        plan.servers[unsigned].keys.clear();
        let mut world = World::new(plan.clone(), &config);
        assert!(!is_secure(&mut world, "20.1.3.1") && is_secure(&mut world, "200.0.0.1"));
        if mode == Mode::Iterative {
            world.network.run_for(3600 * SECOND);
            assert_eq!(world.expect_right("20.1.3.1").elapsed, 2 * HOP);
        }
        config.require_signed = true;
        let mut world = World::new(plan, &config);
        assert_eq!(world.expect_failure("20.1.3.1").1, Cause::Unsigned);
        world.expect_right("200.0.0.1");
    }
}

#[test]
fn a_server_may_skip_the_referrals_between_its_own_zones() {
    for (mode, between_signed) in crate::variants() {
        let mut plan = Plan::example(true);
        let moved = plan.servers[OTHER_LEAF].held.pop();
        plan.servers[ROOT].held.extend(moved);
        plan.servers.truncate(OTHER_LEAF);
        plan.servers[REGISTRY].keys.truncate(between_signed.into());
        assert_eq!(is_secure(&mut World::new(plan, &config(mode)), "20.2.0.1"), between_signed);
    }
}

#[test]
fn no_look_up_fails_while_any_nodes_key_rolls() {
    for mode in MODES {
        // A resolver may sleep through any of the steps, and so keep the oldest keys.
        for (server, awake) in
            [ROOT, REGISTRY, LEAF].into_iter().flat_map(|server| [(server, true), (server, false)])
        {
            let mut world = World::example(mode, true);
            world.expect_right("20.1.0.1");
            let step = |world: &mut World, restarted: &[usize]| {
                for &server in restarted {
                    world.restart(server);
                }
                if awake {
                    assert!(is_secure(world, "20.1.0.1") && is_secure(world, "20.0.0.1"));
                }
            };
            world.plan.servers[server].keys.push(SigningKey::generate_pem(Algorithm::EcdsaP256));
            step(&mut world, &[server]);
            let roots = roots(&world.plan);
            world
                .resolver(|resolver, now, out| {
                    resolver.reconfigure(now, &config(mode), &roots, out)
                })
                .unwrap();
            step(&mut world, &[ROOT, REGISTRY]);
            world.plan.servers[server].keys.remove(0);
            step(&mut world, &[server]);
            step(&mut world, &[ROOT, REGISTRY]);
            assert!(is_secure(&mut world, "20.1.0.1") && is_secure(&mut world, "20.1.3.1"));
        }
    }
}

#[test]
fn a_zone_may_stop_signing_once_its_parent_says_so() {
    for mode in MODES {
        let mut world = World::example(mode, true);
        assert!(is_secure(&mut world, "20.2.0.1"));
        world.plan.servers[OTHER_LEAF].keys.clear();
        for server in [REGISTRY, OTHER_LEAF] {
            world.restart(server);
        }
        assert!(!is_secure(&mut world, "20.2.0.1"));
    }
}

fn run(folder: &Path, command: &str) -> String {
    let words: Vec<_> = command.split_whitespace().collect();
    let output = Command::new(words[0]).args(&words[1..]).current_dir(folder).output().unwrap();
    assert!(output.status.success(), "{command}: {}", String::from_utf8_lossy(&output.stderr));
    String::from_utf8(output.stdout).unwrap().trim().into()
}

/// The example, with its root and registry signed by ldns with RSA, and `LEAF` unsigned.
fn signed_by_ldns(mode: Mode, options: &str) -> World {
    let mut world = World::example(mode, true);
    world.plan.servers[LEAF].keys.clear();
    world.plan.servers[REGISTRY].keys.clear();
    world.network = VirtualNetwork::new(Now::real() + 60 * SECOND);
    let mut ds = String::new();
    for (server, apex) in [(REGISTRY, Node::Prefix(prefix("20.0.0.0/8"))), (ROOT, Node::Origin)] {
        let holdings = world.plan.holdings(server);
        let folder = tempfile::tempdir().unwrap();
        let zone = Zone::derive(&holdings, &world.plan.sites_of(server), apex, 1).unwrap();
        let folder = folder.path();
        let name = zone.apex();
        std::fs::write(folder.join("plain"), format!("{}\n{ds}\n", zone.to_text())).unwrap();
        let [ksk, zsk] = ["-k", ""]
            .map(|flag| run(folder, &format!("ldns-keygen {flag} -a RSASHA256 -b 1280 {name}")));
        run(folder, &format!("ldns-signzone {options} -f signed.zone plain {ksk} {zsk}"));
        ds = run(folder, &format!("ldns-key2ds -n -2 {ksk}.key"));
        let mut config = lts_server::Config::new("ldns", replicas(server));
        config.zones = Some(folder.into());
        config.allow_recursion = vec!["0.0.0.0/0".parse().unwrap()];
        world.network.add(&replicas(server), LtsServer::node(&config, Now::real()).unwrap());
    }
    for server in [LEAF, OTHER_LEAF] {
        world.restart(server);
    }
    for site in 0..3 {
        world.network.add(&[etr(site)], claiming(vec![prefix("0.0.0.0/0")]));
    }
    let roots = Roots::new(replicas(ROOT), vec![ds.parse::<Ds>().unwrap()]);
    world.network.add(&[RESOLVER], Resolver::new(&config(mode), &roots).unwrap());
    world
}

#[test]
#[ignore = "needs ldnsutils"]
fn rsa_and_nsec3_from_another_signer_validate() {
    for mode in MODES {
        for options in ["", "-n -t 0", "-n -t 5 -s abcd", "-n -p"] {
            let mut world = signed_by_ldns(mode, options);
            assert!(is_secure(&mut world, "20.2.0.1"), "{options}");
            assert!(!is_secure(&mut world, "20.1.3.1"), "{options}");
            // Opt-out leaves room for an unsigned delegation wherever a name is denied.
            for denied in ["20.9.0.1", "200.0.0.1", "2001:db8::1", "[3]20.0.0.1"] {
                assert_eq!(
                    is_secure(&mut world, denied),
                    options != "-n -p",
                    "{options}: {denied}"
                );
            }
        }
        let cause = signed_by_ldns(mode, "-n -t 151").expect_failure("200.0.0.1").1;
        assert_eq!(cause, Cause::Bogus(map_resolver::Bogus::TooMuchWork));
    }
}
