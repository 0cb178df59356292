//! The commands that run one node each.

use std::time::Duration;

use lisp_tree_daemon::Network;
use lisp_tree_daemon::admin::Endpoint;
use lts_server::LtsServer;
use map_resolver::MapResolver;
use map_server::MapServer;
use tracing::{info, warn};

use crate::serve::{Args, serve};

#[tokio::main]
pub(crate) async fn lts_server(Args { config, listen }: Args) -> anyhow::Result<()> {
    let load = || lts_server::Config::load(&config);
    let network = Network::with_reader_threads();
    let start = async { Ok(LtsServer::start(&load()?, listen, network).await?) };
    let reload = async |server: &mut LtsServer| {
        let result = async { Ok(server.reload(&load()?).await?) }.await;
        show_on_health(Some(server.endpoint()), result)
    };
    serve(start, reload, LtsServer::stop).await
}

#[tokio::main]
pub(crate) async fn map_server(Args { config, listen }: Args) -> anyhow::Result<()> {
    let load = || map_server::Config::load(&config);
    let network = Network::with_reader_threads();
    let start = async { Ok(MapServer::start(&load()?, listen, network).await?) };
    let reload = async |server: &mut MapServer| {
        let result = async { Ok(server.reload(&load()?).await?) }.await;
        show_on_health(Some(server.endpoint()), result)
    };
    serve(start, reload, MapServer::stop).await
}

pub(crate) fn map_resolver(Args { config, listen }: Args) -> anyhow::Result<()> {
    let load = || map_resolver::Config::load(&config);
    let first = load()?;
    let mut runtime = tokio::runtime::Builder::new_multi_thread();
    // With only datagrams to carry, spare threads would wake just to wait for a worker's lock.
    if first.tls.is_none() && first.upstreams.is_empty() {
        let cores = std::thread::available_parallelism().map_or(1, usize::from);
        runtime.worker_threads(first.threads.clamp(1, cores));
    }
    let start = async { Ok(MapResolver::start_on(&first, listen, Network::default()).await?) };
    let reload = async |resolver: &mut MapResolver| {
        let result = async { Ok(resolver.reload(&load()?)?) }.await;
        show_on_health(resolver.endpoint(), result)
    };
    let service = serve(start, reload, MapResolver::stop);
    runtime.enable_all().build()?.block_on(service)
}

#[tokio::main]
pub(crate) async fn etr(Args { config, listen }: Args) -> anyhow::Result<()> {
    use lisp_tree_etr::{Config, Server};
    let load = || Config::load(&config).map(|site| vec![site]);
    // Waiting here makes `ready` mean registered, unless a Map-Server is silent.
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

/// Keeps a reload that failed on `/health`, until one succeeds.
fn show_on_health(endpoint: Option<&Endpoint>, reload: anyhow::Result<()>) -> anyhow::Result<()> {
    if let Some(endpoint) = endpoint {
        endpoint.problems().note_reload(&reload);
    }
    reload
}
