//! The commands that run one node each.

use std::time::Duration;

use lisp_tree_daemon::Network;
use lts_server::LtsServer;
use map_resolver::MapResolver;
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

#[tokio::main]
pub(crate) async fn map_resolver(Args { config, listen }: Args) -> anyhow::Result<()> {
    let load = || map_resolver::Config::load(&config);
    let start = async { Ok(MapResolver::start_on(&load()?, listen, Network::default()).await?) };
    serve(start, async |resolver| Ok(resolver.reload(&load()?)?), MapResolver::stop).await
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
