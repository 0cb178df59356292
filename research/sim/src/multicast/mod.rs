//! How fast a router joins a multicast group.
//!
//! [`run`] compares LISP-TREE's Map-Server with a mapping system that the routers form among
//! themselves: Chord, with proximity neighbour selection, a mapping router chosen near each
//! group's members, and Vivaldi coordinates. Every router joins one group, one after another.

mod joins;
mod network;
mod options;
mod overlay;
mod page;
mod results;
mod tree;
mod vivaldi;

use std::collections::BTreeMap;

use rayon::prelude::*;

use self::joins::Joins;
use self::network::Network;
pub use self::options::Options;
use self::overlay::{Overlay, Selection};
pub use self::results::{Case, CoordinateError, Outcome, Results, System};
use crate::Error;
use crate::chord::Ring;
use crate::latency::Latency;

/// Runs the study on all cores.
pub fn run(options: &Options) -> Result<Results, Error> {
    options.check()?;
    let latency = Latency::load(&crate::Options {
        latency: options.latency.clone(),
        latency_unit: options.latency_unit,
        places: options.places.clone(),
        ..Default::default()
    })?;
    let (coordinates, coordinate_errors) = vivaldi::embed(&latency, options.rounds, options.seed);
    let mut sizes = options.routers.clone();
    sizes.sort_unstable();
    sizes.dedup();
    let measured = Network::measured(&latency, &coordinates, options.seed);
    let mut cases = cases_of(&measured, &options.zipf[..1], options)?;
    for &size in &sizes {
        let exponents = if Some(&size) == sizes.last() { options.zipf.len() } else { 1 };
        let network = Network::generated(size, &coordinates, options.seed);
        cases.extend(cases_of(&network, &options.zipf[..exponents], options)?);
    }
    Ok(Results {
        seed: options.seed,
        basis: page::join_basis().and(latency.basis, "the delays of the first network"),
        latency: latency.description.clone(),
        synthetic: true,
        candidates: options.candidates,
        coordinate_errors,
        cases,
    })
}

fn cases_of(network: &Network, exponents: &[f64], options: &Options) -> Result<Vec<Case>, Error> {
    let routers = network.size();
    let generated = network.is_generated();
    let groups = options.groups.unwrap_or(routers.div_ceil(if generated { 100 } else { 10 }));
    let plain = Ring::of_ids(network.ids.clone(), 128);
    let near = plain.near(options.candidates, |a, b| network.one_way(a, b));
    let case = |&zipf: &f64| {
        let joins = Joins::new(network, groups, zipf, options.seed);
        let overlays = [
            (System::Chord, Overlay::new(network, &plain, None)),
            (System::Pns, Overlay::new(network, &near, None)),
            (System::Mrs, Overlay::new(network, &near, Some(Selection::Probes))),
            (System::Cle, Overlay::new(network, &near, Some(Selection::Coordinates))),
        ];
        let mut systems: BTreeMap<_, _> =
            overlays.par_iter().map(|(system, overlay)| (*system, overlay.run(&joins))).collect();
        let trees = tree::run(network, &joins)?;
        systems.insert(System::Tree, trees.warm);
        systems.insert(System::TreeCold, trees.cold);
        Ok(Case { generated, routers, groups, zipf, notifications: joins.mean_members(), systems })
    };
    exponents.iter().map(case).collect()
}
