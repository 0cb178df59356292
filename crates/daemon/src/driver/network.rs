//! What lies between a node's sockets and its peers.

use std::io;
use std::net::SocketAddr;
use std::pin::Pin;
use std::sync::Arc;
use std::time::Duration;

use lisp_tree_node::{Route, Via};

use crate::host::Host;
use crate::stream;

/// The response that a [`DnsClient`] will bring.
pub type Reply = Pin<Box<dyn Future<Output = io::Result<Vec<u8>>> + Send>>;

/// Makes the DNS exchanges that are not plain datagrams.
pub trait DnsClient: Send + Sync {
    /// Sends `query` along `route`. The response must have the query's ID.
    fn exchange(&self, route: Route, query: Vec<u8>) -> Reply;
}

/// Sees every message that a node sends, and may delay or lose it. A lab uses this to model a network.
pub trait Links: Send + Sync {
    /// How long `message` takes along `route`.
    fn carry(&self, route: Route, message: &[u8]) -> Duration;

    /// Whether the message that was just carried along `route` never arrives.
    fn loses(&self, _route: Route) -> bool {
        false
    }
}

/// How a node reaches the world. The default is the system's network, and a DNS client that
/// speaks only plain TCP.
#[derive(Clone, Default)]
#[non_exhaustive]
pub struct Network {
    /// What lies between nodes.
    pub links: Option<Arc<dyn Links>>,
    /// What makes exchanges that are not datagrams.
    pub carrier: Option<Arc<dyn DnsClient>>,
    /// With this, a node also serves addresses that come up late or lie behind a NAT, and what
    /// its sockets drop is counted.
    #[doc(hidden)]
    pub host: Option<Host>,
    pub(super) has_reader_threads: bool,
}

impl Network {
    /// The system's network, for a DNS server that has a process to itself. On Linux each socket
    /// that it listens on gets a thread, which answers a lone query at less cost than a task.
    #[doc(hidden)]
    pub fn with_reader_threads() -> Self {
        Self { has_reader_threads: true, ..Self::default() }
    }

    pub(super) fn bind_address(&self, named: SocketAddr) -> SocketAddr {
        self.host.as_ref().map_or(named, |host| host.bind_address(named))
    }

    pub(super) async fn exchange(&self, route: Route, query: Vec<u8>) -> io::Result<Vec<u8>> {
        let route = Route { local: self.bind_address(route.local), ..route };
        match (&self.carrier, route.via) {
            (Some(client), _) => client.exchange(route, query).await,
            (None, Via::Tcp) => stream::exchange(route.local.ip(), route.peer, &query).await,
            (None, _) => Err(io::ErrorKind::Unsupported.into()),
        }
    }
}
