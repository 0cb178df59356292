mod exceptions;
mod inputs;
mod multicast;

use std::io::Write;
use std::num::NonZeroUsize;
use std::path::{Path, PathBuf};

use clap::builder::{PossibleValuesParser, TypedValueParser};
use indicatif::{ProgressBar, ProgressStyle};
use lisp_tree_report::OutputFile;
use lisp_tree_sim::{Options, Simulation, System};
use lisp_wire::Prefix;

use self::inputs::{Delays, Workload};
use crate::output;

#[derive(clap::Args)]
#[command(args_conflicts_with_subcommands = true)]
pub(crate) struct Args {
    #[command(subcommand)]
    study: Option<Study>,
    /// The mapping systems to compare [default: all but tree-shortcut]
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
    common: Common,
    /// Write a row for each look-up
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

/// What every study takes.
#[derive(clap::Args)]
struct Common {
    /// The seed of every random choice
    #[arg(long, value_name = "N", default_value_t = Options::default().seed)]
    seed: u64,
    /// Print JSON instead of tables
    #[arg(long, help_heading = "Output")]
    json: bool,
    /// Write one self-contained page with tables and figures
    #[arg(long, value_name = "FILE", help_heading = "Output")]
    html: Option<PathBuf>,
}

pub(crate) fn run(args: Args) -> anyhow::Result<()> {
    match args.study {
        Some(Study::Exceptions(args)) => exceptions::run(args),
        Some(Study::Multicast(args)) => multicast::run(args),
        None => compare_systems(args),
    }
}

fn compare_systems(args: Args) -> anyhow::Result<()> {
    let mut options = args.workload.options(args.common.seed);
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

    let inputs = [&options.table, &options.plan, &options.trace, &options.latency, &options.places]
        .map(Option::as_deref);
    let mut csv = create(&args.csv, &inputs)?;
    let html = create(&args.common.html, &inputs)?;
    let svg = create(&args.svg, &inputs)?;
    let simulation = Simulation::new(&options)?;
    output::warn(simulation.warnings());
    let (bar, progress) = progress_bar();
    let results = simulation.run(csv.as_mut().map(|file| file as _), progress)?;
    bar.finish_and_clear();
    output::warn(results.warnings());

    if let Some(csv) = csv {
        csv.finish()?;
    }
    fill(html, || results.page())?;
    fill(svg, || results.stretch_figure())?;
    output::report(args.common.json, &results)
}

fn create(path: &Option<PathBuf>, inputs: &[Option<&Path>]) -> std::io::Result<Option<OutputFile>> {
    path.as_ref().map(|path| OutputFile::create(path, inputs.iter().flatten().copied())).transpose()
}

fn fill<T: std::fmt::Display>(
    file: Option<OutputFile>,
    content: impl FnOnce() -> T,
) -> std::io::Result<()> {
    let Some(mut file) = file else { return Ok(()) };
    write!(file, "{}", content())?;
    file.finish()
}

/// A progress bar that shows only on a terminal, and the callback that advances it.
fn progress_bar() -> (ProgressBar, impl FnMut(u64, Option<u64>) + Send) {
    let style = |template| ProgressStyle::with_template(template).expect("a fixed template");
    let bar = ProgressBar::no_length().with_style(style("{spinner} {human_pos} packets"));
    (bar.clone(), move |done, expected| {
        if let (None, Some(all)) = (bar.length(), expected) {
            bar.set_length(all);
            bar.set_style(style("{wide_bar} {human_pos} packets, {eta} left"));
        }
        bar.set_position(done);
    })
}

fn system() -> impl TypedValueParser<Value = System> {
    let names = System::ALL.iter().map(|system| system.name());
    PossibleValuesParser::new(names).try_map(|name| name.parse::<System>())
}
