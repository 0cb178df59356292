//! `lisp-tree trace`: one look-up, step by step.

use std::fmt;
use std::path::PathBuf;

use anyhow::bail;
use lisp_wire::Prefix;
use map_resolver::{Config, MapResolver, Outcome, Resolution};
use serde::Serialize;

use crate::output;

#[derive(clap::Args)]
pub(crate) struct Args {
    /// The address to look up; in another instance, `[7]10.1.0.1`
    eid: Prefix,
    /// A Map-Resolver's config. That resolver need not be running
    #[arg(long, value_name = "FILE")]
    config: PathBuf,
    /// Print JSON
    #[arg(long)]
    json: bool,
}

#[tokio::main(flavor = "current_thread")]
pub(crate) async fn run(args: Args) -> anyhow::Result<()> {
    let resolver = MapResolver::embed(&Config::load(args.config)?).await?;
    let trace = Trace(resolver.trace_reply(args.eid).await);
    output::report(args.json, &trace)?;
    if let Outcome::Failed(failure) = trace.0.outcome {
        bail!("the look-up failed: {failure}");
    }
    Ok(())
}

#[derive(Serialize)]
pub(crate) struct Trace(pub(crate) Resolution);

impl fmt::Display for Trace {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        for step in &self.0.steps {
            writeln!(f, "{step}")?;
        }
        if let Outcome::Mapping(mapping) = &self.0.outcome {
            writeln!(f, "authenticated: {}", mapping.authentication)?;
        }
        writeln!(f, "{}", self.0.outcome)
    }
}
