//! The results of a comparison: as JSON, as tables, as CSV and as a page.

use std::fmt;
use std::io::{self, Write};

use lisp_tree_report::geo::CITIES;
use lisp_tree_report::{Csv, Field, Page, Provenance, Study, count};
use lisp_wire::Prefix;
use serde::{Serialize, Serializer};

use super::basis::Setting;
use super::faults::Faults;
use super::figures::Figures;
use super::options::Options;
use super::repeats::Repeats;
use super::runs::Run;
use super::tables;
use super::testbed::ServerInfo;
use super::workload::Workload;

/// The results of all runs. `Display` gives tables for a terminal.
#[derive(Debug, Serialize)]
#[non_exhaustive]
pub struct Comparison {
    /// What was measured, and what modelled.
    pub basis: Provenance,
    /// The seed of the losses and the moves.
    pub seed: u64,
    /// Where the addresses came from.
    pub workload: String,
    /// Whether they were made up.
    pub synthetic: bool,
    /// How many look-ups were in flight at a time.
    pub concurrency: usize,
    /// What the modelled delays were multiplied by. Running resolvers have real ones.
    pub delay_scale: Option<f64>,
    /// What was made to go wrong.
    pub faults: Faults,
    /// The addresses for which two runs gave different mappings.
    pub disagreements: Vec<Prefix>,
    /// Every run, cold before warm.
    #[serde(rename = "systems", serialize_with = "by_name")]
    pub runs: Vec<Run>,
    #[serde(skip)]
    servers: Vec<ServerInfo>,
    #[serde(skip)]
    setting: Setting,
}

impl Comparison {
    pub(super) fn new(
        workload: &Workload,
        options: &Options,
        servers: Option<Vec<ServerInfo>>,
        runs: Vec<Run>,
    ) -> Self {
        let differs = |&(index, _): &(usize, &Prefix)| runs_disagree(&runs, index);
        let eids = workload.eids().iter().enumerate();
        let setting = match servers {
            None => Setting::Deployment,
            Some(_) if options.faults == Faults::default() => Setting::Testbed,
            Some(_) => Setting::TestbedWithFaults,
        };
        Self {
            basis: setting.all(workload.synthetic),
            seed: options.seed,
            faults: options.faults.clone(),
            setting,
            workload: workload.source.clone(),
            synthetic: workload.synthetic,
            concurrency: options.concurrency.get(),
            delay_scale: servers.as_ref().map(|_| options.delay_scale),
            disagreements: eids.filter(differs).map(|(_, &eid)| eid).collect(),
            servers: servers.unwrap_or_default(),
            runs,
        }
    }

    /// Writes a row for each look-up of each run.
    pub fn write_csv(&self, output: impl Write) -> io::Result<()> {
        let headings =
            ["run", "workload", "eid", "result", "prefix", "latency_ms", "stretch", "hops"];
        let mut csv = Csv::new(output, &headings)?;
        let workload = if self.synthetic { "synthetic" } else { &self.workload };
        let lookups =
            self.runs.iter().flat_map(|run| run.each.iter().map(move |lookup| (run, lookup)));
        for (run, lookup) in lookups {
            let (result, prefix) = match &lookup.record {
                Some(record) if lookup.is_stale() => ("stale", record.prefix.to_string()),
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
        Self::page_of(std::slice::from_ref(self))
    }

    /// `workload`, followed by the faults.
    fn note(&self, workload: &str) -> String {
        self.faults.description().map_or(workload.into(), |faults| format!("{workload}; {faults}"))
    }

    fn facts(&self) -> Vec<(&'static str, String)> {
        let lookups = count(self.runs.first().map_or(0, |run| run.lookups as u64));
        let pace = format!("{lookups} addresses, {} at a time", self.concurrency);
        let mut facts = vec![("Workload", format!("{}: {pace}", self.workload))];
        if let Some(scale) = self.delay_scale {
            let scaled = if scale == 1.0 { String::new() } else { format!(", times {scale}") };
            let servers = self.servers.len();
            let home = CITIES[0].name;
            facts.push(("Tree", format!("{servers} servers; ITR and resolvers in {home}")));
            facts.push(("Delays", format!("estimated from the distance between cities{scaled}")));
        }
        facts.extend(self.faults.description().map(|faults| ("Faults", faults)));
        let agreement = match &self.disagreements[..] {
            [] => "all runs gave the same locators".into(),
            all @ [first, ..] => format!("differ for {} addresses, such as {first:#}", all.len()),
        };
        facts.push(("Mappings", agreement));
        facts
    }
}

impl Study for Comparison {
    fn page_of(comparisons: &[Self]) -> Page {
        let first = &comparisons[0];
        let setting = first.setting;
        let runs = Repeats::all(comparisons);
        let workload = match comparisons.len() {
            1 => first.workload.clone(),
            seeds if first.synthetic => format!("Synthetic look-ups, {seeds} seeds"),
            seeds => format!("{}, {seeds} seeds", first.workload),
        };
        let figures = Figures {
            runs: &runs,
            servers: &first.servers,
            setting,
            note: first.note(&workload),
            first_seed_note: first.note(&first.workload),
        };
        let mut page = Page::new("LISP-TREE, measured on real sockets");
        if first.synthetic {
            page = page.notice("Synthetic look-ups: the addresses are drawn at random.");
        }
        page = page.facts(first.facts()).heading("Look-ups").paragraph(
            "A cold run starts with empty caches, and a warm one repeats it. Stretch is a \
             look-up's latency over the round trip between ITR and ETR. Hops are the messages \
             that carried its question or its answer. Failed look-ups are in none of these.",
        );
        page = page.table(&tables::lookups(&runs, &setting.lookups()));
        page = figures.lookup_figures().into_iter().fold(page, Page::figure);
        let Some(run) = first.runs.first().filter(|_| setting != Setting::Deployment) else {
            return page;
        };
        page = page.heading("Load and state").paragraph(
            "Every message is counted as it is sent, those for keys too. A cache hit is a \
             look-up that needed neither the root nor a referral. Level 0 is the root.",
        );
        let basis = setting.measured("messages, bytes and queries");
        page = page.table(&tables::load(&runs, run.levels.len(), &basis));
        page = figures.load_figures().into_iter().fold(page, Page::figure);
        figures.tree_figures().into_iter().fold(page.heading("The tree"), Page::figure)
    }
}

impl fmt::Display for Comparison {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.page().text())
    }
}

/// Whether two runs gave different locators for the look-up at `index`.
fn runs_disagree(runs: &[Run], index: usize) -> bool {
    let mut mappings = Vec::new();
    for run in runs {
        let lookup = &run.each[index];
        let Some(record) = &lookup.record else { continue };
        // A host that has moved is held to its new ETR instead, and counted if that is missing.
        if lookup.visited.is_some() {
            continue;
        }
        let mut addresses: Vec<_> =
            record.locators.iter().map(|locator| &locator.address).collect();
        addresses.sort_unstable();
        mappings.push((run.signed, addresses));
    }
    mappings.iter().any(|(signed, addresses)| {
        mappings.iter().any(|(other_signed, others)| {
            // The signed tree has other addresses than the unsigned one, so between the two only
            // the number of locators can be compared.
            if signed == other_signed {
                addresses != others
            } else {
                addresses.len() != others.len()
            }
        })
    })
}

fn by_name<S: Serializer>(runs: &[Run], to: S) -> Result<S::Ok, S::Error> {
    to.collect_map(runs.iter().map(|run| (&run.name, run)))
}
