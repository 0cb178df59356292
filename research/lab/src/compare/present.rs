//! A comparison as tables, as CSV and as a page.

use std::fmt;
use std::io::{self, Write};

use lisp_tree_report::geo::CITIES;
use lisp_tree_report::{Csv, Field, Page, Table, count, number, percent, printable};

use super::{Comparison, Run};

impl Comparison {
    /// Writes a row for each look-up of each run.
    pub fn write_csv(&self, output: impl Write) -> io::Result<()> {
        let headings =
            ["run", "workload", "eid", "result", "prefix", "latency_ms", "stretch", "hops"];
        let mut csv = Csv::new(output, &headings)?;
        let workload = if self.synthetic { "synthetic" } else { &self.workload };
        for (run, lookup) in self.runs.iter().flat_map(|run| run.each.iter().map(move |l| (run, l)))
        {
            let (result, prefix) = match &lookup.record {
                Some(record) if record.locators.is_empty() => {
                    ("negative", record.prefix.to_string())
                }
                Some(record) => ("mapping", record.prefix.to_string()),
                None => ("failed", String::new()),
            };
            let eid = format!("{:#}", lookup.eid);
            let texts = [&run.name, workload, &eid, result, &prefix].map(Field::Text);
            let figures = [lookup.latency_ms, lookup.stretch, lookup.hops];
            let figures = figures.map(|figure| Field::Number(figure.unwrap_or(f64::NAN)));
            csv.row(texts.into_iter().chain(figures))?;
        }
        csv.finish()?.flush()
    }

    /// The results as one page.
    pub fn page(&self) -> Page {
        let mut page = Page::new("LISP-TREE, measured on real sockets");
        if self.synthetic {
            page = page.notice("Synthetic look-ups: the addresses are drawn at random.");
        }
        page = page.facts(self.facts()).heading("Look-ups").paragraph(
            "A cold run starts with empty caches, and a warm one repeats it. Stretch is a \
             look-up's latency over the round trip between ITR and ETR. Hops are the messages \
             that carried its question or its answer.",
        );
        page = self.lookup_figures().into_iter().fold(page.table(&self.lookups()), Page::figure);
        if self.servers.is_empty() {
            return page;
        }
        page = page.heading("Load and state").paragraph(
            "Every message is counted as it is sent, those for keys too. A cache hit is a \
             look-up that needed neither the root nor a referral. Level 0 is the root.",
        );
        page = self.load_figures().into_iter().fold(page.table(&self.load()), Page::figure);
        self.tree_figures().into_iter().fold(page.heading("The tree"), Page::figure)
    }

    fn facts(&self) -> Vec<(&'static str, String)> {
        let lookups = count(self.runs.first().map_or(0, |run| run.lookups as u64));
        let pace = format!("{lookups} addresses, {} at a time", self.concurrency);
        let mut facts = vec![("Workload", format!("{}: {pace}", self.workload))];
        if let Some(scale) = self.delay_scale {
            let scaled = if scale == 1.0 { String::new() } else { format!(", times {scale}") };
            let (servers, home) = (self.servers.len(), CITIES[0].name);
            facts.push(("Tree", format!("{servers} servers; ITR and resolvers in {home}")));
            facts.push(("Delays", format!("estimated from the distance between cities{scaled}")));
        }
        let agreement = match &self.disagreements[..] {
            [] => "all runs gave the same locators".into(),
            all @ [first, ..] => format!("differ for {} addresses, such as {first:#}", all.len()),
        };
        facts.push(("Mappings", agreement));
        facts
    }

    fn lookups(&self) -> Table {
        let mut headings = vec!["run", "failed", "mean ms", "median", "90%", "99%"];
        if !self.servers.is_empty() {
            headings.extend(["median stretch", "median hops", "most hops"]);
        }
        let mut table = Table::new(headings);
        for Run { name, failed, latency_ms: ms, stretch, hops, .. } in &self.runs {
            let latency = [ms.mean, ms.median, ms.p90, ms.p99].map(Some);
            let shape = [stretch.map(|s| s.median), hops.map(|h| h.median), hops.map(|h| h.max)];
            let figures = latency.into_iter().chain(shape).map(|it| it.map_or("-".into(), number));
            table.row([name.clone(), failed.to_string()].into_iter().chain(figures));
        }
        table
    }

    fn load(&self) -> Table {
        let headings = ["run", "messages", "bytes", "cache hits", "root queries"].map(String::from);
        let levels = (1..self.depth()).map(|level| format!("level {level}"));
        let mut table = Table::new(headings.into_iter().chain(levels));
        for run in &self.runs {
            let [messages, bytes] = [run.messages, run.bytes].map(|sum| count(sum.unwrap_or(0)));
            let row =
                [run.name.clone(), messages, bytes, percent(run.cache_hit_rate.unwrap_or(0.0))];
            table.row(row.into_iter().chain(run.levels.iter().map(|level| count(level.queries))));
        }
        table
    }

    pub(super) fn depth(&self) -> usize {
        self.runs.first().map_or(0, |run| run.levels.len())
    }
}

impl fmt::Display for Comparison {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        for (name, value) in self.facts() {
            writeln!(f, "{name:9} {}", printable(&value))?;
        }
        write!(f, "\n{}", self.lookups())?;
        if self.servers.is_empty() { Ok(()) } else { write!(f, "\n{}", self.load()) }
    }
}
