//! The study's tables and figures.

use lisp_tree_report::{
    Axis, Bars, Basis, Estimate, Figure, Page, Provenance, Table, count, number,
};

use super::results::{Holes, Outcome, Results};
use crate::results::{SYNTHETIC_NOTICE, workload_facts};

/// How a reply gives its holes.
struct Kind {
    name: &'static str,
    outcomes: fn(&Results) -> &[Outcome],
}

const KINDS: [Kind; 2] = [
    Kind { name: "with locators", outcomes: |run| &run.with_locators },
    Kind { name: "re-request", outcomes: |run| &run.re_request },
];

struct Column {
    heading: &'static str,
    value: fn(&Outcome) -> f64,
}

const COLUMNS: [Column; 9] = [
    Column { heading: "requests", value: |itr| itr.requests as f64 },
    Column { heading: "mean cache", value: |itr| itr.mean_entries },
    Column { heading: "max cache", value: |itr| itr.max_entries as f64 },
    Column { heading: "records/reply", value: |itr| itr.records as f64 / itr.requests as f64 },
    Column { heading: "case 1", value: |itr| itr.cases[0] as f64 },
    Column { heading: "case 2", value: |itr| itr.cases[1] as f64 },
    Column { heading: "case 3", value: |itr| itr.cases[2] as f64 },
    Column { heading: "case 4", value: |itr| itr.cases[3] as f64 },
    Column { heading: "misdirected", value: |itr| itr.misdirected as f64 },
];

/// Runs that differ only in their seed, and so have the same thresholds.
pub(super) struct Runs<'a>(pub(super) &'a [Results]);

impl Runs<'_> {
    pub(super) fn page(&self) -> Page {
        let mut page = Page::new("Exception records, simulated");
        if self.first().traffic.synthetic {
            page = page.notice(&format!("Synthetic traffic: {SYNTHETIC_NOTICE}"));
        }
        page.facts(self.facts())
            .heading("The ITR")
            .paragraph(
                "A reply has a covering record and at most H more for its holes. A Map-Server \
                 gives their locators; a resolver marks them to be requested again.",
            )
            .figure(self.by_threshold("Map-Requests", "requests", |itr| itr.requests as f64))
            .figure(self.by_threshold("Mean cache size", "records", |itr| itr.mean_entries))
            .table(&self.outcomes())
            .heading("Holes")
            .figure(self.holes_figure())
            .table(&self.holes())
    }

    fn first(&self) -> &Results {
        &self.0[0]
    }

    fn facts(&self) -> Vec<(&'static str, String)> {
        let Results { seed, table, traffic, scopes, holes, .. } = self.first();
        let nested = count(holes.iter().map(|holes| holes.nested).sum());
        let other = count(holes.iter().map(|holes| holes.other_origin).sum());
        let holes = format!(
            "{nested}, of which {other} under another origin; narrowing makes {} prefixes of the table",
            count(*scopes)
        );
        let own = [("Holes", holes), ("Seed", seed.to_string())];
        workload_facts(table, traffic).into_iter().chain(own).collect()
    }

    fn itr_basis(&self) -> Provenance {
        Provenance::new(Basis::Modelled, "requests, replies and cache")
            .and(self.first().traffic.basis(), "the traffic")
    }

    fn holes_basis(&self) -> Provenance {
        Provenance::new(self.first().table.basis(), "the holes of the table")
    }

    fn mean(&self, kind: &Kind, index: usize, value: fn(&Outcome) -> f64) -> Estimate {
        Estimate::of(self.0.iter().filter_map(|run| (kind.outcomes)(run).get(index)).map(value))
    }

    fn outcomes(&self) -> Table {
        let headings = COLUMNS.map(|column| column.heading);
        let mut table = Table::new(["holes come", "H"].into_iter().chain(headings));
        for kind in &KINDS {
            for (index, outcome) in (kind.outcomes)(self.first()).iter().enumerate() {
                let cells = COLUMNS.map(|column| self.mean(kind, index, column.value).text(number));
                let names = [kind.name.to_owned(), outcome.threshold.to_string()];
                table.row(names.into_iter().chain(cells));
            }
        }
        table.caption("The ITR", &self.itr_basis())
    }

    fn holes(&self) -> Table {
        let mut table = Table::new(["length", "holes", "under another origin"]);
        for holes in &self.first().holes {
            let length = format!("IPv{} /{}", holes.ip_version, holes.length);
            table.row([length, count(holes.nested), count(holes.other_origin)]);
        }
        table.caption("Holes", &self.holes_basis())
    }

    fn by_threshold(&self, title: &str, unit: &str, value: fn(&Outcome) -> f64) -> Figure {
        let outcomes = &self.first().re_request;
        let thresholds = outcomes.iter().map(|outcome| format!("H={}", outcome.threshold));
        let mut bars = Bars::new(title, Axis::linear(unit), thresholds);
        for kind in &KINDS {
            let values = (0..outcomes.len()).map(|index| self.mean(kind, index, value));
            bars = bars.estimates(kind.name, values);
        }
        bars.draw().note(&self.first().traffic.source).basis(&self.itr_basis())
    }

    /// The paper's figure 4, for the family that has the most holes.
    fn holes_figure(&self) -> Figure {
        let families = self.first().holes.chunk_by(|a, b| a.ip_version == b.ip_version);
        let total = |family: &&[Holes]| family.iter().map(|holes| holes.nested).sum::<u64>();
        let holes = families.max_by_key(total).unwrap_or_default();
        let title =
            format!("IPv{} holes by length", holes.first().map_or(4, |group| group.ip_version));
        Bars::new(&title, Axis::log("prefixes"), holes.iter().map(|group| group.length.to_string()))
            .series("all", holes.iter().map(|group| group.nested as f64))
            .series("under another origin", holes.iter().map(|group| group.other_origin as f64))
            .draw()
            .note(&self.first().table.source)
            .basis(&self.holes_basis())
    }
}
