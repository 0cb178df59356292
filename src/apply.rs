use std::fmt;
use std::path::Path;
use std::time::Duration;

use anyhow::{Context, ensure};
use lisp_tree_inspect::check::{self, Report};
use lisp_tree_management::operator::{self, Difference, Options, ReplicaNote, Run};
use serde::Serialize;
use zonegen::Plan;

use crate::zonegen::read_plan;
use crate::{diff, output};

const ROLLOVER_POLL: Duration = Duration::from_secs(1);

#[derive(clap::Args)]
#[group(skip)]
pub(crate) struct Args {
    #[command(flatten)]
    tree: diff::Args,
    /// Let a node restart its server for a setting that it cannot reload, such as `threads`
    #[arg(long)]
    restart: bool,
    /// Return only when no key is rolling. At the default schedule that takes days
    #[arg(long)]
    wait_for_keys: bool,
    /// The most DNS records that the plan may expand to, as for zonegen
    #[arg(long, value_name = "N")]
    max_records: Option<u64>,
}

#[derive(Serialize)]
struct Applied {
    taken: Vec<ReplicaNote>,
    left: Difference,
    /// Absent while steps wait for a replica.
    check: Option<Report>,
}

#[tokio::main(flavor = "current_thread")]
pub(crate) async fn run(args: Args) -> anyhow::Result<()> {
    let plan = read_plan(&args.tree.plan)?;
    let out = &args.tree.out;
    let mut options = args.tree.options();
    options.restart = args.restart;
    options.max_records = args.max_records;

    let mut applied = apply(&plan, out, &options, true).await?;
    if args.wait_for_keys && applied.left.is_complete() && !applied.left.rollovers.is_empty() {
        wait_for_keys(&plan, out).await?;
        // This records the root's new key, and checks the tree with it.
        let last = apply(&plan, out, &options, false).await?;
        applied.taken.extend(last.taken);
        applied = Applied { taken: applied.taken, ..last };
    }
    output::report(args.tree.json, &applied)?;
    ensure!(
        applied.left.is_complete(),
        "not every replica has answered; run apply again when they do"
    );
    ensure!(applied.check.is_none_or(|report| report.errors == 0), "the live check failed");
    Ok(())
}

async fn apply(plan: &Plan, out: &Path, options: &Options, warn: bool) -> anyhow::Result<Applied> {
    let mut run = Run::begin(plan, out, options).await?;
    if warn {
        output::warn(run.difference().warnings);
    }
    let applied = take_steps_and_check(&mut run, out).await;
    run.end().await;
    applied
}

async fn take_steps_and_check(run: &mut Run, out: &Path) -> anyhow::Result<Applied> {
    let total = run.difference().steps.len();
    let mut taken = Vec::new();
    loop {
        let number = taken.len() + 1;
        let failed =
            || format!("step {number} of {total} failed, and the next run goes on from there");
        let Some(step) = run.step().await.with_context(failed)? else { break };
        output::note(format_args!("[{number}/{total}] {step}"));
        taken.push(step);
    }
    let left = run.difference();
    let check = (!left.is_held_back).then(|| check::live_folder(out, &check::Options::default()));
    Ok(Applied { taken, left, check: check.transpose()? })
}

/// Prints each state through which a server's keys pass, until none is rolling.
async fn wait_for_keys(plan: &Plan, out: &Path) -> anyhow::Result<()> {
    let mut shown = Vec::new();
    loop {
        let difference = operator::diff(plan, out, &Options::default()).await?;
        let notes = difference.rollovers.iter().chain(&difference.unreachable);
        let lines: Vec<String> = notes.map(ReplicaNote::to_string).collect();
        if lines.is_empty() {
            return Ok(());
        }
        for line in lines.iter().filter(|line| !shown.contains(*line)) {
            output::note(line);
        }
        shown = lines;
        tokio::time::sleep(ROLLOVER_POLL).await;
    }
}

impl fmt::Display for Applied {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}", self.left)?;
        match &self.check {
            Some(report) => write!(f, "{report}"),
            None => Ok(()),
        }
    }
}
