//! The paper's figures. Systems keep one order, and so one colour, in all of them.

use lisp_tree_report::{Axis, Bars, Distribution, Figure, Plot, count};

use super::time_unit;
use crate::results::{Level, Outcome};
use crate::{Results, System};

impl Results {
    /// The CDF of map-stretch, the paper's central figure.
    pub fn stretch_figure(&self) -> Figure {
        self.cdf("Map-stretch", Axis::log("look-up latency / round trip to the ETR"), |it| {
            Some(&it.stretch)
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
            self.cdf("Latency", Axis::linear("ms"), |it| Some(&it.latency_ms)),
            self.cdf("Hops", Axis::linear("messages in a row"), |it| Some(&it.hops)),
            self.noted(self.pulling().fold(bars, mean_and_tail).draw()),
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
            self.cdf("Load of level 1's nodes", Axis::log("requests"), |it| {
                Some(&it.levels.get(1)?.node_load)
            }),
            self.cdf("State of level 1's nodes", Axis::log("entries"), |it| {
                Some(&it.levels.get(1)?.state)
            }),
        ]
    }

    pub(super) fn cache_figures(&self) -> [Figure; 2] {
        let (unit, seconds) = time_unit(self.traffic.seconds);
        let mut sizes =
            Plot::new("Map-cache over time", Axis::linear(unit), Axis::linear("mappings"));
        let mut fates =
            Bars::new("Packets that missed", Axis::linear("packets"), ["buffered", "dropped"]);
        for (system, Outcome { cache, buffer, .. }) in self.pulling() {
            let points =
                cache.entries_over_time.iter().map(|&(at, size)| (at / seconds, size as f64));
            sizes = sizes.series(system.name(), points);
            fates = fates.series(system.name(), [buffer.buffered as f64, buffer.dropped as f64]);
        }
        [self.noted(sizes.draw()), self.noted(fates.draw())]
    }

    pub(super) fn tree_figure(&self) -> Option<Figure> {
        self.systems.iter().find_map(|(system, outcome)| {
            let title = format!("The busiest servers, {system}");
            Some(self.noted(outcome.drawing.as_ref()?.draw(&title)))
        })
    }

    /// The systems that look mappings up.
    fn pulling(&self) -> impl Iterator<Item = (&System, &Outcome)> {
        self.systems.iter().filter(|(_, outcome)| outcome.lookups > 0)
    }

    fn cdf(&self, title: &str, x: Axis, samples: fn(&Outcome) -> Option<&Distribution>) -> Figure {
        let tails = self.pulling().filter_map(|(_, it)| Some(samples(it)?.quantile(0.995)));
        let mut plot = Plot::cdf(title, x.up_to(tails.fold(1.0, f64::max)));
        for (system, outcome) in self.pulling() {
            plot = plot
                .series(system.name(), samples(outcome).map(Distribution::cdf).unwrap_or_default());
        }
        self.noted(plot.draw())
    }

    fn by_level(&self, title: &str, unit: &str, value: fn(&Level) -> f64) -> Figure {
        let depth = self.pulling().map(|(_, outcome)| outcome.levels.len()).max().unwrap_or(0);
        let mut bars =
            Bars::new(title, Axis::log(unit), (0..depth).map(|level| format!("level {level}")));
        for (system, outcome) in self.pulling() {
            bars = bars.series(system.name(), outcome.levels.iter().map(value));
        }
        self.noted(bars.draw())
    }

    /// A figure may be copied out of the page, so each says what it rests on.
    fn noted(&self, figure: Figure) -> Figure {
        let traffic = self.synthetic_label().unwrap_or(&self.traffic.source);
        let (packets, prefixes) = (count(self.traffic.packets), count(self.table.prefixes));
        figure.note(&format!("{traffic}: {packets} packets, {prefixes} prefixes"))
    }
}
