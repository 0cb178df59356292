//! The study's tables, and the paper's figures.

use lisp_tree_report::{
    Axis, Basis, Estimate, Figure, Page, Plot, Provenance, Table, count, number, percent,
};

use super::results::{Case, CoordinateError, Outcome, Results, System};
use crate::results::SYNTHETIC_NOTICE;

/// A quantity that gets a table and figures of its own.
struct Measure {
    title: &'static str,
    unit: &'static str,
    axis: fn(&str) -> Axis,
    value: fn(&Outcome) -> f64,
}

const MEASURES: [Measure; 3] = [
    Measure {
        title: "Start-up time",
        unit: "mean ms",
        axis: Axis::linear,
        value: |outcome| outcome.startup_ms.summary().mean,
    },
    Measure {
        title: "Replication delay",
        unit: "mean ms",
        axis: Axis::linear,
        value: |outcome| outcome.replication_ms.summary().mean,
    },
    Measure {
        title: "Messages for each join",
        unit: "mean messages",
        axis: Axis::log,
        value: |outcome| outcome.messages.summary().mean,
    },
];

/// What varies along a figure's horizontal axis.
struct Sweep {
    name: &'static str,
    label: &'static str,
    x: fn(&Case) -> f64,
    /// Whether a case belongs in the figure, given the first case and the last.
    includes: fn(&Case, &Case, &Case) -> bool,
}

const SWEEPS: [Sweep; 2] = [
    Sweep {
        name: "by size",
        label: "routers",
        x: |case| case.routers.into(),
        includes: |case, first, _| case.zipf == first.zipf,
    },
    Sweep {
        name: "by skew",
        label: "Zipf's exponent",
        x: |case| case.zipf,
        includes: |case, _, last| case.routers == last.routers,
    },
];

pub(super) fn join_basis() -> Provenance {
    let all = "every join; the trees run the real Map-Server on virtual time";
    Provenance::new(Basis::Modelled, all)
}

/// Runs that differ only in their seed, and so have the same cases.
pub(super) struct Runs<'a>(pub(super) &'a [Results]);

impl Runs<'_> {
    pub(super) fn page(&self) -> Page {
        let mut page = Page::new("Joining a multicast group, simulated")
            .notice(&format!("Synthetic joins: {SYNTHETIC_NOTICE}"))
            .facts(self.facts())
            .paragraph(
                "pns is proximity neighbour selection, mrs is mapping router selection, and cle \
                 is coordinate-based latency estimation. In tree a router registers with the \
                 group's Map-Server; in tree-cold it first walks three levels to find that.",
            );
        for measure in &MEASURES {
            let title = format!("{}, {}", measure.title, measure.unit);
            page = page.heading(measure.title).table(&self.table(&title, measure.value));
            page = SWEEPS.iter().filter_map(|by| self.sweep(measure, by)).fold(page, Page::figure);
        }
        if self.has_refusals() {
            let title = "Joins that a full list refused, which the means leave out";
            page = page.heading("Refusals").table(&self.table(title, |of| of.refused as f64));
        }
        page.heading("Coordinates").figure(self.error_figure())
    }

    fn cases(&self) -> &[Case] {
        &self.0[0].cases
    }

    fn has_refusals(&self) -> bool {
        let cases = self.0.iter().flat_map(|run| &run.cases);
        cases.flat_map(|case| case.systems.values()).any(|outcome| outcome.refused > 0)
    }

    fn mean(&self, case: usize, system: System, value: fn(&Outcome) -> f64) -> Estimate {
        let outcomes = self.0.iter().filter_map(|run| run.cases.get(case)?.systems.get(&system));
        Estimate::of(outcomes.map(value))
    }

    fn facts(&self) -> [(&'static str, String); 4] {
        let first = &self.0[0];
        let errors = first.coordinate_errors.last();
        let median = percent(errors.map_or(0.0, |error| error.median));
        let mean = percent(errors.map_or(0.0, |error| error.mean));
        let rounds = first.coordinate_errors.len();
        [
            ("Latency", first.latency.clone()),
            ("Joins", format!("synthetic, one for each router; seed {}", first.seed)),
            ("Fingers", format!("the nearest of {} candidates, with pns", first.candidates)),
            ("Vivaldi", format!("off by {median} (median), {mean} (mean) after {rounds} rounds")),
        ]
    }

    fn table(&self, title: &str, value: fn(&Outcome) -> f64) -> Table {
        let headings = ["network", "routers", "groups", "zipf"];
        let mut table = Table::new(headings.into_iter().chain(System::ALL.map(System::name)));
        for (index, case) in self.cases().iter().enumerate() {
            let kind = if case.generated { "generated" } else { "given" };
            let routers = count(case.routers.into());
            let groups = count(case.groups.into());
            let means = System::ALL.map(|system| self.mean(index, system, value).text(number));
            table.row([kind.into(), routers, groups, number(case.zipf)].into_iter().chain(means));
        }
        table.caption(title, &join_basis())
    }

    /// The figure of `measure` over the generated networks, if there are two to join with a line.
    fn sweep(&self, measure: &Measure, sweep: &Sweep) -> Option<Figure> {
        let cases = self.cases();
        let [first, .., last] = cases else { return None };
        let is_shown = |case: &Case| case.generated && (sweep.includes)(case, first, last);
        let mut shown: Vec<_> = (0..cases.len()).filter(|&index| is_shown(&cases[index])).collect();
        if shown.len() < 2 {
            return None;
        }
        let x = |index: usize| (sweep.x)(&cases[index]);
        shown.sort_by(|&a, &b| x(a).total_cmp(&x(b)));
        let title = format!("{}, {}", measure.title, sweep.name);
        let mut plot = Plot::new(&title, Axis::linear(sweep.label), (measure.axis)(measure.unit));
        for system in System::ALL {
            let point = |&index: &usize| (x(index), self.mean(index, system, measure.value));
            plot = plot.estimates(system.name(), shown.iter().map(point));
        }
        let mut note = "Synthetic joins on generated networks".to_owned();
        let refused = |&index: &usize| self.mean(index, System::Tree, |of| of.refused as f64).mean;
        if shown.iter().any(|index| refused(index) > 0.0) {
            note += "; the trees' means leave out refused joins";
        }
        Some(plot.draw().note(&note).basis(&join_basis()))
    }

    fn error_figure(&self) -> Figure {
        let rounds = self.0[0].coordinate_errors.len();
        let series = |value: fn(&CoordinateError) -> f64| {
            (0..rounds).map(move |round| {
                let errors = self.0.iter().filter_map(|run| run.coordinate_errors.get(round));
                (round as f64 + 1.0, Estimate::of(errors.map(value)))
            })
        };
        Plot::new("Error of estimated times", Axis::linear("rounds"), Axis::linear("share"))
            .estimates("mean", series(|error| error.mean))
            .estimates("median", series(|error| error.median))
            .draw()
            .note(&self.0[0].latency)
            .basis(&Provenance::new(Basis::Modelled, "Vivaldi's coordinates"))
    }
}
