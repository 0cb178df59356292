use std::fmt;
use std::path::{Path, PathBuf};

use dns_wire::dnssec::Algorithm;
use lisp_tree_management::operator;
use serde::Serialize;
use zonegen::changes::Step;
use zonegen::{Change, Plan, WriteOptions, Written};

use crate::{output, progress};

/// Further files are only counted. `--json` has them all.
const SHOWN: usize = 40;
/// A plan from a routing table has a step for the ETRs of each of its thousands of sites.
const STEPS_SHOWN: usize = 200;

#[derive(clap::Args)]
pub(crate) struct Args {
    /// The plan
    plan: PathBuf,
    /// The folder to write, or to bring up to date
    #[arg(long, value_name = "DIR")]
    out: PathBuf,
    #[command(flatten)]
    signing: Signing,
    /// Show what would change, and write nothing
    #[arg(long)]
    dry_run: bool,
    /// The most DNS records that the plan may expand to; one zone may have a tenth [default: 20000000]
    #[arg(long, value_name = "N")]
    max_records: Option<u64>,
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
    /// Allow a trust anchor that shares no key with the one in the folder
    #[arg(long)]
    replace_trust_anchor: bool,
}

impl Signing {
    pub(crate) fn options(&self) -> WriteOptions {
        let mut options = WriteOptions::default();
        options.sign = self.sign;
        options.algorithm = self.algorithm;
        options.replace_trust_anchor = self.replace_trust_anchor;
        options
    }
}

pub(crate) fn read_plan(path: &Path) -> anyhow::Result<Plan> {
    let plan = Plan::read(path)?;
    output::warn(plan.warnings());
    Ok(plan)
}

pub(crate) fn run(args: Args) -> anyhow::Result<()> {
    let plan = read_plan(&args.plan)?;
    let mut options = args.signing.options();
    options.dry_run = args.dry_run;
    options.max_records = args.max_records;

    let is_managed = plan.management().is_some();
    if is_managed {
        output::warn(operator::check_settings(&plan)?);
    }

    let bar = progress::Bar::show(&options.progress);
    let written = plan.write(&args.out, &options)?;
    drop(bar);
    if is_managed && !args.dry_run {
        operator::write_folders(&plan, &args.out)?;
    }
    output::warn(&written.warnings);
    output::report(args.json, &Changes(written))?;
    if args.dry_run {
        output::note("dry run: nothing was written");
    } else if is_managed {
        output::note(
            "next: copy the folder of each new node to its host, start it, and run `lisp-tree apply`",
        );
    }
    Ok(())
}

#[derive(Serialize)]
struct Changes(Written);

impl fmt::Display for Changes {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Written { files, steps, .. } = &self.0;
        if files.is_empty() {
            return writeln!(f, "nothing changed");
        }
        // Keys are shown however long the list is, since nothing works without them.
        let is_key = |path: &Path| path.extension().is_some_and(|ending| ending == "pem");
        let mut hidden = 0;
        for (index, file) in files.iter().enumerate() {
            if index >= SHOWN && !is_key(&file.path) {
                hidden += 1;
                continue;
            }
            let change = match file.change {
                Change::Added => "added",
                Change::Changed => "changed",
                Change::Removed => "removed",
            };
            writeln!(f, "{change:8}{}", file.path.display())?;
        }
        if hidden > 0 {
            writeln!(f, "and {hidden} more files")?;
        }
        write_steps(f, steps)
    }
}

fn write_steps(f: &mut fmt::Formatter<'_>, steps: &[Step]) -> fmt::Result {
    let (cautions, steps): (Vec<_>, Vec<_>) =
        steps.iter().partition(|step| matches!(step, Step::Caution(_)));
    for caution in cautions {
        writeln!(f, "\nCaution: {caution}.")?;
    }
    if !steps.is_empty() {
        writeln!(f, "\nSteps, in this order (to reload a node, send it SIGHUP):")?;
    }
    for (number, step) in (1..).zip(steps.iter().take(STEPS_SHOWN)) {
        writeln!(f, "{number:3}. {step}.")?;
    }
    if steps.len() > STEPS_SHOWN {
        writeln!(f, "and {} more steps, which --json lists", steps.len() - STEPS_SHOWN)?;
    }
    Ok(())
}
