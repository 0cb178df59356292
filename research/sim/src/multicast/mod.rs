//! How fast a router joins a multicast group.
//!
//! [`run`] compares LISP-TREE's Map-Server with a mapping system that the routers form among
//! themselves: Chord, with proximity neighbour selection, a mapping router chosen near each
//! group's members, and Vivaldi coordinates. Every router joins one group, one after another.

mod joins;
mod network;
mod overlay;
mod present;
mod vivaldi;

use std::collections::BTreeMap;
use std::path::PathBuf;

use lisp_tree_report::Distribution;
use rayon::prelude::*;
use serde::{Serialize, Serializer};

use self::joins::Joins;
use self::network::Network;
use self::overlay::{Overlay, Selection};
use crate::Error;
use crate::chord::Ring;
use crate::latency::Latency;
use crate::results::summary;

const MOST_ROUTERS: u32 = 200_000;

/// What to simulate. The default is the paper's study, on built-in cities.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Options {
    /// The seed of every random choice.
    pub seed: u64,
    /// As [`crate::Options::latency`].
    pub latency: Option<PathBuf>,
    /// As [`crate::Options::places`].
    pub places: Option<PathBuf>,
    /// The sizes of the generated networks.
    pub routers: Vec<u32>,
    /// Exponents of the groups' popularity. Every network takes the first, and the largest all.
    pub zipf: Vec<f64>,
    /// The number of groups. Without it, 10% of measured routers and 1% of generated ones.
    pub groups: Option<u32>,
    /// Among how many routers each finger is chosen.
    pub candidates: usize,
    /// How often each router measures its time to the others to find its coordinates.
    pub rounds: usize,
}

impl Default for Options {
    fn default() -> Self {
        Self {
            seed: 1,
            latency: None,
            places: None,
            routers: vec![1000, 5000, 10_000, 50_000],
            zipf: vec![0.0, 1.0, 2.0],
            groups: None,
            candidates: 10,
            rounds: 10,
        }
    }
}

/// A way to keep groups' members.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[non_exhaustive]
pub enum System {
    /// The group's successor on a Chord ring keeps them.
    Chord,
    /// As `Chord`, with proximity neighbour selection.
    Pns,
    /// As `Pns`, with mapping router selection by probing the members.
    Mrs,
    /// As `Mrs`, with coordinate-based latency estimation in place of probes.
    Cle,
    /// A Map-Server keeps them, and the router knows which.
    Tree,
    /// As `Tree`, after an iterative walk of three levels with nothing cached.
    TreeCold,
}

impl System {
    const ALL: [Self; 6] =
        [Self::Chord, Self::Pns, Self::Mrs, Self::Cle, Self::Tree, Self::TreeCold];

    /// Its name in results.
    pub const fn name(self) -> &'static str {
        match self {
            Self::Chord => "chord",
            Self::Pns => "chord+pns",
            Self::Mrs => "chord+pns+mrs",
            Self::Cle => "chord+pns+mrs+cle",
            Self::Tree => "tree",
            Self::TreeCold => "tree-cold",
        }
    }
}

impl Serialize for System {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_str(self.name())
    }
}

/// A whole study, and its JSON. `Display` gives its table for a terminal.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Results {
    /// The seed of every random choice.
    pub seed: u64,
    /// Where the delays came from.
    pub latency: String,
    /// Always true: the joins are made up.
    pub synthetic: bool,
    /// Among how many routers each finger was chosen.
    pub candidates: usize,
    /// After each round, how far the coordinates' estimates were off.
    pub coordinate_errors: Vec<CoordinateError>,
    /// The measured network, then the generated ones from the smallest.
    pub cases: Vec<Case>,
}

/// The error of estimated round-trip times, as a share of the measured ones.
#[derive(Clone, Copy, Debug, Serialize)]
#[non_exhaustive]
pub struct CoordinateError {
    /// The mean over pairs of routers.
    pub mean: f64,
    /// The median.
    pub median: f64,
}

/// One network with one sequence of joins.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Case {
    /// Whether the routers have drawn coordinates, rather than being the latency source's points.
    pub generated: bool,
    /// How many routers there are, and so joins.
    pub routers: u32,
    /// How many groups they choose from.
    pub groups: u32,
    /// The exponent of the groups' popularity.
    pub zipf: f64,
    /// The mean number of members that a join is announced to, which is the same in all systems.
    pub notifications: f64,
    /// Each system's results.
    pub systems: BTreeMap<System, Outcome>,
}

/// One system's results, with a sample for each join.
#[derive(Clone, Debug, Default, Serialize)]
#[non_exhaustive]
pub struct Outcome {
    /// From the join until the last member knows of it.
    #[serde(serialize_with = "summary")]
    pub startup_ms: Distribution,
    /// The time to look for a better mapping router, and to announce one that is found.
    #[serde(serialize_with = "summary")]
    pub replication_ms: Distribution,
    /// Control messages, without the notifications.
    #[serde(serialize_with = "summary")]
    pub messages: Distribution,
}

/// What one join, or a part of it, took.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
struct Cost {
    ms: f32,
    messages: usize,
}

impl Cost {
    fn add(&mut self, ms: f32, messages: usize) {
        self.ms += ms;
        self.messages += messages;
    }
}

impl Outcome {
    fn record(&mut self, startup: Cost, replication: Cost) {
        self.startup_ms.record(startup.ms.into());
        self.replication_ms.record(replication.ms.into());
        self.messages.record((startup.messages + replication.messages) as f64);
    }
}

/// Runs the study on all cores.
pub fn run(options: &Options) -> Result<Results, Error> {
    options.check()?;
    let (latency, places) = (options.latency.clone(), options.places.clone());
    let latency = Latency::load(&crate::Options { latency, places, ..Default::default() })?;
    let (coordinates, coordinate_errors) = vivaldi::embed(&latency, options.rounds, options.seed);
    let mut sizes = options.routers.clone();
    sizes.sort_unstable();
    sizes.dedup();
    let measured = Network::measured(&latency, &coordinates, options.seed);
    let mut cases = cases_of(&measured, &options.zipf[..1], options);
    for &size in &sizes {
        let exponents = if Some(&size) == sizes.last() { options.zipf.len() } else { 1 };
        let network = Network::generated(size, &coordinates, options.seed);
        cases.extend(cases_of(&network, &options.zipf[..exponents], options));
    }
    Ok(Results {
        seed: options.seed,
        latency: latency.description.clone(),
        synthetic: true,
        candidates: options.candidates,
        coordinate_errors,
        cases,
    })
}

fn cases_of(network: &Network, exponents: &[f64], options: &Options) -> Vec<Case> {
    let (routers, generated) = (network.size(), network.is_generated());
    let groups = options.groups.unwrap_or(routers.div_ceil(if generated { 100 } else { 10 }));
    let plain = Ring::of_ids(network.ids.clone(), 128);
    let near = plain.near(options.candidates, |a, b| network.one_way(a, b));
    let case = |&zipf: &f64| {
        let joins = Joins::new(network, groups, zipf, options.seed);
        let on = |ring, selection| Overlay::new(network, ring, selection).run(&joins);
        let outcome = |system| match system {
            System::Chord => on(&plain, None),
            System::Pns => on(&near, None),
            System::Mrs => on(&near, Some(Selection::Probes)),
            System::Cle => on(&near, Some(Selection::Coordinates)),
            System::Tree | System::TreeCold => joins.in_tree(network, system == System::TreeCold),
        };
        let systems = System::ALL.into_par_iter().map(|it| (it, outcome(it))).collect();
        Case { generated, routers, groups, zipf, notifications: joins.mean_members(), systems }
    };
    exponents.iter().map(case).collect()
}

impl Options {
    fn check(&self) -> Result<(), Error> {
        let problem = if self.routers.iter().any(|size| !(2..=MOST_ROUTERS).contains(size)) {
            format!("a network has 2 to {MOST_ROUTERS} routers")
        } else if self.groups.is_some_and(|groups| !(1..=MOST_ROUTERS).contains(&groups)) {
            format!("there can be 1 to {MOST_ROUTERS} groups")
        } else if self.zipf.is_empty() || self.zipf.iter().any(|it| !(0.0..=10.0).contains(it)) {
            "Zipf's exponent lies from 0 to 10".to_owned()
        } else if !(1..=1000).contains(&self.candidates) {
            "a finger has 1 to 1000 candidates".to_owned()
        } else if !(1..=1000).contains(&self.rounds) {
            "coordinates take 1 to 1000 rounds".to_owned()
        } else {
            return Ok(());
        };
        Err(Error::Options(problem))
    }
}
