mod exceptions;
mod inputs;
mod multicast;
mod progress;

use std::num::NonZeroUsize;
use std::path::PathBuf;

use clap::builder::{PossibleValuesParser, TypedValueParser};
use lisp_tree_sim::{Options, Simulation, System};
use lisp_wire::Prefix;

use self::inputs::{Delays, Workload};
use self::progress::progress_bar;
use crate::output;
use crate::study::{StudyArgs, create, fill, given};

#[derive(clap::Args)]
#[command(args_conflicts_with_subcommands = true)]
pub(crate) struct Args {
    #[command(subcommand)]
    study: Option<Study>,
    /// The mapping systems to compare [default: all but tree-shortcut and tree-proxy]
    #[arg(long, visible_alias = "system", value_name = "NAME,…", value_delimiter = ',', value_parser = system())]
    systems: Vec<System>,
    /// Add tree-shortcut to them
    #[arg(long)]
    shortcut: bool,
    /// A plan, in place of a table and the paper's tree
    #[arg(long, value_name = "FILE", conflicts_with_all = ["table", "prefixes"])]
    plan: Option<PathBuf>,
    /// Keep the table's prefixes that lie inside another
    #[arg(long)]
    more_specifics: bool,
    /// The size of the synthetic table
    #[arg(long, value_name = "N", conflicts_with = "table", default_value_t = Options::default().synthetic_prefixes)]
    prefixes: usize,
    #[command(flatten)]
    workload: Workload,
    /// The point where the ITR stands, or with iPlane its AS [default: the nearest to Brussels]
    #[arg(long, value_name = "NAME", help_heading = "ITR")]
    itr: Option<String>,
    /// An address of the ITR's own site, which sets its place in ALT and the DHT
    #[arg(long, value_name = "EID", default_value_t = Options::default().itr_eid, help_heading = "ITR")]
    itr_eid: Prefix,
    /// The most mappings in the cache
    #[arg(long, value_name = "N", help_heading = "ITR")]
    cache_limit: Option<NonZeroUsize>,
    /// The most packets that wait for mappings; 0 drops them all
    #[arg(long, value_name = "N", help_heading = "ITR")]
    buffer_limit: Option<u64>,
    #[command(flatten)]
    delays: Delays,
    #[command(flatten)]
    common: StudyArgs,
    /// Write a row for each look-up of the first seed
    #[arg(long, value_name = "FILE", help_heading = "Output")]
    csv: Option<PathBuf>,
    /// Write the figure of map-stretch
    #[arg(long, value_name = "FILE", help_heading = "Output")]
    svg: Option<PathBuf>,
}

#[derive(clap::Subcommand)]
enum Study {
    /// Measure an ITR's cache and requests against the threshold of exception records
    Exceptions(exceptions::Args),
    /// Time joins of multicast groups, in the tree and on a ring of routers
    Multicast(multicast::Args),
}

pub(crate) fn run(args: Args) -> anyhow::Result<()> {
    match args.study {
        Some(Study::Exceptions(args)) => exceptions::run(args),
        Some(Study::Multicast(args)) => multicast::run(args),
        None => compare_systems(args),
    }
}

fn compare_systems(args: Args) -> anyhow::Result<()> {
    let mut options = args.workload.options(args.common.first_seed());
    if !args.systems.is_empty() {
        options.systems = args.systems;
    }
    options.systems.extend(args.shortcut.then_some(System::TreeShortcut));
    options.plan = args.plan;
    options.more_specifics = args.more_specifics;
    options.synthetic_prefixes = args.prefixes;
    options.latency = args.delays.latency;
    options.latency_unit = args.delays.latency_unit;
    options.places = args.delays.places;
    options.itr = args.itr;
    options.itr_eid = args.itr_eid;
    options.cache_limit = args.cache_limit;
    options.buffer_limit = args.buffer_limit;

    let inputs =
        given(&[&options.table, &options.plan, &options.trace, &options.latency, &options.places]);
    let mut csv = create(args.csv.as_deref(), &inputs)?;
    let svg = create(args.svg.as_deref(), &inputs)?;
    let outputs = args.common.open(&inputs)?;
    let runs = args.common.repeat(|seed| {
        options.seed = seed;
        let simulation = Simulation::new(&options)?;
        if seed == args.common.first_seed() {
            output::warn(simulation.warnings());
        }
        let mut rows = csv.take();
        let (bar, progress) = progress_bar();
        let results = simulation.run(rows.as_mut().map(|file| file as _), progress)?;
        bar.finish_and_clear();
        if let Some(rows) = rows {
            rows.finish()?;
        }
        Ok(results)
    })?;
    output::warn(runs.first().warnings());
    if let Some(file) = svg {
        fill(file, runs.page().figures().next().expect("the page starts with map-stretch"))?;
    }
    outputs.write(&runs)
}

fn system() -> impl TypedValueParser<Value = System> {
    let names = System::ALL.iter().map(|system| system.name());
    PossibleValuesParser::new(names).try_map(|name| name.parse::<System>())
}
