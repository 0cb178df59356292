//! The commands that run one node each.

use std::time::Duration;

use lisp_tree_daemon::Network;
use lts_server::LtsServer;
use map_resolver::{MapResolver, Mode};
use map_server::MapServer;
use tracing::{info, warn};

use crate::serve::{Args, serve};

#[tokio::main]
pub(crate) async fn lts_server(Args { config, listen }: Args) -> anyhow::Result<()> {
    let load = || lts_server::Config::load(&config);
    let start = async { Ok(LtsServer::start(&load()?, listen, Network::default()).await?) };
    serve(start, async |server| Ok(server.reload(&load()?).await?), LtsServer::stop).await
}

#[tokio::main]
pub(crate) async fn map_server(Args { config, listen }: Args) -> anyhow::Result<()> {
    let load = || map_server::Config::load(&config);
    let start = async { Ok(MapServer::start(&load()?, listen, Network::default()).await?) };
    serve(start, async |server| Ok(server.reload(&load()?).await?), MapServer::stop).await
}

pub(crate) fn map_resolver(Args { config, listen }: Args) -> anyhow::Result<()> {
    let load = || map_resolver::Config::load(&config);
    let (first, mut runtime) = (load()?, tokio::runtime::Builder::new_multi_thread());
    // With only datagrams to carry, spare threads would wake just to wait for a worker's lock.
    if first.mode == Mode::Iterative && first.tls.is_none() {
        let cores = std::thread::available_parallelism().map_or(1, usize::from);
        runtime.worker_threads(first.threads.clamp(1, cores));
    }
    let start = async { Ok(MapResolver::start_on(&first, listen, Network::default()).await?) };
    let service = serve(start, async |resolver| Ok(resolver.reload(&load()?)?), MapResolver::stop);
    runtime.enable_all().build()?.block_on(service)
}

#[tokio::main]
pub(crate) async fn etr(Args { config, listen }: Args) -> anyhow::Result<()> {
    use lisp_tree_etr::{Config, Server};
    let load = || Config::load(&config).map(|site| vec![site]);
    // So that `ready` means registered, unless a Map-Server is silent.
    let settle = async |server: &Server| match server.registered(Duration::from_secs(5)).await {
        Ok(all) => info!(prefixes = all.registered, "registered"),
        Err(some) => warn!(prefixes = some.total - some.registered, "not yet registered"),
    };
    let start = async {
        let server = Server::start(load()?, listen, Network::default()).await?;
        settle(&server).await;
        Ok(server)
    };
    let reload = async |server: &mut Server| {
        server.reload(load()?)?;
        settle(server).await;
        Ok(())
    };
    serve(start, reload, Server::stop).await
}
