//! A read-only HTTP endpoint for operators: `/metrics`, `/health` and `/status`.
//!
//! A server implements [`Observe`] and keeps an [`Admin`] for as long as it runs.

mod client;
mod config;
mod host;
mod metrics;
mod observe;
mod pages;
mod query;
mod server;
mod status;

use std::net::{IpAddr, SocketAddr};

use tokio::task::JoinSet;

pub use self::client::get;
pub use self::config::{AdminConfig, Role};
pub use self::metrics::{Counter, Metrics};
pub use self::observe::Observe;
use self::pages::Pages;
pub use self::query::{Page, Query};
#[doc(hidden)]
pub use self::server::{Endpoint, is_literal_host, one_request_http};
#[doc(hidden)]
pub use self::status::{DroppedMessage, NodeStatus, to_json};
use crate::error::ListenError;
use crate::sockets::listen_tcp;

/// A running endpoint. Dropping this stops it.
#[derive(Debug)]
pub struct Admin {
    addresses: Vec<SocketAddr>,
    endpoint: Endpoint,
    tasks: JoinSet<()>,
}

impl Admin {
    /// Starts the endpoint of the node `name`, which serves on `addresses`.
    ///
    /// A configured address that cannot be had is an error. A default one is only a warning,
    /// since two nodes of one role may share a machine.
    pub async fn start(
        config: &AdminConfig,
        role: Role,
        name: &str,
        addresses: &[IpAddr],
        server: impl Observe,
    ) -> Result<Self, ListenError> {
        let endpoint = Endpoint::new(Pages::new(role, name, addresses, server));
        let mut admin = Self { addresses: Vec::new(), endpoint, tasks: JoinSet::new() };
        for address in config.addresses(role, addresses) {
            match listen_tcp(address).await {
                Ok(listener) => {
                    admin.addresses.extend(listener.local_addr());
                    admin.tasks.spawn(admin.endpoint.clone().serve(listener));
                }
                Err(error) if *config == AdminConfig::Loopback => tracing::warn!(
                    node = name,
                    %error,
                    "no metrics or status; give `admin` another address"
                ),
                Err(error) => return Err(error),
            }
        }
        Ok(admin)
    }

    /// Where the endpoint listens.
    pub fn addresses(&self) -> &[SocketAddr] {
        &self.addresses
    }

    /// The node's pages.
    #[doc(hidden)]
    pub fn endpoint(&self) -> &Endpoint {
        &self.endpoint
    }

    /// Stops the endpoint, and waits until its addresses are free.
    pub async fn stop(mut self) {
        self.tasks.shutdown().await;
    }
}
