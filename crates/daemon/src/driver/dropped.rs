//! Why a message that a node sent did not leave.

use std::io;
use std::net::SocketAddr;

use lisp_tree_node::{DropReason, Now};

use super::network::Network;

#[derive(Debug, thiserror::Error)]
pub(super) enum Dropped {
    #[error("the system would not send a datagram: {0}")]
    SendFailed(io::Error),
    #[error("the node has no socket on {0} to send from")]
    NoSocket(SocketAddr),
    #[error("too many connections and delayed datagrams are under way")]
    TooManyExchanges,
    #[error("the peer's connection ended before the response was ready")]
    ConnectionClosed,
    #[error("a DNS exchange failed: {0}")]
    ExchangeFailed(io::Error),
}

impl DropReason for Dropped {
    fn name(&self) -> &'static str {
        match self {
            Self::SendFailed(_) => "send-failed",
            Self::NoSocket(_) => "no-socket",
            Self::TooManyExchanges => "too-many-exchanges",
            Self::ConnectionClosed => "connection-closed",
            Self::ExchangeFailed(_) => "exchange-failed",
        }
    }
}

impl Dropped {
    /// Counts and logs a message for `peer`. Only a node with a `Host` has pages to show it on.
    #[cold]
    pub(super) fn record(self, network: &Network, peer: SocketAddr) {
        match &network.host {
            Some(host) => host.record_drop(Now::real(), peer, &self),
            None => tracing::debug!(%peer, reason = self.name(), "dropped a message: {self}"),
        }
    }
}
