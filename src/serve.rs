//! What the commands that run until they are stopped have in common.

use std::net::IpAddr;
use std::path::PathBuf;
use std::pin::pin;

use clap::builder::{PathBufValueParser, TypedValueParser};
use lisp_tree_daemon::{Signal, Signals, systemd};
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

/// Starts a service, prints `ready`, and reloads it on each SIGHUP until told to stop.
pub(crate) async fn serve<S>(
    start: impl Future<Output = anyhow::Result<S>>,
    reload: impl AsyncFn(&mut S) -> anyhow::Result<()>,
    stop: impl AsyncFnOnce(S),
) -> anyhow::Result<()> {
    let mut signals = Signals::catch()?;
    let mut start = pin!(start);
    // A SIGHUP during the start may be for a file that has been read already.
    let mut is_stale = false;
    let mut service = loop {
        tokio::select! {
            started = &mut start => break started?,
            signal = signals.next() => match signal {
                Signal::Reload => is_stale = true,
                _ => return Ok(()),
            },
        }
    };
    // A closed standard output must not stop the service.
    let _ = output::print("ready\n");
    systemd::ready();
    while std::mem::take(&mut is_stale) || signals.next().await == Signal::Reload {
        match reload(&mut service).await {
            Ok(()) => info!("reloaded"),
            Err(error) => error!("not reloaded, the old state stays in service: {error:#}"),
        }
    }
    systemd::stopping();
    stop(service).await;
    Ok(())
}
