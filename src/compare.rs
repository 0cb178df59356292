use std::net::IpAddr;
use std::num::NonZeroUsize;
use std::path::PathBuf;

use anyhow::Context;
use clap::builder::{PossibleValuesParser, RangedU64ValueParser, TypedValueParser};
use lisp_tree_lab::compare::{self, Comparison, Options, System, Workload};
use zonegen::Plan;

use crate::output;
use crate::study::{StudyArgs, create, given};

#[derive(clap::Args)]
#[command(group = clap::ArgGroup::new("addresses").multiple(true).args(["plan", "eids"]))]
pub(crate) struct Args {
    /// The tree to run [default: a made-up one of three levels]
    plan: Option<PathBuf>,
    /// Measure this running resolver instead; may be repeated
    #[arg(long, value_name = "ADDR", requires = "addresses", conflicts_with_all = ["systems", "delay_scale", "loss", "dead", "moving"])]
    resolver: Vec<IpAddr>,
    /// The systems to compare [default: all]
    #[arg(long, value_name = "NAME", value_delimiter = ',', value_parser = system())]
    systems: Vec<System>,
    /// The addresses to look up, one on each line [default: drawn from the plan's sites]
    #[arg(long, value_name = "FILE", conflicts_with = "lookups")]
    eids: Option<PathBuf>,
    /// The column of --eids to read, by heading or number [default: the destinations]
    #[arg(long, value_name = "COLUMN", requires = "eids")]
    eids_column: Option<String>,
    /// How many addresses to draw
    #[arg(long, value_name = "N", default_value_t = 160, value_parser = RangedU64ValueParser::<usize>::new().range(1..=1_000_000))]
    lookups: usize,
    /// How many look-ups are in flight at a time
    #[arg(long, value_name = "N", default_value_t = 32, value_parser = RangedU64ValueParser::<usize>::new().range(1..=4096))]
    concurrency: usize,
    /// Multiply every link's delay by this, from 0 to 1
    #[arg(long, value_name = "FACTOR", default_value_t = 1.0, value_parser = factor)]
    delay_scale: f64,
    /// The share of datagrams that each link loses, such as 0.1 or 10%
    #[arg(long, value_name = "SHARE", default_value_t = 0.0, value_parser = share, help_heading = "Faults")]
    loss: f64,
    /// Servers that die after the cold pass, by name, or single replicas by address
    #[arg(long, value_name = "SERVER,…", value_delimiter = ',', help_heading = "Faults")]
    dead: Vec<String>,
    /// The share of the addresses that move to another city after the cold pass
    #[arg(long, value_name = "SHARE", default_value_t = 0.0, value_parser = share, help_heading = "Faults")]
    moving: f64,
    #[command(flatten)]
    common: StudyArgs,
    /// Write a row for each look-up of the first seed
    #[arg(long, value_name = "FILE", help_heading = "Output")]
    csv: Option<PathBuf>,
}

fn system() -> impl TypedValueParser<Value = System> {
    let named = |name: String| System::ALL.iter().copied().find(|system| system.name() == name);
    PossibleValuesParser::new(System::ALL.iter().map(|system| system.name()))
        .try_map(move |name| named(name).ok_or("no such system"))
}

fn factor(text: &str) -> anyhow::Result<f64> {
    Some(text.parse()?).filter(|factor| (0.0..=1.0).contains(factor)).context("not from 0 to 1")
}

fn share(text: &str) -> anyhow::Result<f64> {
    let share = match text.strip_suffix('%') {
        Some(percentage) => percentage.trim_end().parse().map(|number: f64| number / 100.0),
        None => text.parse(),
    };
    let share = share.ok().filter(|share| (0.0..=1.0).contains(share));
    share.context("give a share from 0 to 1, or a percentage such as 10%")
}

pub(crate) fn run(mut args: Args) -> anyhow::Result<()> {
    let plan = match &args.plan {
        Some(path) => crate::zonegen::read_plan(path)?,
        None => compare::default_plan(),
    };
    let listed = read_eids(&args)?;
    let mut options = options(&args)?;
    args.resolver.sort_unstable();
    args.resolver.dedup();
    let inputs = given(&[&args.plan, &args.eids]);
    let csv = create(args.csv.as_deref(), &inputs)?;
    let outputs = args.common.open(&inputs)?;

    let runs = args.common.repeat(|seed| {
        options.seed = seed;
        let workload = match &listed {
            Some(listed) => listed.clone(),
            None => Workload::sample(&plan, args.lookups, seed)?,
        };
        measure(&plan, &args.resolver, &workload, &options)
    })?;
    if let Some(mut file) = csv {
        runs.first().write_csv(&mut file)?;
        file.finish()?;
    }
    outputs.write(&runs)
}

/// The addresses of `--eids`, if that is given.
fn read_eids(args: &Args) -> anyhow::Result<Option<Workload>> {
    let Some(path) = &args.eids else { return Ok(None) };
    let workload = match &args.eids_column {
        Some(column) => Workload::read_column(path, column)?,
        None => Workload::read(path)?,
    };
    if let Some(column) = workload.column() {
        let count = workload.eids().len();
        output::note(format_args!("looking up the {count} addresses in {column}"));
    }
    Ok(Some(workload))
}

fn options(args: &Args) -> anyhow::Result<Options> {
    let mut options = Options::default();
    options.systems.retain(|system| args.systems.is_empty() || args.systems.contains(system));
    options.concurrency = NonZeroUsize::try_from(args.concurrency)?;
    options.delay_scale = args.delay_scale;
    options.faults.loss = args.loss;
    options.faults.dead.clone_from(&args.dead);
    options.faults.moving = args.moving;
    Ok(options)
}

/// Runs a copy of `plan`, unless `resolvers` names some that are running.
#[tokio::main]
async fn measure(
    plan: &Plan,
    resolvers: &[IpAddr],
    workload: &Workload,
    options: &Options,
) -> anyhow::Result<Comparison> {
    let done = |run: &str| output::note(format_args!("measured {run}"));
    Ok(match resolvers {
        [] => compare::run(plan, workload, options, done).await?,
        _ => compare::run_against(resolvers, workload, options, done).await?,
    })
}
