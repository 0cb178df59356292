//! Servers that die, links that lose packets, and reloads, all under load.

use std::net::UdpSocket;
use std::time::Duration;

use dns_wire::Rtype;
use lisp_wire::{InstanceForm, IpEid, MapRequest};
use nix::sys::signal::Signal;

use crate::dns;
use crate::load::Load;
use crate::tree::{ITERATIVE, PLAN, RECURSIVE, Tree, block_on, configured, eventually, look_up};

/// A number of look-ups or registrations that no test reaches.
const ENDLESS: u32 = 60_000;

/// The usual plan, with room for many different look-ups and registrations.
fn plan() -> String {
    let held = r#""192.0.2.0/24", "192.168.0.0/16", "2001:db8::/32""#;
    let sites = r#"
[[site]]
name = "campus"
prefixes = ["192.168.0.0/16"]
key = "campus-key"
etrs = ["127.0.6.4", "127.0.6.5"]

[[site]]
name = "roaming"
prefixes = ["2001:db8::/32"]
key = "roaming-key"
more_specifics = true
"#;
    PLAN.replace(r#""192.0.2.0/24""#, held) + sites
}

/// Drops the arriving packets that `rule` matches. The sender is told nothing.
fn drop_packets(tree: &Tree, rule: &str) {
    let chain = format!("type filter hook input priority 0\n{rule} counter drop");
    tree.write("rules", &format!("table inet faults {{\nchain input {{\n{chain}\n}}\n}}\n"));
    tree.run("nft -f rules");
}

fn dropped(tree: &Tree) -> u32 {
    let rules = tree.run("nft list ruleset");
    rules.split_once("packets ").unwrap().1.split(' ').next().unwrap().parse().unwrap()
}

fn metric(endpoint: &str, name: &str) -> f64 {
    let page = block_on(lisp_tree_daemon::admin::get(endpoint.parse().unwrap(), "/metrics"));
    let page = page.unwrap().1;
    let mut samples = page.lines().filter_map(|line| line.strip_prefix("lisp_tree_"));
    samples.find_map(|line| line.strip_prefix(name)?.trim().parse().ok()).unwrap_or(0.0)
}

#[test]
#[ignore = "needs root"]
fn every_look_up_survives_the_death_of_one_replica_of_each_level() {
    // Which replica is preferred is a matter of chance, so each dies in one of the rounds.
    for (resolver, victim) in [(ITERATIVE, 0), (ITERATIVE, 1), (RECURSIVE, 0), (RECURSIVE, 1)] {
        let mut tree = Tree::new(&plan(), "--sign");
        let replicas = [
            ["root@127.0.1.1", "rer@127.0.2.1", "ms@127.0.4.1", "campus@127.0.6.4"],
            ["root@127.0.1.2", "rer@127.0.2.2", "ms@127.0.4.2", "campus@127.0.6.5"],
        ];
        for (first, second) in replicas[0].iter().zip(replicas[1]) {
            tree.start(first);
            tree.start(second);
        }
        tree.await_registrations("campus");
        tree.start_all_but(&[]);
        let load = Load::new(ENDLESS);
        let kill = || {
            load.advance(200);
            for node in replicas[victim] {
                tree.kill(node);
            }
            load.advance(400);
        };
        assert_eq!(load.during(|| load.look_up(resolver, 16, 3, 2000), kill), 0);
    }
}

#[test]
#[ignore = "needs root and nftables"]
fn without_a_root_cached_subtrees_resolve_for_a_bounded_time() {
    let plan = configured(&plan(), "iterative", "limits = { stale_seconds = 12 }");
    let mut tree = Tree::new(&plan, "--sign");
    for (_, file) in [tree.zones("tree/root/zones"), tree.zones("tree/rer/zones")].concat() {
        tree.edit(file.to_str().unwrap(), " 86400 IN ", " 1 IN ");
    }
    tree.start_all_but(&["recursive"]);
    assert_eq!(Load::new(1).look_up(ITERATIVE, 1, 3, 2000), 0);
    tree.kill("root");
    drop_packets(&tree, "ip daddr 127.0.1.0/24");
    std::thread::sleep(Duration::from_millis(1500));

    assert_eq!(Load::new(200).look_up(ITERATIVE, 8, 3, 2000), 0);
    assert!(metric("127.0.5.1:9343", "resolver_stale_referrals_total") > 0.0 && dropped(&tree) > 0);
    // What was never cached gets silence, and not a negative reply.
    assert_eq!(look_up(ITERATIVE, "[7]10.1.0.1"), None);
    eventually("the stale referrals end", || Load::new(1).look_up(ITERATIVE, 1, 1, 4000) == 1);
}

#[test]
#[ignore = "needs root and nftables"]
fn a_tenth_of_all_packets_lost_costs_under_a_hundredth_of_the_look_ups() {
    // Three tries over the ITR's own link fail 0.19³ = 0.69% of them, whatever the tree does. A
    // quick run cannot tell that from 1%, and so is allowed three standard deviations more.
    let given = std::env::var("LOOKUPS").ok().map(|count| count.parse().unwrap());
    let lookups: u32 = given.unwrap_or(3000);
    let allowed = lookups / 100 + if given.is_some() { 0 } else { 16 };
    for resolver in [ITERATIVE, RECURSIVE] {
        let mut tree = Tree::new(&plan(), "--sign");
        tree.start_all_but(&[]);
        drop_packets(&tree, "numgen random mod 10 == 0");
        let failures = Load::new(lookups).look_up(resolver, 250, 3, 2000);
        println!("{resolver}: {failures} of {lookups} failed, {} packets lost", dropped(&tree));
        assert!(dropped(&tree) > lookups / 2 && failures <= allowed);
    }
}

#[test]
#[ignore = "needs root and nftables"]
fn a_silent_or_broken_subtree_holds_up_no_other() {
    for (name, resolver) in [("iterative", ITERATIVE), ("recursive", RECURSIVE)] {
        for silent in [true, false] {
            let limits = "limits = { pending = 256, pending_per_zone = 64 }";
            let mut tree = Tree::new(&configured(&plan(), name, limits), "--sign");
            if silent {
                drop_packets(&tree, "ip daddr 127.0.4.3");
            } else {
                tree.edit("tree/ms-tenants/config.toml", "keys = \"keys\"", "");
            }
            tree.start_all_but(&["tenant"]);
            let itr = UdpSocket::bind("127.0.0.1:0").unwrap();
            let mut request = Vec::new();
            for round in 0..20 {
                for host in 0..100 {
                    let eid = format!("[7]10.{round}.{host}.1").parse().unwrap();
                    let eid = IpEid::new(eid, InstanceForm::default());
                    request.clear();
                    MapRequest::encapsulated(host, itr.local_addr().unwrap(), eid, 8, &mut request);
                    itr.send_to(&request, (resolver, 4342)).unwrap();
                }
                // One try each: a look-up that was turned away for lack of room would fail.
                assert_eq!(Load::new(10).look_up(resolver, 10, 1, 5000), 0, "{name}, {silent}");
                assert!(metric(&format!("{resolver}:9343"), "resolver_pending_lookups") < 256.0);
            }
            itr.set_nonblocking(true).unwrap();
            assert!(itr.recv(&mut [0]).is_err(), "the broken subtree got a reply");
        }
    }
}

#[test]
#[ignore = "needs root"]
fn what_was_acknowledged_survives_kill_9() {
    let mut tree = Tree::new(&plan(), "--sign");
    let zone = "8.b.d.0.1.0.0.2.ip6.iid0.lisp.internal.";
    let mut acknowledged = Vec::new();
    tree.start("ms");
    for round in 0..3 {
        let load = Load::new(ENDLESS);
        let mut serial = None;
        let kill = || {
            load.advance(40);
            serial = dns::serial("127.0.4.1:53", zone);
            tree.kill("ms");
        };
        acknowledged.extend(load.during(|| load.register("127.0.4.1", round), kill).0);
        tree.start("ms");
        assert!(!dns_wire::Soa::is_newer(
            serial.unwrap(),
            dns::serial("127.0.4.1:53", zone).unwrap()
        ));
        for host in &acknowledged {
            let text = dns::answer("127.0.4.1:53", &dns::name_of(&host.to_string()), Rtype::TXT);
            assert!(text.unwrap().ends_with(format!("eid={host} etr=127.0.6.9").as_bytes()));
        }
    }
}

#[test]
#[ignore = "needs root"]
fn reloads_good_and_bad_drop_nothing() {
    let mut tree = Tree::new(&plan(), "--sign");
    tree.start_all_but(&[]);
    let nodes = ["root", "rer", "ms", "iterative", "recursive"];
    let reload = |outcome: &str, count: usize| {
        for node in nodes {
            tree.signal(node, Signal::SIGHUP);
        }
        let logged =
            |node: &&str| tree.read(&format!("{node}.log")).matches(outcome).count() == count;
        eventually(&format!("each node logs {outcome:?}"), || nodes.iter().all(logged));
    };
    let loads = [(); 3].map(|()| Load::new(ENDLESS));
    let advance = || {
        for load in &loads {
            load.advance(20);
        }
    };
    let reloads = || {
        for round in 1..=4 {
            advance();
            let grown = format!("\"192.0.2.0/24\", \"192.0.{}.0/24\"", 10 + round);
            tree.generate(&plan().replace("\"192.0.2.0/24\"", &grown), "--sign");
            reload("INFO reloaded", round);
        }
        for node in nodes {
            tree.edit(&format!("tree/{node}/config.toml"), "\naddresses = ", "\naddresses ");
        }
        reload("config.toml:6:", 1);
        for endpoint in ["127.0.1.1:9341", "127.0.4.1:9342", "127.0.5.1:9343"] {
            assert_eq!(metric(endpoint, "problem{name=\"reload-failed\"}"), 1.0, "{endpoint}");
        }
        advance();
    };
    let [iterative, recursive, registering] = &loads;
    let with_registrations =
        || assert!(registering.during(|| registering.register("127.0.4.1", 0), reloads).1);
    let with_recursive = || {
        assert_eq!(
            recursive.during(|| recursive.look_up(RECURSIVE, 2, 1, 5000), with_registrations),
            0
        );
    };
    assert_eq!(iterative.during(|| iterative.look_up(ITERATIVE, 2, 1, 5000), with_recursive), 0);
    assert_eq!(look_up(RECURSIVE, "192.0.14.1").unwrap().prefix.to_string(), "192.0.14.0/24");
}
