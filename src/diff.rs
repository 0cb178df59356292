use std::net::IpAddr;
use std::path::PathBuf;

use anyhow::ensure;
use lisp_tree_management::operator::{self, Options};

use crate::output;
use crate::zonegen::read_plan;

/// The tree differs from the plan. The command has said how, and ends with status 3.
#[derive(Debug, thiserror::Error)]
#[error("the tree differs from the plan")]
pub(crate) struct Differs;

/// What `diff` and `apply` both take.
#[derive(clap::Args)]
pub(crate) struct Args {
    /// The plan, with `managed = true`
    pub(crate) plan: PathBuf,
    /// The folder that zonegen wrote for it
    #[arg(long, value_name = "DIR")]
    pub(crate) out: PathBuf,
    /// Accept a root that does not have the keys that resolvers trust
    #[arg(long)]
    replace_trust_anchor: bool,
    /// Give up on a replica that has left the plan and does not answer
    #[arg(long, value_name = "ADDR")]
    forget: Vec<IpAddr>,
    /// Print JSON
    #[arg(long)]
    pub(crate) json: bool,
}

impl Args {
    pub(crate) fn options(&self) -> Options {
        let mut options = Options::default();
        options.replace_trust_anchor = self.replace_trust_anchor;
        options.forget.clone_from(&self.forget);
        options
    }
}

#[tokio::main(flavor = "current_thread")]
pub(crate) async fn run(args: Args) -> anyhow::Result<()> {
    let difference = operator::diff(&read_plan(&args.plan)?, &args.out, &args.options()).await?;
    output::warn(&difference.warnings);
    output::report(args.json, &difference)?;
    ensure!(difference.is_complete(), "not every replica has answered");
    ensure!(difference.steps.is_empty(), Differs);
    Ok(())
}
