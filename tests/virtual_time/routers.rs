//! Traffic keeps flowing between routers that probe and limit their replies.

use std::net::IpAddr;
use std::time::Duration;

use lisp_tree_node::VirtualNetwork;

use crate::model_router::{ModelRouter, TTL_MINUTES};
use crate::{RESOLVERS, SECOND, host, site, site_with_etr, tree};

/// Makes a resolver narrow its replies.
const NARROW: &str = "config = { exceptions = 0 }";
const ITR: u8 = 21;
const ITR_PREFIX: &str = "10.1.0.0/24";

/// A site, with its router's number and one of its hosts.
#[derive(Clone, Copy)]
struct Destination {
    router: u8,
    prefix: &'static str,
    eid: &'static str,
}

const COVER: Destination = Destination { router: 22, prefix: "10.2.0.0/16", eid: "10.2.200.1" };
const HOLE: Destination = Destination { router: 23, prefix: "10.2.5.0/24", eid: "10.2.5.1" };
const PLAIN: Destination = Destination { router: 24, prefix: "10.3.0.0/24", eid: "10.3.0.1" };

fn add_router(network: &mut VirtualNetwork, number: u8, prefix: &str, resolver: u8) {
    network.add(&[host(number)], ModelRouter::new(number, prefix, host(resolver)));
}

/// The tree, with model routers for the ITR and the three sites.
fn model_sites(resolver_settings: &str, resolver: u8) -> VirtualNetwork {
    let routers = [COVER, HOLE, PLAIN].map(|site| (site.router, site.prefix));
    let routers = routers.into_iter().chain([(ITR, ITR_PREFIX)]);
    let sites: String = routers.clone().map(|(number, prefix)| site(number, prefix)).collect();
    let mut network = tree(resolver_settings, &sites);
    for (number, prefix) in routers {
        add_router(&mut network, number, prefix, resolver);
    }
    network
}

/// Where the router `itr` sends a packet for `eid`.
fn forward(network: &mut VirtualNetwork, itr: u8, eid: &str) -> Option<IpAddr> {
    let eid = eid.parse().unwrap();
    network.with(host(itr), |router: &mut ModelRouter, now, out| router.forward(now, eid, out))?
}

/// Sends a packet a second to each destination, and gives for each the seconds at which one was
/// dropped. Each destination starts a second after the one before it.
fn ping<const N: usize>(
    network: &mut VirtualNetwork,
    destinations: [Destination; N],
    seconds: usize,
) -> [Vec<usize>; N] {
    let mut dropped = [const { Vec::new() }; N];
    for second in 0..seconds {
        network.run_for(SECOND);
        for (destination, dropped) in destinations.iter().zip(&mut dropped).take(second + 1) {
            match forward(network, ITR, destination.eid) {
                Some(locator) => assert_eq!(locator, host(destination.router), "at {second} s"),
                None => dropped.push(second),
            }
        }
    }
    dropped
}

#[test]
fn a_cover_its_hole_and_a_plain_site_stay_reachable_across_a_ttl_expiry() {
    let ttl = 60 * TTL_MINUTES as usize;
    for resolver in RESOLVERS {
        let dropped = ping(&mut model_sites("", resolver), [COVER, HOLE, PLAIN], ttl + 120);
        assert!(dropped[0].iter().any(|&second| second >= ttl), "no entry has expired");
        for seconds in dropped {
            // A packet that misses the cache is lost, at the start and at the expiry.
            assert!(seconds.len() <= 2, "{seconds:?}");
            assert!(seconds.iter().all(|second| second % ttl < 5), "{seconds:?}");
        }
    }
}

/// This is what happens with Open Overlay Router, and it shows that the model can fail.
#[test]
fn a_narrowed_cover_fails_its_probes() {
    let [dropped] = ping(&mut model_sites(NARROW, RESOLVERS[0]), [COVER], 120);
    assert!((80..120).all(|second| dropped.contains(&second)), "{dropped:?}");
    assert!(!dropped.contains(&20), "{dropped:?}");
}

#[test]
fn our_own_etr_passes_the_probes_of_a_narrowed_cover() {
    let sites = [COVER, HOLE].map(|site| site_with_etr(site.router, site.prefix)).concat();
    let mut network = tree(NARROW, &(sites + &site(ITR, ITR_PREFIX)));
    add_router(&mut network, ITR, ITR_PREFIX, RESOLVERS[0]);
    assert_eq!(ping(&mut network, [COVER], 300), [[0]]);
}

#[test]
fn twenty_itrs_are_answered_by_an_etr_that_replies_once_in_three_seconds() {
    let itrs = 100..120;
    let own_prefix = |itr: u8| format!("10.{itr}.0.0/24");
    let eid = |itr: u8| format!("10.3.0.{itr}");
    for resolver in RESOLVERS {
        // The ITRs ask all at once, or one after another for four seconds.
        for (spacing, most_requests) in [(Duration::ZERO, 1), (SECOND / 5, 2)] {
            let sites: String = itrs.clone().map(|itr| site(itr, &own_prefix(itr))).collect();
            let mut network = tree("", &(sites + &site(PLAIN.router, PLAIN.prefix)));
            add_router(&mut network, PLAIN.router, PLAIN.prefix, resolver);
            for itr in itrs.clone() {
                add_router(&mut network, itr, &own_prefix(itr), resolver);
            }
            network.run_for(SECOND);
            for itr in itrs.clone() {
                assert_eq!(forward(&mut network, itr, &eid(itr)), None);
                network.run_for(spacing);
            }
            network.run_for(SECOND / 2);
            for itr in itrs.clone() {
                assert_eq!(
                    forward(&mut network, itr, &eid(itr)),
                    Some(host(PLAIN.router)),
                    "{itr}"
                );
            }

            let requests = network
                .with(host(PLAIN.router), |etr: &mut ModelRouter, _, _| etr.requests_received())
                .unwrap();
            assert!(requests <= most_requests, "{requests}");
        }
    }
}
