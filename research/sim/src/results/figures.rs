//! The paper's figures. Systems keep one order, and so one colour, in all of them.

use std::collections::BTreeMap;

use lisp_tree_report::{Axis, Bars, Distribution, Figure, Plot};

use super::facts::time_unit;
use super::parts::{Level, Outcome};
use crate::System;

pub(super) struct Figures<'a> {
    systems: &'a BTreeMap<System, Outcome>,
    /// How long the traffic lasted.
    seconds: f64,
    /// What the run's inputs were.
    note: String,
}

impl<'a> Figures<'a> {
    pub(super) fn new(systems: &'a BTreeMap<System, Outcome>, seconds: f64, note: String) -> Self {
        Self { systems, seconds, note }
    }

    pub(super) fn stretch_figure(&self) -> Figure {
        self.cdf("Map-stretch", Axis::log("look-up latency / round trip to the ETR"), |outcome| {
            Some(&outcome.stretch)
        })
    }

    pub(super) fn lookup_figures(&self) -> [Figure; 4] {
        let mean_and_tail = |bars: Bars, (system, outcome): (&System, &Outcome)| {
            let latency = outcome.latency_ms.summary();
            bars.series(system.name(), [latency.median, latency.mean, latency.p99])
        };
        let bars = Bars::new(
            "Latency in brief",
            Axis::linear("ms"),
            ["median", "mean", "99th percentile"],
        );
        [
            self.stretch_figure(),
            self.cdf("Latency", Axis::linear("ms"), |outcome| Some(&outcome.latency_ms)),
            self.cdf("Hops", Axis::linear("messages in a row"), |outcome| Some(&outcome.hops)),
            self.with_source_note(self.pull_systems().fold(bars, mean_and_tail).draw()),
        ]
    }

    pub(super) fn level_figures(&self) -> [Figure; 4] {
        [
            self.by_level("Load on the busiest node", "requests", |level| {
                level.node_load.quantile(1.0)
            }),
            self.by_level("State of the largest node", "entries", |level| {
                level.state.quantile(1.0)
            }),
            self.cdf("Load of level 1's nodes", Axis::log("requests"), |outcome| {
                Some(&outcome.levels.get(1)?.node_load)
            }),
            self.cdf("State of level 1's nodes", Axis::log("entries"), |outcome| {
                Some(&outcome.levels.get(1)?.state)
            }),
        ]
    }

    pub(super) fn cache_figures(&self) -> [Figure; 2] {
        let (unit, seconds) = time_unit(self.seconds);
        let mut sizes =
            Plot::new("Map-cache over time", Axis::linear(unit), Axis::linear("mappings"));
        let mut fates =
            Bars::new("Packets that missed", Axis::linear("packets"), ["buffered", "dropped"]);
        for (system, Outcome { cache, buffer, .. }) in self.pull_systems() {
            let points =
                cache.entries_over_time.iter().map(|&(at, size)| (at / seconds, size as f64));
            sizes = sizes.series(system.name(), points);
            fates = fates.series(system.name(), [buffer.buffered as f64, buffer.dropped as f64]);
        }
        [self.with_source_note(sizes.draw()), self.with_source_note(fates.draw())]
    }

    pub(super) fn tree_figure(&self) -> Option<Figure> {
        self.systems.iter().find_map(|(system, outcome)| {
            let title = format!("The busiest servers, {system}");
            Some(self.with_source_note(outcome.drawing.as_ref()?.draw(&title)))
        })
    }

    /// The systems that look mappings up.
    fn pull_systems(&self) -> impl Iterator<Item = (&System, &Outcome)> {
        self.systems.iter().filter(|(_, outcome)| outcome.lookups > 0)
    }

    fn cdf(&self, title: &str, x: Axis, samples: fn(&Outcome) -> Option<&Distribution>) -> Figure {
        let tails =
            self.pull_systems().filter_map(|(_, outcome)| Some(samples(outcome)?.quantile(0.995)));
        let mut plot = Plot::cdf(title, x.up_to(tails.fold(1.0, f64::max)));
        for (system, outcome) in self.pull_systems() {
            plot = plot
                .series(system.name(), samples(outcome).map(Distribution::cdf).unwrap_or_default());
        }
        self.with_source_note(plot.draw())
    }

    fn by_level(&self, title: &str, unit: &str, value: fn(&Level) -> f64) -> Figure {
        let depth = self.pull_systems().map(|(_, outcome)| outcome.levels.len()).max().unwrap_or(0);
        let mut bars =
            Bars::new(title, Axis::log(unit), (0..depth).map(|level| format!("level {level}")));
        for (system, outcome) in self.pull_systems() {
            bars = bars.series(system.name(), outcome.levels.iter().map(value));
        }
        self.with_source_note(bars.draw())
    }

    /// A figure may be copied out of the page, so each says what it rests on.
    fn with_source_note(&self, figure: Figure) -> Figure {
        figure.note(&self.note)
    }
}
