//! The study's results: as JSON, as text and as a page.

use std::fmt;

use lisp_tree_report::{Axis, Bars, Figure, Page, Table, count, number};
use serde::Serialize;

use crate::results::{SYNTHETIC_NOTICE, TableUse, TrafficUse, workload_facts, write_facts};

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
        let mut page = Page::new("Exception records, simulated");
        if self.traffic.synthetic {
            page = page.notice(&format!("Synthetic traffic: {SYNTHETIC_NOTICE}"));
        }
        page.facts(self.facts())
            .heading("The ITR")
            .paragraph(
                "A reply has a covering record and at most H more for its holes. A Map-Server \
                 gives their locators; a resolver marks them to be requested again.",
            )
            .figure(
                self.by_threshold("Map-Requests", "requests", |outcome| outcome.requests as f64),
            )
            .figure(self.by_threshold("Mean cache size", "records", |outcome| outcome.mean_entries))
            .table(&self.outcomes())
            .heading("Holes")
            .figure(self.holes_figure())
            .table(&self.holes())
    }

    fn facts(&self) -> Vec<(&'static str, String)> {
        let nested = count(self.holes.iter().map(|holes| holes.nested).sum());
        let other = count(self.holes.iter().map(|holes| holes.other_origin).sum());
        let holes = format!(
            "{nested}, of which {other} under another origin; narrowing makes {} prefixes of the table",
            count(self.scopes)
        );
        let own = [("Holes", holes), ("Seed", self.seed.to_string())];
        workload_facts(&self.table, &self.traffic).into_iter().chain(own).collect()
    }

    fn kinds(&self) -> [(&'static str, &[Outcome]); 2] {
        [("with locators", &self.with_locators), ("re-request", &self.re_request)]
    }

    fn outcomes(&self) -> Table {
        let first = ["holes come", "H", "requests", "mean cache", "max cache", "records/reply"];
        let cases = ["case 1", "case 2", "case 3", "case 4", "misdirected"];
        let mut table = Table::new(first.into_iter().chain(cases));
        for (kind, outcomes) in self.kinds() {
            for outcome in outcomes {
                let first = [
                    kind.to_owned(),
                    outcome.threshold.to_string(),
                    count(outcome.requests),
                    number(outcome.mean_entries),
                    count(outcome.max_entries),
                    number(outcome.records as f64 / outcome.requests as f64),
                ];
                table.row(
                    first
                        .into_iter()
                        .chain(outcome.cases.map(count))
                        .chain([count(outcome.misdirected)]),
                );
            }
        }
        table
    }

    fn holes(&self) -> Table {
        let mut table = Table::new(["length", "holes", "under another origin"]);
        for holes in &self.holes {
            let length = format!("IPv{} /{}", holes.ip_version, holes.length);
            table.row([length, count(holes.nested), count(holes.other_origin)]);
        }
        table
    }

    fn by_threshold(&self, title: &str, unit: &str, value: fn(&Outcome) -> f64) -> Figure {
        let thresholds = self.re_request.iter().map(|outcome| format!("H={}", outcome.threshold));
        let add =
            |bars: Bars, (kind, all): (_, &[Outcome])| bars.series(kind, all.iter().map(value));
        let bars = Bars::new(title, Axis::linear(unit), thresholds);
        self.kinds().into_iter().fold(bars, add).draw().note(&self.traffic.source)
    }

    /// The paper's figure 4, for the family that has the most holes.
    fn holes_figure(&self) -> Figure {
        let families = self.holes.chunk_by(|a, b| a.ip_version == b.ip_version);
        let total = |family: &&[Holes]| family.iter().map(|holes| holes.nested).sum::<u64>();
        let holes = families.max_by_key(total).unwrap_or_default();
        let title =
            format!("IPv{} holes by length", holes.first().map_or(4, |group| group.ip_version));
        Bars::new(&title, Axis::log("prefixes"), holes.iter().map(|group| group.length.to_string()))
            .series("all", holes.iter().map(|group| group.nested as f64))
            .series("under another origin", holes.iter().map(|group| group.other_origin as f64))
            .draw()
            .note(&self.table.source)
    }
}

impl fmt::Display for Results {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write_facts(f, self.facts())?;
        write!(f, "\n{}\n{}", self.outcomes(), self.holes())
    }
}
