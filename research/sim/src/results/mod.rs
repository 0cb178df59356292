//! What a simulation found. These types are also its JSON.

mod facts;
mod figures;
mod parts;

use std::collections::BTreeMap;
use std::fmt;

use lisp_tree_report::{Figure, Page, Table, count, number, percent};
use serde::Serialize;

pub(crate) use self::facts::{SYNTHETIC_NOTICE, workload_facts, write_facts};
use self::figures::Figures;
pub use self::parts::{BufferUse, CacheUse, Level, Outcome, TableUse, TrafficUse};
pub(crate) use self::parts::{NodeUse, summary};
use crate::System;

/// A whole run. `Display` gives its tables for a terminal.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Results {
    /// The seed of every random choice.
    pub seed: u64,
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
        let figures = self.figures();
        let mut page = Page::new("LISP mapping systems, simulated");
        if let Some(label) = self.synthetic_label() {
            page = page.notice(&format!("{label}: {SYNTHETIC_NOTICE}"));
        }
        page = page.facts(self.facts()).heading("Look-ups").paragraph(
            "Stretch is a look-up's latency over the round trip between ITR and ETR. \
             Hops are the messages in a row, the reply included.",
        );
        page = figures.lookup_figures().into_iter().fold(page.table(&self.lookups()), Page::figure);
        page = page.heading("Load and state").paragraph(
            "Load is the requests that a node received; its mean is over the nodes that were asked. \
             Side queries come on top: they fetch the width of a delegation that is no multiple \
             of four bits. \
             State is the delegations, routes, fingers or mappings that a node holds.",
        );
        page = figures.level_figures().into_iter().fold(page, Page::figure).table(&self.levels());
        page = page.heading("The ITR").table(&self.itrs());
        page = figures.cache_figures().into_iter().fold(page, Page::figure);
        match figures.tree_figure() {
            Some(tree) => page.heading("The tree").figure(tree),
            None => page,
        }
    }

    /// The CDF of map-stretch, the paper's central figure.
    pub fn stretch_figure(&self) -> Figure {
        self.figures().stretch_figure()
    }

    fn figures(&self) -> Figures<'_> {
        let traffic = self.synthetic_label().unwrap_or(&self.traffic.source);
        let packets = count(self.traffic.packets);
        let prefixes = count(self.table.prefixes);
        let note = format!("{traffic}: {packets} packets, {prefixes} prefixes");
        Figures::new(&self.systems, self.traffic.seconds, note)
    }

    /// Faults in the traffic that limit what the results show.
    pub fn warnings(&self) -> Vec<String> {
        self.traffic.warnings()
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

    fn lookups(&self) -> Table {
        let mut table = Table::new([
            "system",
            "look-ups",
            "root load",
            "mean ms",
            "p99 ms",
            "median stretch",
            "stretch = 2",
            "median hops",
            "max hops",
        ]);
        for (system, outcome) in &self.systems {
            let latency = outcome.latency_ms.summary();
            let hops = outcome.hops.summary();
            let measured = |text: String| if hops.count == 0 { "-".to_owned() } else { text };
            let failed = match outcome.failed {
                0 => String::new(),
                failed => format!(" ({} failed)", count(failed)),
            };
            table.row([
                system.to_string(),
                count(outcome.lookups) + &failed,
                count(outcome.root_load),
                measured(number(latency.mean)),
                measured(number(latency.p99)),
                measured(number(outcome.stretch.summary().median)),
                measured(percent(outcome.stretch_2_share)),
                measured(number(hops.median)),
                measured(number(hops.max)),
            ]);
        }
        table
    }

    fn itrs(&self) -> Table {
        let mut table = Table::new([
            "system",
            "misses",
            "miss rate",
            "max cache",
            "max in flight",
            "buffered",
            "dropped",
            "max buffer bytes",
        ]);
        for (system, outcome) in &self.systems {
            let cache = &outcome.cache;
            let buffer = &outcome.buffer;
            let first = [system.to_string(), count(cache.misses), percent(cache.miss_rate)];
            let counts = [
                cache.max_entries,
                cache.max_in_flight,
                buffer.buffered,
                buffer.dropped,
                buffer.max_bytes,
            ];
            table.row(first.into_iter().chain(counts.map(count)));
        }
        table
    }

    fn levels(&self) -> Table {
        let mut table = Table::new([
            "system",
            "level",
            "role",
            "nodes",
            "asked",
            "mean load",
            "max load",
            "side queries",
            "mean state",
            "max state",
        ]);
        for (system, outcome) in &self.systems {
            for (depth, level) in outcome.levels.iter().enumerate() {
                let load = level.node_load.summary();
                let state = level.state.summary();
                table.row([
                    if depth == 0 { system.to_string() } else { String::new() },
                    depth.to_string(),
                    level.name.clone(),
                    count(level.nodes),
                    count(load.count),
                    number(load.mean),
                    number(load.max),
                    count(level.side_queries),
                    number(state.mean),
                    number(state.max),
                ]);
            }
        }
        table
    }
}

impl fmt::Display for Results {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write_facts(f, self.facts())?;
        write!(f, "\n{}\n{}\n{}", self.lookups(), self.itrs(), self.levels())
    }
}
