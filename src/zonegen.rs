use std::fmt;
use std::path::{Path, PathBuf};

use dns_wire::dnssec::Algorithm;
use serde::Serialize;
use zonegen::{Plan, WriteOptions, Written};

use crate::output;

/// More changed files than this are only counted.
const SHOWN: usize = 40;

#[derive(clap::Args)]
pub(crate) struct Args {
    /// The plan
    plan: PathBuf,
    /// The folder to write, or to bring up to date
    #[arg(long, value_name = "DIR")]
    out: PathBuf,
    #[command(flatten)]
    signing: Signing,
    /// Print JSON
    #[arg(long)]
    json: bool,
}

#[derive(clap::Args)]
pub(crate) struct Signing {
    /// Sign the tree, with new keys for the servers that have none
    #[arg(long)]
    sign: bool,
    /// The algorithm of new keys: ed25519 (the default) or ecdsa-p256
    #[arg(long, value_name = "NAME", requires = "sign")]
    algorithm: Option<Algorithm>,
}

impl Signing {
    pub(crate) fn options(&self) -> WriteOptions {
        let mut options = WriteOptions::default();
        (options.sign, options.algorithm) = (self.sign, self.algorithm);
        options
    }
}

pub(crate) fn read_plan(path: &Path) -> anyhow::Result<Plan> {
    let plan = Plan::read(path)?;
    output::warn(plan.warnings());
    Ok(plan)
}

pub(crate) fn run(args: Args) -> anyhow::Result<()> {
    let written = read_plan(&args.plan)?.write(&args.out, &args.signing.options())?;
    output::warn(&written.warnings);
    output::report(args.json, &Changes(written))
}

#[derive(Serialize)]
struct Changes(Written);

impl fmt::Display for Changes {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let changed = &self.0.changed;
        changed.iter().take(SHOWN).try_for_each(|file| writeln!(f, "{}", file.display()))?;
        match changed.len() {
            0 => writeln!(f, "nothing changed"),
            count if count > SHOWN => writeln!(f, "and {} more files", count - SHOWN),
            _ => Ok(()),
        }
    }
}
