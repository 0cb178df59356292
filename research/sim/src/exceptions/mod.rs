//! What exception records save an ITR, for each threshold H.
//!
//! [`run`] sends one stream of packets through an ITR for each threshold. The replies come from
//! the function that lisp-tree's servers use, and arrive at once.

mod present;
mod router;

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use eid_tree::PrefixMap;
use rayon::prelude::*;
use serde::Serialize;
use zonegen::import::Route;

use self::router::Router;
use crate::feed::Feed;
use crate::results::{TableUse, TrafficUse};
use crate::simulation::read_table;
use crate::world::World;
use crate::{Error, Options};

/// Ten idle times. Unlike a resolver's, an ITR's cache is warm after one.
const DEFAULT_DURATION: Duration = Duration::from_secs(1800);

/// A whole study, and its JSON. `Display` gives its tables for a terminal.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Results {
    /// The seed of every random choice.
    pub seed: u64,
    /// The prefixes.
    pub table: TableUse,
    /// The packets.
    pub traffic: TrafficUse,
    /// How many prefixes without holes it takes to cover the table.
    pub scopes: u64,
    /// The nested prefixes, by family and length.
    pub holes: Vec<Holes>,
    /// Replies that give the holes' locators where they can, as a Map-Server's do.
    pub with_locators: Vec<Outcome>,
    /// Replies that mark every hole Send-Map-Request, as a resolver's do.
    pub re_request: Vec<Outcome>,
    #[serde(skip)]
    warnings: Vec<String>,
}

/// The prefixes of one length that lie inside another.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Holes {
    /// 4 or 6.
    pub ip_version: u8,
    /// Their length.
    pub length: u8,
    /// How many there are. Each is a hole to lisp-tree.
    pub nested: u64,
    /// How many lie inside a prefix of another origin, which is what the paper counts.
    pub other_origin: u64,
}

/// One ITR's results.
#[derive(Clone, Debug, Default, Serialize)]
#[non_exhaustive]
pub struct Outcome {
    /// H.
    pub threshold: u8,
    /// The Map-Requests that it sent.
    pub requests: u64,
    /// The records in all replies.
    pub records: u64,
    /// The replies in each of the paper's four cases.
    pub cases: [u64; 4],
    /// The most records in its cache at once.
    pub max_entries: u64,
    /// The mean of its records over the run.
    pub mean_entries: f64,
    /// Packets that its cache would have sent to the wrong site, or nowhere.
    pub misdirected: u64,
}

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
    (0..).zip(&world.sites).for_each(|(number, site)| _ = sites.insert(site.prefix, number));

    let thresholds: BTreeSet<u8> = thresholds.iter().copied().collect();
    let kinds = [true, false].into_iter().flat_map(|it| thresholds.iter().map(move |&h| (h, it)));
    let router = |(threshold, known)| Router::new(&world, &sites, threshold, known, options);
    let mut routers: Vec<_> = kinds.map(router).collect();
    let feed = Feed::new(&world, options)?;
    let traffic = feed.drain(&world.scopes, progress, |batch| {
        routers.par_iter_mut().with_max_len(1).for_each(|router| router.forward(batch));
        Ok(())
    })?;

    let mut with_locators: Vec<_> = routers.into_iter().map(Router::finish).collect();
    Ok(Results {
        seed: options.seed,
        table: usage,
        warnings: [table.warnings(), &traffic.warnings()].concat(),
        traffic,
        scopes: world.scopes.all().len() as u64,
        holes: count_holes(table.routes()),
        re_request: with_locators.split_off(thresholds.len()),
        with_locators,
    })
}

/// `routes` are sorted.
fn count_holes(routes: &[Route]) -> Vec<Holes> {
    let (mut counts, mut around) = (BTreeMap::new(), Vec::<&Route>::new());
    for route in routes {
        around.retain(|outer| outer.prefix.contains(route.prefix));
        if !around.is_empty() {
            let ip_version = if route.prefix.address().is_ipv4() { 4 } else { 6 };
            let length = route.prefix.length();
            let none = Holes { ip_version, length, ..Holes::default() };
            let holes = counts.entry((ip_version, length)).or_insert(none);
            holes.nested += 1;
            holes.other_origin += u64::from(around.iter().any(|it| it.origin != route.origin));
        }
        around.push(route);
    }
    counts.into_values().collect()
}
