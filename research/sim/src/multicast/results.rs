//! The study's results: as JSON, as text, and as a page with the paper's figures.

use std::collections::BTreeMap;
use std::fmt;

use lisp_tree_report::{Axis, Distribution, Figure, Page, Plot, Table, count, number, percent};
use serde::{Serialize, Serializer};

use crate::results::{SYNTHETIC_NOTICE, summary, write_facts};

/// A way to keep groups' members.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[non_exhaustive]
pub enum System {
    /// The group's successor on a Chord ring keeps them.
    Chord,
    /// As `Chord`, with proximity neighbour selection.
    Pns,
    /// As `Pns`, with mapping router selection by probing the members.
    Mrs,
    /// As `Mrs`, with coordinate-based latency estimation in place of probes.
    Cle,
    /// A Map-Server keeps them, and the router knows which.
    Tree,
    /// As `Tree`, after an iterative walk of three levels with nothing cached.
    TreeCold,
}

impl System {
    pub(super) const ALL: [Self; 6] =
        [Self::Chord, Self::Pns, Self::Mrs, Self::Cle, Self::Tree, Self::TreeCold];

    /// Its name in results.
    pub const fn name(self) -> &'static str {
        match self {
            Self::Chord => "chord",
            Self::Pns => "chord+pns",
            Self::Mrs => "chord+pns+mrs",
            Self::Cle => "chord+pns+mrs+cle",
            Self::Tree => "tree",
            Self::TreeCold => "tree-cold",
        }
    }
}

impl Serialize for System {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_str(self.name())
    }
}

/// A whole study, and its JSON. `Display` gives its table for a terminal.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Results {
    /// The seed of every random choice.
    pub seed: u64,
    /// Where the delays came from.
    pub latency: String,
    /// Always true: the joins are made up.
    pub synthetic: bool,
    /// Among how many routers each finger was chosen.
    pub candidates: usize,
    /// After each round, how far the coordinates' estimates were off.
    pub coordinate_errors: Vec<CoordinateError>,
    /// The measured network, then the generated ones from the smallest.
    pub cases: Vec<Case>,
}

/// The error of estimated round-trip times, as a share of the measured ones.
#[derive(Clone, Copy, Debug, Serialize)]
#[non_exhaustive]
pub struct CoordinateError {
    /// The mean over pairs of routers.
    pub mean: f64,
    /// The median.
    pub median: f64,
}

/// One network with one sequence of joins.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Case {
    /// Whether the routers have drawn coordinates, rather than being the latency source's points.
    pub generated: bool,
    /// How many routers there are, and so joins.
    pub routers: u32,
    /// How many groups they choose from.
    pub groups: u32,
    /// The exponent of the groups' popularity.
    pub zipf: f64,
    /// The mean number of members that a join is announced to, which is the same in all systems.
    pub notifications: f64,
    /// Each system's results.
    pub systems: BTreeMap<System, Outcome>,
}

/// One system's results, with a sample for each join.
#[derive(Clone, Debug, Default, Serialize)]
#[non_exhaustive]
pub struct Outcome {
    /// From the join until the last member knows of it.
    #[serde(serialize_with = "summary")]
    pub startup_ms: Distribution,
    /// The time to look for a better mapping router, and to announce one that is found.
    #[serde(serialize_with = "summary")]
    pub replication_ms: Distribution,
    /// Control messages, without the notifications.
    #[serde(serialize_with = "summary")]
    pub messages: Distribution,
}

/// What one join, or a part of it, took.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(super) struct Cost {
    pub(super) ms: f32,
    pub(super) messages: usize,
}

impl Cost {
    pub(super) fn add(&mut self, ms: f32, messages: usize) {
        self.ms += ms;
        self.messages += messages;
    }
}

impl Outcome {
    pub(super) fn record(&mut self, startup: Cost, replication: Cost) {
        self.startup_ms.record(startup.ms.into());
        self.replication_ms.record(replication.ms.into());
        self.messages.record((startup.messages + replication.messages) as f64);
    }
}

/// A quantity that gets a table and figures of its own.
struct Measure {
    title: &'static str,
    unit: &'static str,
    axis: fn() -> Axis,
    samples: fn(&Outcome) -> &Distribution,
}

const MEASURES: [Measure; 3] = [
    Measure {
        title: "Start-up time",
        unit: " in ms",
        axis: || Axis::linear("mean ms"),
        samples: |outcome| &outcome.startup_ms,
    },
    Measure {
        title: "Replication delay",
        unit: " in ms",
        axis: || Axis::linear("mean ms"),
        samples: |outcome| &outcome.replication_ms,
    },
    Measure {
        title: "Messages for each join",
        unit: "",
        axis: || Axis::log("mean messages"),
        samples: |outcome| &outcome.messages,
    },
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
        for Measure { title, unit, axis, samples } in MEASURES {
            page = page.heading(&format!("{title}, mean{unit}")).table(&self.table(samples));
            let generated = || self.cases.iter().filter(|case| case.generated);
            let by_size = generated().filter(|case| case.zipf == self.cases[0].zipf);
            let largest = generated().map(|case| case.routers).max();
            let by_exponent = generated().filter(|case| Some(case.routers) == largest);
            let sweeps: [(_, _, Vec<_>); 2] = [
                ("by size", "routers", by_size.map(|case| (case.routers.into(), case)).collect()),
                ("by skew", "Zipf's exponent", by_exponent.map(|case| (case.zipf, case)).collect()),
            ];
            for (by, x, cases) in sweeps.into_iter().filter(|(_, _, cases)| cases.len() > 1) {
                let plot = Plot::new(&format!("{title}, {by}"), Axis::linear(x), axis());
                page = page.figure(sweep(plot, cases, samples));
            }
        }
        page.heading("Coordinates").figure(self.error_figure())
    }

    fn facts(&self) -> [(&'static str, String); 4] {
        let errors = self.coordinate_errors.last();
        let (median, mean) = errors.map_or((0.0, 0.0), |error| (error.median, error.mean));
        let median = percent(median);
        let mean = percent(mean);
        let rounds = self.coordinate_errors.len();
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
            let routers = count(case.routers.into());
            let groups = count(case.groups.into());
            let means =
                case.systems.values().map(|outcome| number(samples(outcome).summary().mean));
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
        for Measure { title, unit, samples, .. } in MEASURES {
            write!(f, "\n{title}, mean{unit}\n{}", self.table(samples))?;
        }
        Ok(())
    }
}
