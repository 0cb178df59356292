//! Results as text and tables, for the terminal and the page.

mod figures;

use std::fmt;

use lisp_tree_report::{Page, Table, count, number, percent, printable};

use crate::Results;
use crate::results::{TableUse, TrafficUse};

pub(crate) const SYNTHETIC_NOTICE: &str = "these results describe a model, not a network.";

impl Results {
    /// The results as one page, with the paper's figures.
    pub fn page(&self) -> Page {
        let mut page = Page::new("LISP mapping systems, simulated");
        if let Some(label) = self.synthetic_label() {
            page = page.notice(&format!("{label}: {SYNTHETIC_NOTICE}"));
        }
        page = page.facts(self.facts()).heading("Look-ups").paragraph(
            "Stretch is a look-up's latency over the round trip between ITR and ETR. \
             Hops are the messages in a row, the reply included.",
        );
        page = self.lookup_figures().into_iter().fold(page.table(&self.lookups()), Page::figure);
        page = page.heading("Load and state").paragraph(
            "Load is the requests that a node received; its mean is over the nodes that were asked. \
             Side queries come on top: they fetch the width of a delegation that is no multiple \
             of four bits. \
             State is the delegations, routes, fingers or mappings that a node holds.",
        );
        page = self.level_figures().into_iter().fold(page, Page::figure).table(&self.levels());
        page = page.heading("The ITR").table(&self.itrs());
        page = self.cache_figures().into_iter().fold(page, Page::figure);
        match self.tree_figure() {
            Some(tree) => page.heading("The tree").figure(tree),
            None => page,
        }
    }

    /// What makes these results less than they seem.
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
            let (latency, hops) = (outcome.latency_ms.summary(), outcome.hops.summary());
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
            let (cache, buffer) = (&outcome.cache, &outcome.buffer);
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
                let (load, state) = (level.node_load.summary(), level.state.summary());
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

impl TrafficUse {
    pub(crate) fn warnings(&self) -> Vec<String> {
        let TrafficUse { packets, unmapped, .. } = *self;
        let mut warnings = Vec::new();
        if packets == 0 {
            warnings.push("the traffic has no IP packets".to_owned());
        } else if unmapped > packets / 2 {
            let share = percent(unmapped as f64 / packets as f64);
            warnings.push(format!(
                "{share} of the packets go to no site; give a --table that covers the trace"
            ));
        }
        warnings
    }
}

pub(crate) fn workload_facts(
    table: &TableUse,
    traffic: &TrafficUse,
) -> [(&'static str, String); 3] {
    let remarks = |remarks: &[(u64, &str)]| -> String {
        let some = remarks.iter().filter(|remark| remark.0 > 0);
        some.map(|&(many, what)| format!(", {} {what}", count(many))).collect()
    };
    let filtered = remarks(&[(table.more_specifics_filtered, "more-specifics left out")]);
    let odd = remarks(&[
        (traffic.unmapped, "to no site and left out"),
        (traffic.not_ip, "other frames skipped"),
        (traffic.out_of_order, "out of order"),
    ]);
    let (unit, seconds) = time_unit(traffic.seconds);
    let packets = format!(
        "{} in {} {unit}, to {} prefixes in {} /8s{odd}",
        count(traffic.packets),
        number(traffic.seconds / seconds),
        count(traffic.prefixes_touched),
        count(traffic.slash8s_touched),
    );
    [
        ("Prefixes", format!("{}: {}{filtered}", table.source, count(table.prefixes))),
        ("Traffic", traffic.source.clone()),
        ("Packets", packets),
    ]
}

/// The unit in which a span reads best, and its seconds.
fn time_unit(seconds: f64) -> (&'static str, f64) {
    let units = [("hours", 3600.0), ("minutes", 60.0)];
    units.into_iter().find(|unit| seconds >= 2.0 * unit.1).unwrap_or(("seconds", 1.0))
}

/// A run's inputs, a line each.
pub(crate) fn write_facts(
    f: &mut fmt::Formatter<'_>,
    facts: impl IntoIterator<Item = (&'static str, String)>,
) -> fmt::Result {
    facts.into_iter().try_for_each(|(name, fact)| writeln!(f, "{name:<9} {}", printable(&fact)))
}

impl fmt::Display for Results {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write_facts(f, self.facts())?;
        write!(f, "\n{}\n{}\n{}", self.lookups(), self.itrs(), self.levels())
    }
}
