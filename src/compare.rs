use std::io::Write;
use std::net::IpAddr;
use std::num::NonZeroUsize;
use std::path::PathBuf;

use anyhow::Context;
use clap::builder::{PossibleValuesParser, RangedU64ValueParser, TypedValueParser};
use lisp_tree_lab::compare::{self, Options, System, Workload};
use lisp_tree_report::OutputFile;

use crate::output;

#[derive(clap::Args)]
#[command(group = clap::ArgGroup::new("addresses").multiple(true).args(["plan", "eids"]))]
pub(crate) struct Args {
    /// The tree to run [default: a made-up one of three levels]
    plan: Option<PathBuf>,
    /// Measure this running resolver instead; may be repeated
    #[arg(long, value_name = "ADDR", requires = "addresses", conflicts_with_all = ["systems", "delay_scale"])]
    resolver: Vec<IpAddr>,
    /// The systems to compare [default: all]
    #[arg(long, value_name = "NAME", value_delimiter = ',', value_parser = system())]
    systems: Vec<System>,
    /// The addresses to look up, one on each line [default: drawn from the plan's sites]
    #[arg(long, value_name = "FILE", conflicts_with_all = ["lookups", "seed"])]
    eids: Option<PathBuf>,
    /// The column of --eids to read, by heading or number [default: the destinations]
    #[arg(long, value_name = "COLUMN", requires = "eids")]
    eids_column: Option<String>,
    /// How many addresses to draw
    #[arg(long, value_name = "N", default_value_t = 160, value_parser = RangedU64ValueParser::<usize>::new().range(1..=1_000_000))]
    lookups: usize,
    /// Which addresses to draw
    #[arg(long, value_name = "N", default_value_t = 1)]
    seed: u64,
    /// How many look-ups are in flight at a time
    #[arg(long, value_name = "N", default_value_t = 32, value_parser = RangedU64ValueParser::<usize>::new().range(1..=512))]
    concurrency: usize,
    /// Multiply every link's delay by this, from 0 to 1
    #[arg(long, value_name = "FACTOR", default_value_t = 1.0, value_parser = factor)]
    delay_scale: f64,
    /// Print JSON
    #[arg(long)]
    json: bool,
    /// Write a row for each look-up
    #[arg(long, value_name = "FILE")]
    csv: Option<PathBuf>,
    /// Write a page with figures
    #[arg(long, value_name = "FILE")]
    html: Option<PathBuf>,
}

fn system() -> impl TypedValueParser<Value = System> {
    let named = |name: String| System::ALL.iter().copied().find(|system| system.name() == name);
    PossibleValuesParser::new(System::ALL.iter().map(|system| system.name()))
        .try_map(move |name| named(name).ok_or("no such system"))
}

fn factor(text: &str) -> anyhow::Result<f64> {
    Some(text.parse()?).filter(|factor| (0.0..=1.0).contains(factor)).context("not from 0 to 1")
}

#[tokio::main]
pub(crate) async fn run(mut args: Args) -> anyhow::Result<()> {
    let plan = match &args.plan {
        Some(path) => crate::zonegen::read_plan(path)?,
        None => compare::default_plan(),
    };
    let workload = match (&args.eids, &args.eids_column) {
        (Some(path), Some(column)) => Workload::read_column(path, column)?,
        (Some(path), None) => Workload::read(path)?,
        (None, _) => Workload::sample(&plan, args.lookups, args.seed)?,
    };
    if let Some(column) = workload.column() {
        output::note(format_args!(
            "looking up the {} addresses in {column}",
            workload.eids().len()
        ));
    }
    let mut options = Options::default();
    options.systems.retain(|system| args.systems.is_empty() || args.systems.contains(system));
    options.concurrency = NonZeroUsize::try_from(args.concurrency)?;
    options.delay_scale = args.delay_scale;
    args.resolver.sort_unstable();
    args.resolver.dedup();
    let inputs = args.plan.iter().chain(&args.eids).map(PathBuf::as_path);
    let create = |path: Option<PathBuf>| path.map(|path| OutputFile::create(&path, inputs.clone()));
    let csv = create(args.csv).transpose()?;
    let html = create(args.html).transpose()?;

    let done = |run: &str| output::note(format_args!("measured {run}"));
    let comparison = match &args.resolver[..] {
        [] => compare::run(&plan, &workload, &options, done).await?,
        resolvers => compare::run_against(resolvers, &workload, &options, done).await?,
    };
    if let Some(mut file) = csv {
        comparison.write_csv(&mut file)?;
        file.finish()?;
    }
    if let Some(mut file) = html {
        write!(file, "{}", comparison.page())?;
        file.finish()?;
    }
    output::report(args.json, &comparison)
}
