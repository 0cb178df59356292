//! The tables of look-ups, of the ITR, and of each level.

use lisp_tree_report::{Basis, Provenance, Table, number, percent};

use super::outcomes::Outcomes;
use super::parts::Level;

/// The numbers that the traffic decides.
pub(super) const DEMAND: &str =
    "look-ups, and the loads that grow with them, as at the recursive root";

/// `demand` is the basis of the numbers that the traffic decides.
pub(super) fn lookups(systems: &[Outcomes<'_>], demand: Basis) -> Table {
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
    for outcomes in systems {
        let mut lookups = outcomes.count(|outcome| outcome.lookups).text(number);
        let failed = outcomes.count(|outcome| outcome.failed);
        if failed.mean > 0.0 {
            lookups += &format!(" ({} failed)", failed.text(number));
        }
        let stretch_2 = outcomes
            .mean(|outcome| (outcome.stretch.count() > 0).then_some(outcome.stretch_2_share));
        table.row([
            outcomes.system.to_string(),
            lookups,
            outcomes.count(|outcome| outcome.root_load).text(number),
            outcomes.statistic(|outcome| &outcome.latency_ms, |ms| ms.mean).text(number),
            outcomes.statistic(|outcome| &outcome.latency_ms, |ms| ms.p99).text(number),
            outcomes.statistic(|outcome| &outcome.stretch, |stretch| stretch.median).text(number),
            stretch_2.text(percent),
            outcomes.statistic(|outcome| &outcome.hops, |hops| hops.median).text(number),
            outcomes.statistic(|outcome| &outcome.hops, |hops| hops.max).text(number),
        ]);
    }
    let basis =
        Provenance::new(Basis::Modelled, "latency, stretch, hops, and the iterative root's load")
            .and(demand, DEMAND);
    table.caption("Look-ups", &basis)
}

pub(super) fn itrs(systems: &[Outcomes<'_>], demand: Basis) -> Table {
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
    for outcomes in systems {
        table.row([
            outcomes.system.to_string(),
            outcomes.count(|outcome| outcome.cache.misses).text(number),
            outcomes.mean(|outcome| Some(outcome.cache.miss_rate)).text(percent),
            outcomes.count(|outcome| outcome.cache.max_entries).text(number),
            outcomes.count(|outcome| outcome.cache.max_in_flight).text(number),
            outcomes.count(|outcome| outcome.buffer.buffered).text(number),
            outcomes.count(|outcome| outcome.buffer.dropped).text(number),
            outcomes.count(|outcome| outcome.buffer.max_bytes).text(number),
        ]);
    }
    let basis = Provenance::new(Basis::Modelled, "requests in flight, and the buffer")
        .and(demand, "misses and cache size");
    table.caption("The ITR", &basis)
}

/// A column of the table of levels.
struct Column {
    heading: &'static str,
    value: fn(&Level) -> f64,
}

const LEVEL_COLUMNS: [Column; 7] = [
    Column { heading: "nodes", value: |level| level.nodes as f64 },
    Column { heading: "asked", value: |level| level.node_load.count() as f64 },
    Column { heading: "mean load", value: |level| level.node_load.summary().mean },
    Column { heading: "max load", value: |level| level.node_load.summary().max },
    Column { heading: "side queries", value: |level| level.side_queries as f64 },
    Column { heading: "mean state", value: |level| level.state.summary().mean },
    Column { heading: "max state", value: |level| level.state.summary().max },
];

pub(super) fn levels(systems: &[Outcomes<'_>], demand: Basis) -> Table {
    let headings = LEVEL_COLUMNS.map(|column| column.heading);
    let mut table = Table::new(["system", "level", "role"].into_iter().chain(headings));
    for outcomes in systems {
        for (depth, level) in outcomes.first().levels.iter().enumerate() {
            let system = if depth == 0 { outcomes.system.to_string() } else { String::new() };
            let cells =
                LEVEL_COLUMNS.map(|column| outcomes.at_level(depth, column.value).text(number));
            table.row([system, depth.to_string(), level.name.clone()].into_iter().chain(cells));
        }
    }
    let basis = Provenance::new(Basis::Modelled, "state, and how load is spread");
    table.caption("Levels", &basis.and(demand, "the look-ups that make the load"))
}
