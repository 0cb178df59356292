//! The study's results. These types are also its JSON.

use std::fmt;

use lisp_tree_report::{Page, Provenance, Study};
use serde::Serialize;

use super::page::Runs;
use crate::results::{TableUse, TrafficUse};

/// A whole study, and its JSON. `Display` gives its tables for a terminal.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Results {
    /// The seed of every random choice.
    pub seed: u64,
    /// What was measured, modelled or fitted.
    pub basis: Provenance,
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
    pub(super) warnings: Vec<String>,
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
    /// The threshold H: the most exception records in one reply.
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

impl Results {
    /// Faults in the table or the traffic that limit what the results show.
    pub fn warnings(&self) -> &[String] {
        &self.warnings
    }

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
