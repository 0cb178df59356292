//! The study's results. These types are also its JSON.

use std::collections::BTreeMap;
use std::fmt;

use lisp_tree_report::{Distribution, Page, Provenance, Study};
use serde::{Serialize, Serializer};

use super::page::Runs;
use crate::results::summary;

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
    pub(super) const ALL: [Self; 6] =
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
    /// What was measured, modelled or fitted.
    pub basis: Provenance,
    /// Where the delays came from.
    pub latency: String,
    /// Always true: the joins are made up.
    pub synthetic: bool,
    /// Among how many routers each finger was chosen.
    pub candidates: usize,
    /// After each round, how far the coordinates' estimates were off.
    pub coordinate_errors: Vec<CoordinateError>,
    /// The network of the latency source's points, then the generated ones from the smallest.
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
    /// Joins that found the replication list full. The distributions leave them out.
    pub refused: u64,
}

/// What one join, or a part of it, took.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(super) struct Cost {
    pub(super) ms: f32,
    pub(super) messages: usize,
}

impl Cost {
    pub(super) fn add(&mut self, ms: f32, messages: usize) {
        self.ms += ms;
        self.messages += messages;
    }
}

impl Outcome {
    pub(super) fn record(&mut self, startup: Cost, replication: Cost) {
        self.startup_ms.record(startup.ms.into());
        self.replication_ms.record(replication.ms.into());
        self.messages.record((startup.messages + replication.messages) as f64);
    }
}

impl Results {
    /// The results as one page.
    pub fn page(&self) -> Page {
        Self::page_of(std::slice::from_ref(self))
    }
}

impl Study for Results {
    fn page_of(runs: &[Self]) -> Page {
        Runs(runs).page()
    }
}

impl fmt::Display for Results {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.page().text())
    }
}
