//! The study as text, and as a page with the paper's figures.

use std::fmt;

use lisp_tree_report::{Axis, Distribution, Figure, Page, Plot, Table, count, number, percent};

use super::{Case, Outcome, Results, System};
use crate::present::{SYNTHETIC_NOTICE, write_facts};

/// Its name, its unit, its axis and its samples.
type Measure = (&'static str, &'static str, fn() -> Axis, fn(&Outcome) -> &Distribution);

const MEASURES: [Measure; 3] = [
    ("Start-up time", " in ms", || Axis::linear("mean ms"), |it| &it.startup_ms),
    ("Replication delay", " in ms", || Axis::linear("mean ms"), |it| &it.replication_ms),
    ("Messages for each join", "", || Axis::log("mean messages"), |it| &it.messages),
];

impl Results {
    /// The results as one page.
    pub fn page(&self) -> Page {
        let mut page = Page::new("Joining a multicast group, simulated")
            .notice(&format!("Synthetic joins: {SYNTHETIC_NOTICE}"))
            .facts(self.facts())
            .paragraph(
                "pns is proximity neighbour selection, mrs is mapping router selection, and cle \
                 is coordinate-based latency estimation. In tree a router registers with the \
                 group's Map-Server; in tree-cold it first walks three levels to find that.",
            );
        for (title, unit, axis, samples) in MEASURES {
            page = page.heading(&format!("{title}, mean{unit}")).table(&self.table(samples));
            let generated = || self.cases.iter().filter(|case| case.generated);
            let by_size = generated().filter(|case| case.zipf == self.cases[0].zipf);
            let largest = generated().map(|case| case.routers).max();
            let by_exponent = generated().filter(|case| Some(case.routers) == largest);
            let sweeps: [(_, _, Vec<_>); 2] = [
                ("by size", "routers", by_size.map(|it| (it.routers.into(), it)).collect()),
                ("by skew", "Zipf's exponent", by_exponent.map(|it| (it.zipf, it)).collect()),
            ];
            for (by, x, cases) in sweeps.into_iter().filter(|sweep| sweep.2.len() > 1) {
                let plot = Plot::new(&format!("{title}, {by}"), Axis::linear(x), axis());
                page = page.figure(sweep(plot, cases, samples));
            }
        }
        page.heading("Coordinates").figure(self.error_figure())
    }

    fn facts(&self) -> [(&'static str, String); 4] {
        let errors = self.coordinate_errors.last();
        let (median, mean) = errors.map_or((0.0, 0.0), |it| (it.median, it.mean));
        let (median, mean, rounds) = (percent(median), percent(mean), self.coordinate_errors.len());
        [
            ("Latency", self.latency.clone()),
            ("Joins", format!("synthetic, one for each router; seed {}", self.seed)),
            ("Fingers", format!("the nearest of {} candidates, with pns", self.candidates)),
            ("Vivaldi", format!("off by {median} (median), {mean} (mean) after {rounds} rounds")),
        ]
    }

    fn table(&self, samples: fn(&Outcome) -> &Distribution) -> Table {
        let headings = ["network", "routers", "groups", "zipf"];
        let mut table = Table::new(headings.into_iter().chain(System::ALL.map(System::name)));
        for case in &self.cases {
            let kind = if case.generated { "generated" } else { "measured" };
            let (routers, groups) = (count(case.routers.into()), count(case.groups.into()));
            let means = case.systems.values().map(|it| number(samples(it).summary().mean));
            table.row([kind.into(), routers, groups, number(case.zipf)].into_iter().chain(means));
        }
        table
    }

    fn error_figure(&self) -> Figure {
        let rounds = || (1..).map(f64::from).zip(&self.coordinate_errors);
        Plot::new("Error of estimated times", Axis::linear("rounds"), Axis::linear("share"))
            .series("mean", rounds().map(|(round, error)| (round, error.mean)))
            .series("median", rounds().map(|(round, error)| (round, error.median)))
            .draw()
            .note(&self.latency)
    }
}

fn sweep(
    plot: Plot,
    mut cases: Vec<(f64, &Case)>,
    samples: fn(&Outcome) -> &Distribution,
) -> Figure {
    cases.sort_by(|a, b| a.0.total_cmp(&b.0));
    let line = |plot: Plot, system: System| {
        let mean = |case: &Case| samples(&case.systems[&system]).summary().mean;
        plot.series(system.name(), cases.iter().map(|&(x, case)| (x, mean(case))))
    };
    System::ALL.into_iter().fold(plot, line).draw().note("Synthetic joins on generated networks")
}

impl fmt::Display for Results {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write_facts(f, self.facts())?;
        for (title, unit, _, samples) in MEASURES {
            write!(f, "\n{title}, mean{unit}\n{}", self.table(samples))?;
        }
        Ok(())
    }
}
