use lisp_tree_daemon::Network;
use lisp_tree_etr::{Config, Server};

use crate::serve::{Args, serve};

#[tokio::main]
pub(crate) async fn run(Args { config, listen }: Args) -> anyhow::Result<()> {
    let sites = || Config::load(&config).map(|site| vec![site]);
    let start = async { Ok(Server::start(sites()?, listen, Network::default()).await?) };
    serve(start, async |server| Ok(server.reload(sites()?)?)).await?.stop().await;
    Ok(())
}
