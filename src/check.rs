use std::path::PathBuf;

use anyhow::ensure;
use lisp_tree_inspect::check::{self, Options};

use crate::{output, progress};

#[derive(clap::Args)]
#[command(group = clap::ArgGroup::new("tree").required(true))]
pub(crate) struct Args {
    /// A folder that zonegen wrote. Its files are checked, and nothing is sent
    #[arg(group = "tree")]
    dir: Option<PathBuf>,
    /// A resolver's config. The running tree that it uses is checked
    #[arg(long, value_name = "FILE", group = "tree")]
    config: Option<PathBuf>,
    /// Ask the running servers of DIR, and compare them with its files
    #[arg(long)]
    live: bool,
    /// Also walk this instance of a running tree. A root signed with NSEC shows its own
    #[arg(long = "instance", value_name = "ID")]
    instances: Vec<u32>,
    /// Warn of signatures with less time left [default: a quarter of their lifetime]
    #[arg(long, value_name = "SECONDS")]
    expiry: Option<u32>,
    /// The most queries to one replica about one zone
    #[arg(long, value_name = "N", default_value_t = Options::default().queries_per_zone)]
    queries_per_zone: usize,
    /// Fail on warnings too
    #[arg(long)]
    strict: bool,
    /// Print JSON
    #[arg(long)]
    json: bool,
}

pub(crate) fn run(args: Args) -> anyhow::Result<()> {
    let mut options = Options::default();
    options.instances = args.instances;
    options.expiry_seconds = args.expiry;
    options.queries_per_zone = args.queries_per_zone;
    let path = args.dir.or(args.config).unwrap_or_default();
    let bar = progress::Bar::show(&options.progress);
    let report = match (path.is_dir(), args.live) {
        (true, false) => check::folder(&path, &options),
        (true, true) => check::live_folder(&path, &options),
        (false, _) => check::live(&map_resolver::Config::load(&path)?, &options),
    }?;
    drop(bar);
    output::report(args.json, &report)?;
    ensure!(report.errors == 0 && !(args.strict && report.warnings > 0), "the check failed");
    Ok(())
}
