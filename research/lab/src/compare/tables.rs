//! The tables of a comparison.

use lisp_tree_report::{Provenance, Table, number, percent};

use super::repeats::Repeats;
use super::runs::Run;

struct Column {
    heading: &'static str,
    value: fn(&Run) -> Option<f64>,
}

const LOOKUP_COLUMNS: [Column; 10] = [
    Column { heading: "failed", value: |run| Some(run.failed as f64) },
    Column { heading: "moved", value: |run| Some(run.moved? as f64) },
    Column { heading: "stale", value: |run| Some(run.stale? as f64) },
    Column { heading: "mean ms", value: |run| Some(run.latency_ms.non_empty()?.mean) },
    Column { heading: "median", value: |run| Some(run.latency_ms.non_empty()?.median) },
    Column { heading: "90%", value: |run| Some(run.latency_ms.non_empty()?.p90) },
    Column { heading: "99%", value: |run| Some(run.latency_ms.non_empty()?.p99) },
    Column { heading: "median stretch", value: |run| Some(run.stretch?.median) },
    Column { heading: "median hops", value: |run| Some(run.hops?.median) },
    Column { heading: "most hops", value: |run| Some(run.hops?.max) },
];

/// Leaves out the columns for which no run has a value.
pub(super) fn lookups(runs: &[Repeats<'_>], basis: &Provenance) -> Table {
    let has_values = |column: &&Column| runs.iter().any(|run| run.mean(column.value).runs > 0);
    let columns: Vec<_> = LOOKUP_COLUMNS.iter().filter(has_values).collect();
    let mut table = Table::new(["run"].into_iter().chain(columns.iter().map(|of| of.heading)));
    for run in runs {
        let cells = columns.iter().map(|column| run.mean(column.value).text(number));
        table.row([run.first().name.clone()].into_iter().chain(cells));
    }
    table.caption("Look-ups", basis)
}

pub(super) fn load(runs: &[Repeats<'_>], depth: usize, basis: &Provenance) -> Table {
    let headings = ["run", "messages", "bytes", "cache hits", "root queries"].map(String::from);
    let levels = (1..depth).map(|level| format!("level {level}"));
    let mut table = Table::new(headings.into_iter().chain(levels));
    for run in runs {
        let cells = [
            run.first().name.clone(),
            run.mean(|run| Some(run.messages? as f64)).text(number),
            run.mean(|run| Some(run.bytes? as f64)).text(number),
            run.mean(|run| run.cache_hit_rate).text(percent),
        ];
        table.row(cells.into_iter().chain((0..depth).map(|level| run.queries(level).text(number))));
    }
    table.caption("Load", basis)
}
