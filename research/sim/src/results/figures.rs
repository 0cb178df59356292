//! The paper's figures. Systems keep one order, and so one style, in all of them.

use lisp_tree_report::{Axis, Bars, Basis, Distribution, Figure, Plot, Provenance, Summary, count};

use super::facts::time_unit;
use super::outcomes::Outcomes;
use super::parts::{Level, Outcome, TrafficUse};

pub(super) struct Figures<'a> {
    systems: &'a [Outcomes<'a>],
    traffic: &'a TrafficUse,
    /// What the run's inputs were. A figure may be copied out of the page, so each has this.
    note: String,
    /// The same for a figure that shows one seed of several.
    first_seed_note: String,
}

impl<'a> Figures<'a> {
    pub(super) fn new(
        systems: &'a [Outcomes<'a>],
        traffic: &'a TrafficUse,
        inputs: &str,
        seeds: usize,
    ) -> Self {
        let with = |remark: String| match seeds {
            1 => inputs.to_owned(),
            _ => format!("{inputs}; {remark}"),
        };
        let note = with(format!("{} seeds", count(seeds as u64)));
        Self { systems, traffic, note, first_seed_note: with("first seed".to_owned()) }
    }

    pub(super) fn stretch_figure(&self) -> Figure {
        let x = Axis::log("look-up latency / round trip to the ETR");
        self.cdf("Map-stretch", x, |outcome| Some(&outcome.stretch)).basis(&modelled("stretch"))
    }

    pub(super) fn lookup_figures(&self) -> [Figure; 4] {
        let groups = ["median", "mean", "99th percentile"];
        let statistics: [fn(Summary) -> f64; 3] = [|ms| ms.median, |ms| ms.mean, |ms| ms.p99];
        let mut bars = Bars::new("Latency in brief", Axis::linear("ms"), groups);
        for outcomes in self.pull_systems() {
            let values = statistics.map(|of| outcomes.statistic(|outcome| &outcome.latency_ms, of));
            bars = bars.estimates(outcomes.system.name(), values);
        }
        let latency = self.cdf("Latency", Axis::linear("ms"), |outcome| Some(&outcome.latency_ms));
        let hops =
            self.cdf("Hops", Axis::linear("messages in a row"), |outcome| Some(&outcome.hops));
        [
            self.stretch_figure(),
            latency.basis(&modelled("latency")),
            hops.basis(&modelled("hops")),
            bars.draw().note(&self.note).basis(&modelled("latency")),
        ]
    }

    pub(super) fn level_figures(&self) -> [Figure; 4] {
        let load = self.load_basis();
        let state = modelled("state");
        [
            self.by_level("Load on the busiest node", "requests", |level| {
                level.node_load.quantile(1.0)
            })
            .basis(&load),
            self.by_level("State of the largest node", "entries", |level| {
                level.state.quantile(1.0)
            })
            .basis(&state),
            self.cdf("Load of level 1's nodes", Axis::log("requests"), |outcome| {
                Some(&outcome.levels.get(1)?.node_load)
            })
            .basis(&load),
            self.cdf("State of level 1's nodes", Axis::log("entries"), |outcome| {
                Some(&outcome.levels.get(1)?.state)
            })
            .basis(&state),
        ]
    }

    pub(super) fn cache_figures(&self) -> [Figure; 2] {
        let (unit, seconds) = time_unit(self.traffic.seconds);
        let mut sizes =
            Plot::new("Map-cache over time", Axis::linear(unit), Axis::linear("mappings"));
        let mut fates =
            Bars::new("Packets that missed", Axis::linear("packets"), ["buffered", "dropped"]);
        for outcomes in self.pull_systems() {
            let name = outcomes.system.name();
            let history = outcomes.first().cache.entries_over_time.iter();
            sizes = sizes.series(name, history.map(|&(at, size)| (at / seconds, size as f64)));
            let buffered = outcomes.count(|outcome| outcome.buffer.buffered);
            let dropped = outcomes.count(|outcome| outcome.buffer.dropped);
            fates = fates.estimates(name, [buffered, dropped]);
        }
        let demand = self.traffic.demand_basis();
        [
            sizes.draw().note(&self.first_seed_note).basis(&Provenance::new(demand, "cache size")),
            fates.draw().note(&self.note).basis(&modelled("the buffer").and(demand, "misses")),
        ]
    }

    pub(super) fn tree_figure(&self) -> Option<Figure> {
        self.systems.iter().find_map(|outcomes| {
            let title = format!("The busiest servers, {}", outcomes.system);
            let figure = outcomes.first().drawing.as_ref()?.draw(&title);
            Some(figure.note(&self.first_seed_note).basis(&self.load_basis()))
        })
    }

    fn load_basis(&self) -> Provenance {
        modelled("how load is spread")
            .and(self.traffic.demand_basis(), "the look-ups that make the load")
    }

    /// The systems that look mappings up.
    fn pull_systems(&self) -> impl Iterator<Item = &Outcomes<'a>> {
        self.systems.iter().filter(|outcomes| outcomes.count(|outcome| outcome.lookups).mean > 0.0)
    }

    fn cdf(&self, title: &str, x: Axis, samples: fn(&Outcome) -> Option<&Distribution>) -> Figure {
        let pooled: Vec<_> = self.pull_systems().map(|outcomes| outcomes.pooled(samples)).collect();
        let tails = pooled.iter().map(|samples| samples.quantile(0.995));
        let mut plot = Plot::cdf(title, x.up_to(tails.fold(1.0, f64::max)));
        for (outcomes, samples) in self.pull_systems().zip(&pooled) {
            plot = plot.series(outcomes.system.name(), samples.cdf());
        }
        plot.draw().note(&self.note)
    }

    fn by_level(&self, title: &str, unit: &str, value: fn(&Level) -> f64) -> Figure {
        let depths = self.pull_systems().map(|outcomes| outcomes.first().levels.len());
        let levels = 0..depths.max().unwrap_or(0);
        let names = levels.clone().map(|level| format!("level {level}"));
        let mut bars = Bars::new(title, Axis::log(unit), names);
        for outcomes in self.pull_systems() {
            let values = levels.clone().map(|depth| outcomes.at_level(depth, value));
            bars = bars.estimates(outcomes.system.name(), values);
        }
        bars.draw().note(&self.note)
    }
}

fn modelled(quantities: &str) -> Provenance {
    Provenance::new(Basis::Modelled, quantities)
}
