//! The study as text, and as a page.

use std::fmt;

use lisp_tree_report::{Axis, Bars, Figure, Page, Table, count, number};

use super::{Outcome, Results};
use crate::present::{SYNTHETIC_NOTICE, workload_facts, write_facts};

impl Results {
    /// What makes these results less than they seem.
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
            .figure(self.by_threshold("Map-Requests", "requests", |it| it.requests as f64))
            .figure(self.by_threshold("Mean cache size", "records", |it| it.mean_entries))
            .table(&self.outcomes())
            .heading("Holes")
            .figure(self.holes_figure())
            .table(&self.holes())
    }

    fn facts(&self) -> Vec<(&'static str, String)> {
        let nested = count(self.holes.iter().map(|it| it.nested).sum());
        let other = count(self.holes.iter().map(|it| it.other_origin).sum());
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
            for it in outcomes {
                let first = [
                    kind.to_owned(),
                    it.threshold.to_string(),
                    count(it.requests),
                    number(it.mean_entries),
                    count(it.max_entries),
                    number(it.records as f64 / it.requests as f64),
                ];
                table.row(
                    first.into_iter().chain(it.cases.map(count)).chain([count(it.misdirected)]),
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
        let thresholds = self.re_request.iter().map(|it| format!("H={}", it.threshold));
        let add =
            |bars: Bars, (kind, all): (_, &[Outcome])| bars.series(kind, all.iter().map(value));
        let bars = Bars::new(title, Axis::linear(unit), thresholds);
        self.kinds().into_iter().fold(bars, add).draw().note(&self.traffic.source)
    }

    /// The paper's figure 4, for the family that has the most holes.
    fn holes_figure(&self) -> Figure {
        let families = self.holes.chunk_by(|a, b| a.ip_version == b.ip_version);
        let total = |family: &&[super::Holes]| family.iter().map(|it| it.nested).sum::<u64>();
        let holes = families.max_by_key(total).unwrap_or_default();
        let title = format!("IPv{} holes by length", holes.first().map_or(4, |it| it.ip_version));
        Bars::new(&title, Axis::log("prefixes"), holes.iter().map(|it| it.length.to_string()))
            .series("all", holes.iter().map(|it| it.nested as f64))
            .series("under another origin", holes.iter().map(|it| it.other_origin as f64))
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
