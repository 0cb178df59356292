//! A read-only web page about a running tree. A request meets the parts in this order:
//!
//! | Part | Its job |
//! |---|---|
//! | `server` | HTTP, and the check of the Host header |
//! | `link` | Which page an address asks for |
//! | `monitor` | The latest reading of every replica. It polls, so that no page waits for a node |
//! | `search` | Asks Map-Servers about an EID, a site or a router, and traces the EID |
//! | `pages` | HTML and SVG |
//!
//! `tree` has what the folder says about the nodes, and `client` reaches them.
//!
//! This crate joins the others of lisp-tree, and may change in any release.

mod client;
mod error;
mod link;
mod monitor;
mod pages;
mod search;
mod server;
mod tree;

use std::net::{IpAddr, Ipv4Addr, SocketAddr};
use std::path::Path;
use std::sync::Arc;

use lisp_tree_daemon::listen_tcp;
use tokio::task::JoinSet;

pub use self::error::Error;
use self::monitor::Monitor;
use self::server::Server;

/// Where the console listens unless it is told otherwise.
pub const DEFAULT_ADDRESS: SocketAddr = SocketAddr::new(IpAddr::V4(Ipv4Addr::LOCALHOST), 9340);

/// A running console. Dropping it stops it.
pub struct Console {
    address: SocketAddr,
    monitor: Arc<Monitor>,
    tasks: JoinSet<()>,
}

impl Console {
    /// Serves the tree that zonegen wrote into `folder`. Browsers may ask by address, as
    /// localhost, or by one of `hosts`.
    pub async fn start(
        folder: &Path,
        listen: SocketAddr,
        hosts: Vec<String>,
    ) -> Result<Self, Error> {
        let listener = listen_tcp(listen).await?;
        let address = listener.local_addr().unwrap_or(listen);
        let monitor = Arc::new(Monitor::start(folder).await?);
        let mut tasks = JoinSet::new();
        tasks.spawn(monitor.clone().follow_folder());
        tasks.spawn(Server::new(monitor.clone(), hosts).serve(listener));
        Ok(Self { address, monitor, tasks })
    }

    /// Where it listens.
    pub fn address(&self) -> SocketAddr {
        self.address
    }

    /// Reads the folder again, without waiting for the next look at it.
    pub async fn reload(&self) -> Result<(), Error> {
        self.monitor.reload().await
    }

    /// Stops, and waits until the address is free.
    pub async fn stop(mut self) {
        self.tasks.shutdown().await;
    }
}
