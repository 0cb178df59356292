mod multicast;

use std::io::Write;
use std::num::NonZeroUsize;
use std::path::{Path, PathBuf};
use std::time::Duration;

use clap::builder::{PossibleValuesParser, TypedValueParser};
use indicatif::{ProgressBar, ProgressStyle};
use lisp_tree_report::OutputFile;
use lisp_tree_sim::{Options, Profile, Simulation, System};
use lisp_wire::Prefix;

use crate::output;

#[derive(clap::Args)]
#[command(args_conflicts_with_subcommands = true)]
pub(crate) struct Args {
    #[command(subcommand)]
    study: Option<Study>,
    /// The mapping systems to compare [default: all]
    #[arg(long, visible_alias = "system", value_name = "NAME,…", value_delimiter = ',', value_parser = system())]
    systems: Vec<System>,
    /// A plan, in place of a table and the paper's tree
    #[arg(long, value_name = "FILE", conflicts_with_all = ["table", "prefixes"])]
    plan: Option<PathBuf>,
    /// Keep the table's prefixes that lie inside another
    #[arg(long)]
    more_specifics: bool,
    #[command(flatten)]
    workload: Workload,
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
    /// Time joins of multicast groups, in the tree and on a ring of routers
    Multicast(multicast::Args),
}

/// The prefixes, the packets and the ITR.
#[derive(clap::Args)]
struct Workload {
    /// A routing table in any format that `plan` reads [default: synthetic]
    #[arg(long, value_name = "FILE")]
    table: Option<PathBuf>,
    /// Take what there is of a table that is cut off
    #[arg(long, requires = "table")]
    partial: bool,
    /// The size of the synthetic table
    #[arg(long, value_name = "N", conflicts_with = "table", default_value_t = Options::default().synthetic_prefixes)]
    prefixes: usize,

    /// pcap, pcapng, ERF, nfdump's CSV or CoreSim's text, plain or compressed [default: synthetic]
    #[arg(long, value_name = "FILE", help_heading = "Traffic")]
    trace: Option<PathBuf>,
    /// Which of the paper's traces synthetic traffic imitates: ucl or upc
    #[arg(long, default_value = "ucl", conflicts_with = "trace", help_heading = "Traffic")]
    profile: Profile,
    /// Stop after this many packets, such as 50000 or 1200M
    #[arg(long, value_name = "N", value_parser = packets, help_heading = "Traffic")]
    packets: Option<u64>,
    /// Stop after this much traffic, such as 90s or 24h [default: 6h if synthetic]
    #[arg(long, value_name = "TIME", value_parser = humantime::parse_duration, help_heading = "Traffic")]
    duration: Option<Duration>,

    /// The point where the ITR stands, or with iPlane its AS [default: the nearest to Brussels]
    #[arg(long, value_name = "NAME", help_heading = "ITR")]
    itr: Option<String>,
    /// An address of the ITR's own site, which sets its place in ALT and the DHT
    #[arg(long, value_name = "EID", default_value_t = Options::default().itr_eid, help_heading = "ITR")]
    itr_eid: Prefix,
    /// How long an unused mapping stays in the cache
    #[arg(long, value_name = "TIME", default_value = "3m", value_parser = humantime::parse_duration, help_heading = "ITR")]
    idle_timeout: Duration,
    /// The most mappings in the cache
    #[arg(long, value_name = "N", help_heading = "ITR")]
    cache_limit: Option<NonZeroUsize>,
    /// The most packets that wait for mappings; 0 drops them all
    #[arg(long, value_name = "N", help_heading = "ITR")]
    buffer_limit: Option<u64>,
}

/// What every study takes.
#[derive(clap::Args)]
struct Common {
    /// The seed of every random choice
    #[arg(long, value_name = "N", default_value_t = Options::default().seed)]
    seed: u64,
    /// A matrix of round trips, pings, coordinates, or iPlane's folder [default: built-in cities]
    #[arg(long, value_name = "PATH", help_heading = "Latency")]
    latency: Option<PathBuf>,
    /// Names and coordinates for the points of --latency
    #[arg(long, value_name = "FILE", help_heading = "Latency")]
    places: Option<PathBuf>,
    /// Print JSON instead of tables
    #[arg(long, help_heading = "Output")]
    json: bool,
    /// Write one self-contained page with tables and figures
    #[arg(long, value_name = "FILE", help_heading = "Output")]
    html: Option<PathBuf>,
}

pub(crate) fn run(args: Args) -> anyhow::Result<()> {
    match args.study {
        Some(Study::Multicast(args)) => multicast::run(args),
        None => compare_systems(args),
    }
}

fn compare_systems(args: Args) -> anyhow::Result<()> {
    let mut options = args.workload.options(&args.common);
    if !args.systems.is_empty() {
        options.systems = args.systems;
    }
    options.plan = args.plan;
    options.more_specifics = args.more_specifics;

    let inputs = inputs(&options);
    let mut csv = create(&args.csv, &inputs)?;
    let (html, svg) = (create(&args.common.html, &inputs)?, create(&args.svg, &inputs)?);
    let simulation = Simulation::new(&options)?;
    output::warn(simulation.warnings());
    let bar = progress_bar(simulation.expected_packets())?;
    let results = simulation.run(csv.as_mut().map(|it| it as _), |done| bar.set_position(done))?;
    bar.finish_and_clear();
    output::warn(results.warnings());

    csv.map(OutputFile::finish).transpose()?;
    fill(html, || results.page())?;
    fill(svg, || results.stretch_figure())?;
    output::report(args.common.json, &results)
}

impl Workload {
    fn options(self, common: &Common) -> Options {
        let mut options = Options::default();
        options.seed = common.seed;
        options.latency.clone_from(&common.latency);
        options.places.clone_from(&common.places);
        options.table = self.table;
        options.partial = self.partial;
        options.synthetic_prefixes = self.prefixes;
        options.trace = self.trace;
        options.profile = self.profile;
        options.packets = self.packets;
        options.duration = self.duration;
        options.itr = self.itr;
        options.itr_eid = self.itr_eid;
        options.idle_timeout = self.idle_timeout;
        options.cache_limit = self.cache_limit;
        options.buffer_limit = self.buffer_limit;
        options
    }
}

fn inputs(options: &Options) -> [Option<&Path>; 5] {
    [&options.table, &options.plan, &options.trace, &options.latency, &options.places]
        .map(Option::as_deref)
}

fn create(path: &Option<PathBuf>, inputs: &[Option<&Path>]) -> std::io::Result<Option<OutputFile>> {
    path.as_ref().map(|it| OutputFile::create(it, inputs.iter().flatten().copied())).transpose()
}

fn fill<T: std::fmt::Display>(
    file: Option<OutputFile>,
    content: impl FnOnce() -> T,
) -> std::io::Result<()> {
    file.map_or(Ok(()), |mut file| write!(file, "{}", content()).and_then(|()| file.finish()))
}

/// It shows only on a terminal.
fn progress_bar(packets: Option<u64>) -> anyhow::Result<ProgressBar> {
    let (bar, template) = match packets {
        Some(all) => (ProgressBar::new(all), "{wide_bar} {human_pos} packets, {eta} left"),
        None => (ProgressBar::no_length(), "{spinner} {human_pos} packets in {elapsed}"),
    };
    Ok(bar.with_style(ProgressStyle::with_template(template)?))
}

fn system() -> impl TypedValueParser<Value = System> {
    let names = System::ALL.iter().map(|system| system.name());
    PossibleValuesParser::new(names).try_map(|name| name.parse::<System>())
}

fn packets(text: &str) -> Result<u64, &'static str> {
    let digits = text.trim_end_matches(['k', 'M', 'G']);
    let units = [("", 1), ("k", 1000), ("M", 1_000_000), ("G", 1_000_000_000)];
    let unit = units.iter().find(|unit| unit.0 == &text[digits.len()..]);
    let count =
        unit.and_then(|unit| digits.replace('_', "").parse::<u64>().ok()?.checked_mul(unit.1));
    count.filter(|&count| count > 0).ok_or("give a whole number from 1, with k, M or G if you like")
}
