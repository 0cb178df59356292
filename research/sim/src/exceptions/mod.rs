//! What exception records save an ITR, for each threshold H.
//!
//! [`run`] sends one stream of packets through an ITR for each threshold. The replies come from
//! the function that lisp-tree's servers use, and arrive at once.

mod page;
mod results;
mod router;

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use eid_tree::PrefixMap;
use lisp_tree_report::{Basis, Provenance};
use rayon::prelude::*;

use zonegen::import::Route;

pub use self::results::{Holes, Outcome, Results};
use self::router::Router;
use crate::feed::Feed;

use crate::simulation::read_table;
use crate::world::World;
use crate::{Error, Options};

/// Ten idle times. Unlike a resolver's, an ITR's cache is warm after one.
const DEFAULT_DURATION: Duration = Duration::from_secs(1800);

/// Runs the study on all cores, with the table, the traffic and the idle time of `options`.
///
/// `progress` gets the number of packets so far, and the most that there will be if that is known.
pub fn run(
    options: &Options,
    thresholds: &[u8],
    progress: impl FnMut(u64, Option<u64>) + Send,
) -> Result<Results, Error> {
    let endless = options.trace.is_none() && options.packets.is_none();
    let duration = options.duration.or(endless.then_some(DEFAULT_DURATION));
    let options = &Options { more_specifics: true, duration, ..options.clone() };
    let (table, usage) = read_table(options)?;
    let world = World::new(table.routes(), &[], options)?;
    let mut sites = PrefixMap::default();
    for (number, site) in (0..).zip(&world.sites) {
        sites.insert(site.prefix, number);
    }

    let thresholds: BTreeSet<u8> = thresholds.iter().copied().collect();
    let mut routers = Vec::new();
    for holes_are_known in [true, false] {
        for &threshold in &thresholds {
            routers.push(Router::new(&world, &sites, threshold, holes_are_known, options));
        }
    }
    let feed = Feed::new(&world, options)?;
    let traffic = feed.drain(&world.scopes, progress, |batch| {
        routers.par_iter_mut().with_max_len(1).for_each(|router| router.forward(batch));
        Ok(())
    })?;

    let mut with_locators: Vec<_> = routers.into_iter().map(Router::finish).collect();
    let basis = Provenance::new(usage.basis(), "the prefixes and their holes")
        .and(traffic.basis(), "the traffic")
        .and(Basis::Modelled, "requests, replies and cache");
    Ok(Results {
        seed: options.seed,
        basis,
        table: usage,
        warnings: [table.warnings(), &traffic.warnings()].concat(),
        traffic,
        scopes: world.scopes.all().len() as u64,
        holes: count_holes(table.routes()),
        re_request: with_locators.split_off(thresholds.len()),
        with_locators,
    })
}

/// Counts the nested prefixes among `routes`, which must be sorted.
fn count_holes(routes: &[Route]) -> Vec<Holes> {
    let mut counts = BTreeMap::new();
    let mut around = Vec::<&Route>::new();
    for route in routes {
        around.retain(|outer| outer.prefix.contains(route.prefix));
        if !around.is_empty() {
            let ip_version = if route.prefix.address().is_ipv4() { 4 } else { 6 };
            let length = route.prefix.length();
            let none = Holes { ip_version, length, ..Holes::default() };
            let holes = counts.entry((ip_version, length)).or_insert(none);
            holes.nested += 1;
            holes.other_origin +=
                u64::from(around.iter().any(|outer| outer.origin != route.origin));
        }
        around.push(route);
    }
    counts.into_values().collect()
}
