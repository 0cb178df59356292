use std::path::{Path, PathBuf, absolute};

use anyhow::{Context, ensure};
use lisp_tree_daemon::Network;
use lisp_tree_lab::Tree;
use tempfile::TempDir;
use tracing::info;
use zonegen::{TRUST_ANCHOR, WriteOptions};

use crate::output;
use crate::serve::serve;
use crate::zonegen::{Signing, read_plan};

#[derive(clap::Args)]
pub(crate) struct Args {
    /// A plan, or a folder that zonegen wrote. SIGHUP reads it again
    #[arg(value_name = "PLAN-or-DIR")]
    source: PathBuf,
    /// Keep the plan's zones, keys and configs in this folder [default: a temporary one]
    #[arg(long, value_name = "DIR")]
    out: Option<PathBuf>,
    #[command(flatten)]
    signing: Signing,
}

#[tokio::main]
pub(crate) async fn run(Args { source, out, signing }: Args) -> anyhow::Result<()> {
    // The paths are made absolute, since zonegen may replace the working directory.
    let source = absolute(source)?;
    let out = out.map(absolute).transpose()?;
    let mut options = signing.options();
    let mut temporary = None;
    let (plan, folder) = match (source.is_dir(), out) {
        (true, out) => {
            ensure!(out.is_none(), "--out is for a plan, and {} is a folder", source.display());
            ensure!(
                !options.sign || source.join(TRUST_ANCHOR).exists(),
                "{} is not signed; give its plan instead, or run zonegen --sign",
                source.display()
            );
            (None, source)
        }
        (false, Some(out)) => (Some(source), out),
        (false, None) => {
            let made =
                TempDir::with_prefix("lisp-tree-").context("cannot make a temporary folder")?;
            (Some(source), temporary.insert(made).path().to_owned())
        }
    };
    options.without_etrs = temporary.is_some();
    let start = async {
        let sites = generate(plan.as_deref(), &folder, &options).await?;
        let tree = match temporary {
            Some(temporary) => Tree::start_temporary(temporary, sites, Network::default()).await?,
            None => Tree::start(&folder, Network::default()).await?,
        };
        info!(folder = %folder.display(), prefixes = tree.progress().registered, "the tree is up");
        let console = lisp_tree_console::DEFAULT_ADDRESS;
        info!("to see it, run `lisp-tree console {}` and open http://{console}/", folder.display());
        Ok(tree)
    };
    let reload = async |tree: &mut Tree| {
        let sites = generate(plan.as_deref(), &folder, &options).await?;
        Ok(tree.reload_with(sites).await?)
    };
    serve(start, reload, Tree::stop).await
}

/// Writes the plan out, and returns the sites that get no folder. It works on a thread of its
/// own, so that a long run can be interrupted.
async fn generate(
    plan: Option<&Path>,
    out: &Path,
    options: &WriteOptions,
) -> anyhow::Result<Vec<lisp_tree_etr::Config>> {
    let Some(plan) = plan else { return Ok(Vec::new()) };
    let plan = plan.to_owned();
    let out = out.to_owned();
    let options = options.clone();
    let work = move || {
        let plan = read_plan(&plan)?;
        output::warn(plan.write(out, &options)?.warnings);
        Ok(if options.without_etrs { plan.etr_configs()? } else { Vec::new() })
    };
    let (sender, done) = tokio::sync::oneshot::channel();
    std::thread::spawn(move || drop(sender.send(work())));
    done.await?
}
