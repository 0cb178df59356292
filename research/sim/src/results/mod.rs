//! What a simulation found. These types are also its JSON.

mod facts;
mod figures;
mod outcomes;
mod parts;
mod tables;

use std::collections::BTreeMap;
use std::fmt;

use lisp_tree_report::{Basis, Figure, Page, Provenance, Study, count};
use serde::Serialize;

pub(crate) use self::facts::{SYNTHETIC_NOTICE, workload_facts};
use self::figures::Figures;
use self::outcomes::Outcomes;
pub use self::parts::{BufferUse, CacheUse, Level, Outcome, TableUse, TrafficUse};
pub(crate) use self::parts::{NodeUse, summary};
use crate::System;

/// A whole run. `Display` gives its tables for a terminal.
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
    /// Where the delays came from.
    pub latency: String,
    /// The ITR's own prefix and place.
    pub itr: String,
    /// Each system's results.
    pub systems: BTreeMap<System, Outcome>,
}

impl Results {
    /// The results as one page, with the paper's figures.
    pub fn page(&self) -> Page {
        Self::page_of(std::slice::from_ref(self))
    }

    /// The CDF of map-stretch, the paper's central figure.
    pub fn stretch_figure(&self) -> Figure {
        let systems = by_system(std::slice::from_ref(self));
        Figures::new(&systems, &self.traffic, &self.inputs(), 1).stretch_figure()
    }

    /// Faults in the traffic that limit what the results show.
    pub fn warnings(&self) -> Vec<String> {
        self.traffic.warnings()
    }

    /// The traffic and the prefixes in one line.
    fn inputs(&self) -> String {
        let traffic = self.synthetic_label().unwrap_or(&self.traffic.source);
        let packets = count(self.traffic.packets);
        let prefixes = count(self.table.prefixes);
        format!("{traffic}: {packets} packets, {prefixes} prefixes")
    }

    fn synthetic_label(&self) -> Option<&'static str> {
        match (self.traffic.synthetic, self.table.synthetic) {
            (true, true) => Some("Synthetic traffic and prefixes"),
            (true, false) => Some("Synthetic traffic"),
            (false, true) => Some("Synthetic prefixes"),
            (false, false) => None,
        }
    }

    fn facts(&self) -> impl Iterator<Item = (&'static str, String)> {
        let itr = format!("{}; seed {}", self.itr, self.seed);
        let own = [("Latency", self.latency.clone()), ("ITR", itr)];
        workload_facts(&self.table, &self.traffic).into_iter().chain(own)
    }
}

impl Study for Results {
    fn page_of(runs: &[Self]) -> Page {
        let first = &runs[0];
        let systems = by_system(runs);
        let demand = first.traffic.demand_basis();
        let figures = Figures::new(&systems, &first.traffic, &first.inputs(), runs.len());
        let mut page = Page::new("LISP mapping systems, simulated");
        if let Some(label) = first.synthetic_label() {
            page = page.notice(&format!("{label}: {SYNTHETIC_NOTICE}"));
        }
        page = page.facts(first.facts()).heading("Look-ups").paragraph(
            "Stretch is a look-up's latency over the round trip between ITR and ETR. \
             Hops are the messages in a row, the reply included.",
        );
        page = page.table(&tables::lookups(&systems, demand));
        page = figures.lookup_figures().into_iter().fold(page, Page::figure);
        page = page.heading("The ITR").table(&tables::itrs(&systems, demand));
        page = figures.cache_figures().into_iter().fold(page, Page::figure);
        page = page.heading("Load and state").paragraph(
            "Load is the requests that a node received; its mean is over the nodes that were asked. \
             Side queries come on top: they fetch the width of a delegation that is no multiple \
             of four bits. \
             State is the delegations, routes, fingers or mappings that a node holds.",
        );
        page = figures.level_figures().into_iter().fold(page, Page::figure);
        page = page.table(&tables::levels(&systems, demand));
        match figures.tree_figure() {
            Some(tree) => page.heading("The tree").figure(tree),
            None => page,
        }
    }
}

/// The basis of a whole run, whose delays have the basis `delays`.
pub(crate) fn provenance(table: &TableUse, traffic: &TrafficUse, delays: Basis) -> Provenance {
    Provenance::new(table.basis(), "the prefixes")
        .and(traffic.basis(), "the traffic")
        .and(delays, "the delays")
        .and(Basis::Modelled, "latency, stretch, hops, state, the buffer, and how load is spread")
        .and(traffic.demand_basis(), "misses and cache size")
        .and(traffic.demand_basis(), tables::DEMAND)
}

fn by_system(runs: &[Results]) -> Vec<Outcomes<'_>> {
    let outcomes = |system: &System| {
        Outcomes::new(*system, runs.iter().filter_map(|run| run.systems.get(system)).collect())
    };
    runs[0].systems.keys().map(outcomes).collect()
}

impl fmt::Display for Results {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.page().text())
    }
}
