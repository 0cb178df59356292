//! What the commands that run until they are stopped have in common.

use std::net::IpAddr;
use std::path::PathBuf;

use clap::builder::{PathBufValueParser, TypedValueParser};
use lisp_tree_daemon::{Signal, Signals};
use tracing::{error, info};

use crate::output;

#[derive(clap::Args)]
pub(crate) struct Args {
    /// The node's config. SIGHUP reads it again
    #[arg(long, value_name = "FILE", value_parser = PathBufValueParser::new().try_map(std::path::absolute))]
    pub(crate) config: PathBuf,
    /// Serve on this one of the node's addresses [default: all that are local]
    #[arg(long, value_name = "ADDR")]
    pub(crate) listen: Option<IpAddr>,
}

/// Starts a service, prints `ready`, reloads it on each SIGHUP, and returns it once told to stop.
pub(crate) async fn serve<S>(
    start: impl Future<Output = anyhow::Result<S>>,
    reload: impl AsyncFn(&mut S) -> anyhow::Result<()>,
) -> anyhow::Result<S> {
    let mut signals = Signals::catch()?;
    let mut service = start.await?;
    // A service outlives whoever reads its output.
    let _ = output::print("ready\n");
    while signals.next().await == Signal::Reload {
        match reload(&mut service).await {
            Ok(()) => info!("reloaded"),
            Err(error) => error!("not reloaded, the old state stays in service: {error:#}"),
        }
    }
    Ok(service)
}
