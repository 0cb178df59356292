//! The drawings of a comparison. Runs keep one order, and so one colour, in all of them.

use lisp_tree_report::{Axis, Bars, Branch, Figure, Plot, count};

use super::runs::{Lookup, Run, depth};
use super::testbed::ServerInfo;

/// The most children of one server that a drawing shows: the busiest.
const CHILDREN: usize = 6;

pub(super) struct Figures<'a> {
    runs: &'a [Run],
    servers: &'a [ServerInfo],
    /// Where the addresses came from.
    workload: &'a str,
}

impl<'a> Figures<'a> {
    pub(super) fn new(runs: &'a [Run], servers: &'a [ServerInfo], workload: &'a str) -> Self {
        Self { runs, servers, workload }
    }

    pub(super) fn lookup_figures(&self) -> Vec<Figure> {
        type Value = fn(&Lookup) -> Option<f64>;
        let measures: [(&str, &str, Value); 3] = [
            ("Latency", "ms", |lookup| lookup.latency_ms),
            ("Map-stretch", "latency / round trip to the ETR", |lookup| lookup.stretch),
            ("Hops", "messages", |lookup| lookup.hops),
        ];
        let mut figures = Vec::new();
        for ((title, unit, value), warm) in measures.iter().flat_map(|m| [(m, false), (m, true)]) {
            let title = format!("{title}, {}", if warm { "warm" } else { "cold" });
            let mut plot = Plot::cdf(&title, Axis::linear(unit));
            for (name, run) in self.pass(warm) {
                plot = plot.series(name, run.samples(*value).cdf());
            }
            let measured = self.pass(warm).any(|(_, run)| run.samples(*value).count() > 0);
            figures.extend(measured.then(|| self.with_source_note(plot.draw())));
        }
        figures
    }

    pub(super) fn load_figures(&self) -> Vec<Figure> {
        let bars = |title: &str, unit: &str| {
            let levels = (0..depth(self.runs)).map(|level| format!("level {level}"));
            Bars::new(title, Axis::linear(unit), levels)
        };
        let load = |title, warm| {
            let add = |bars: Bars, (name, run): (&str, &Run)| {
                bars.series(name, run.levels.iter().map(|level| level.queries as f64))
            };
            self.pass(warm).fold(bars(title, "queries"), add).draw()
        };
        let levels = self.runs.iter().take(1).flat_map(|run| &run.levels);
        let state = bars("State of the largest server", "prefixes")
            .series("every system", levels.map(|level| level.max_entries as f64));
        let figures = [load("Load, cold", false), load("Load, warm", true), self.cache_figure()];
        figures
            .into_iter()
            .map(|figure| self.with_source_note(figure))
            .chain([state.draw()])
            .collect()
    }

    fn cache_figure(&self) -> Figure {
        let x = Axis::linear("look-ups so far");
        let y = Axis::linear("hops, mean of the last 20");
        let mut plot = Plot::new("Caches filling over time", x, y);
        for (name, cold) in self.pass(false) {
            let hops: Vec<_> = cold.each.iter().filter_map(|lookup| lookup.hops).collect();
            let mean = |last: usize| {
                let recent = &hops[last.saturating_sub(19)..=last];
                (last as f64 + 1.0, recent.iter().sum::<f64>() / recent.len() as f64)
            };
            plot = plot.series(name, (0..hops.len()).step_by(1 + hops.len() / 400).map(mean));
        }
        plot.draw()
    }

    pub(super) fn tree_figures(&self) -> Vec<Figure> {
        let root = self.servers.iter().position(|server| server.parent.is_none());
        let runs = self.runs.iter().filter(|run| run.warm && run.signed == Some(false)).take(2);
        let draw =
            |run: &Run| {
                Some(self.with_source_note(
                    self.branch(root?, run).draw(&format!("Queries, {}", run.name)),
                ))
            };
        runs.filter_map(draw).collect()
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
    fn pass(&self, warm: bool) -> impl Iterator<Item = (&str, &Run)> {
        let runs = self.runs.iter().filter(move |run| run.warm == warm);
        runs.map(|run| (run.name.trim_end_matches("-warm"), run))
    }

    /// A figure may be copied out of the page, so each says what it rests on.
    fn with_source_note(&self, figure: Figure) -> Figure {
        figure.note(self.workload)
    }
}
