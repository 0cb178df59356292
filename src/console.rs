//! `lisp-tree console`.

use std::net::SocketAddr;
use std::path::PathBuf;

use lisp_tree_console::{Console, DEFAULT_ADDRESS};
use tracing::{info, warn};

use crate::serve::serve;

#[derive(clap::Args)]
pub(crate) struct Args {
    /// A folder that zonegen wrote. Changes to it are followed
    #[arg(value_name = "DIR")]
    folder: PathBuf,
    /// Where to serve the page
    #[arg(long, value_name = "ADDR:PORT", default_value_t = DEFAULT_ADDRESS)]
    listen: SocketAddr,
    /// A name by which browsers may ask, besides an address and localhost. Can be repeated
    #[arg(long, value_name = "NAME")]
    host: Vec<String>,
}

#[tokio::main]
pub(crate) async fn run(args: Args) -> anyhow::Result<()> {
    let start = async {
        let console = Console::start(&args.folder, args.listen, args.host.clone()).await?;
        info!("open http://{}/", console.address());
        if !args.listen.ip().is_loopback() {
            warn!("the console has no password: whoever reaches this address can read it");
        }
        Ok(console)
    };
    let reload = async |console: &mut Console| Ok(console.reload().await?);
    serve(start, reload, Console::stop).await
}
