//! The drawings of a comparison. Runs keep one order, and so one style, in all of them.

use lisp_tree_report::{Axis, Bars, Basis, Branch, Figure, Plot, Provenance, count};

use super::basis::Setting;
use super::repeats::Repeats;
use super::runs::{Lookup, Run};
use super::testbed::ServerInfo;

/// The most children of one server that a drawing shows: the busiest.
const CHILDREN: usize = 6;

/// A quantity that gets a CDF for each pass.
struct Measure {
    title: &'static str,
    axis: fn() -> Axis,
    value: fn(&Lookup) -> Option<f64>,
}

const MEASURES: [Measure; 3] = [
    Measure { title: "Latency", axis: || Axis::linear("ms"), value: |lookup| lookup.latency_ms },
    Measure {
        title: "Map-stretch",
        axis: || Axis::log("latency / round trip to the ETR"),
        value: |lookup| lookup.stretch,
    },
    Measure { title: "Hops", axis: || Axis::linear("messages"), value: |lookup| lookup.hops },
];

/// A figure may be copied out of the page, so each says what it rests on.
pub(super) struct Figures<'a> {
    pub(super) runs: &'a [Repeats<'a>],
    pub(super) servers: &'a [ServerInfo],
    pub(super) setting: Setting,
    /// The addresses and faults of all seeds.
    pub(super) note: String,
    /// Those of the first seed, for the figures that show only that.
    pub(super) first_seed_note: String,
}

impl Figures<'_> {
    pub(super) fn lookup_figures(&self) -> Vec<Figure> {
        let both = |measure| [false, true].map(|warm| self.cdf(measure, warm));
        MEASURES.iter().flat_map(both).flatten().collect()
    }

    fn cdf(&self, measure: &Measure, warm: bool) -> Option<Figure> {
        let title = format!("{}, {}", measure.title, pass_name(warm));
        let mut plot = Plot::cdf(&title, (measure.axis)());
        let mut has_samples = false;
        for (name, run) in self.pass(warm) {
            let samples = run.pooled(measure.value);
            has_samples |= samples.count() > 0;
            plot = plot.series(name, samples.cdf());
        }
        let basis = self.setting.measured("answered look-ups");
        has_samples.then(|| plot.draw().note(&self.note).basis(&basis))
    }

    pub(super) fn load_figures(&self) -> [Figure; 4] {
        let levels = &self.runs[0].first().levels;
        let bars = |title: &str, unit: &str| {
            let names = (0..levels.len()).map(|level| format!("level {level}"));
            Bars::new(title, Axis::linear(unit), names)
        };
        let load = |warm| {
            let mut bars = bars(&format!("Load, {}", pass_name(warm)), "queries");
            for (name, run) in self.pass(warm) {
                bars = bars.estimates(name, (0..levels.len()).map(|level| run.queries(level)));
            }
            bars.draw().note(&self.note).basis(&self.setting.measured("queries"))
        };
        let state = bars("State of the largest server", "prefixes")
            .series("every system", levels.iter().map(|level| level.max_entries as f64))
            .draw()
            .basis(&Provenance::new(
                Basis::Modelled,
                "the prefixes that the plan gives each server",
            ));
        [load(false), load(true), self.cache_figure(), state]
    }

    fn cache_figure(&self) -> Figure {
        let x = Axis::linear("look-ups so far");
        let y = Axis::linear("hops, mean of the last 20");
        let mut plot = Plot::new("Caches filling over time", x, y);
        for (name, cold) in self.pass(false) {
            let hops: Vec<_> = cold.first().each.iter().filter_map(|lookup| lookup.hops).collect();
            let mean = |last: usize| {
                let recent = &hops[last.saturating_sub(19)..=last];
                (last as f64 + 1.0, recent.iter().sum::<f64>() / recent.len() as f64)
            };
            plot = plot.series(name, (0..hops.len()).step_by(1 + hops.len() / 400).map(mean));
        }
        plot.draw().note(&self.first_seed_note).basis(&self.setting.measured("hops"))
    }

    pub(super) fn tree_figures(&self) -> Vec<Figure> {
        let Some(root) = self.servers.iter().position(|server| server.parent.is_none()) else {
            return Vec::new();
        };
        let draw = |run: &Run| {
            let figure = self.branch(root, run).draw(&format!("Queries, {}", run.name));
            figure.note(&self.first_seed_note).basis(&self.setting.measured("queries"))
        };
        let warm = self.pass(true).map(|(_, run)| run.first());
        warm.filter(|run| run.signed == Some(false)).take(2).map(draw).collect()
    }

    fn branch(&self, index: usize, run: &Run) -> Branch {
        let server = &self.servers[index];
        let load = run.by_server[index];
        let detail = format!("{}, {} queries", server.city, count(load));
        let mut children: Vec<_> =
            (0..self.servers.len()).filter(|&i| self.servers[i].parent == Some(index)).collect();
        children.sort_by_key(|&child| std::cmp::Reverse(run.by_server[child]));
        let rest = children.split_off(children.len().min(CHILDREN));
        let mut branch = Branch::new(&server.name, &detail, load);
        for child in children {
            branch = branch.child(self.branch(child, run));
        }
        if !rest.is_empty() {
            let load = rest.iter().map(|&child| run.by_server[child]).sum();
            let detail = format!("{} queries", count(load));
            branch = branch.child(Branch::new(&format!("{} more", rest.len()), &detail, load));
        }
        branch
    }

    /// The cold runs or the warm ones, under names that are the same for both.
    fn pass(&self, warm: bool) -> impl Iterator<Item = (&str, &Repeats<'_>)> {
        let runs = self.runs.iter().filter(move |run| run.first().warm == warm);
        runs.map(|run| (run.first().name.trim_end_matches("-warm"), run))
    }
}

fn pass_name(warm: bool) -> &'static str {
    if warm { "warm" } else { "cold" }
}
