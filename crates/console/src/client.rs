//! Reaching a replica: at its admin endpoint, or over mutual TLS in a managed tree.

use std::net::{IpAddr, SocketAddr, UdpSocket};
use std::path::Path;
use std::time::Duration;

use lisp_tree_daemon::admin::{self, Query};
use lisp_tree_inspect::status::Status;
use lisp_tree_management::is_managed_tree;
use tokio::time::timeout;

use crate::error::Error;
use crate::tree::Node;

const PAGE_WAIT: Duration = Duration::from_secs(3);

#[derive(Clone)]
pub(crate) enum Client {
    Plain,
    Managed(lisp_tree_management::Client),
}

/// Why a replica gave no page.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub(crate) enum Failure {
    #[error("{0}")]
    Unreachable(String),
    #[error("it has not answered within {} s", PAGE_WAIT.as_secs())]
    Silent,
    #[error("another node answers at its admin endpoint")]
    OtherNode,
    #[error("its admin endpoint is off")]
    NoEndpoint,
    #[error("its admin endpoint listens only on the loopback interface of its own host")]
    RemoteLoopback,
}

impl Failure {
    /// Whether the replica may well be serving, and only cannot be seen from here.
    pub(crate) fn is_hidden(&self) -> bool {
        matches!(self, Self::OtherNode | Self::NoEndpoint | Self::RemoteLoopback)
    }

    pub(crate) fn cure(&self) -> &'static str {
        match self {
            Self::Unreachable(_) | Self::Silent => {
                "start the node, or check its host and the network between here and there"
            }
            Self::OtherNode => "give each node on that host its own `admin` address",
            Self::NoEndpoint => "remove `admin = false` from its config",
            Self::RemoteLoopback => {
                "make the tree managed, or set `admin` to an address that this host can reach"
            }
        }
    }
}

impl Client {
    pub(crate) fn open(folder: &Path) -> Result<Self, Error> {
        if !is_managed_tree(folder) {
            return Ok(Self::Plain);
        }
        Ok(Self::Managed(lisp_tree_management::Client::open(folder)?))
    }

    pub(crate) async fn status(
        &self,
        node: &Node,
        replica: IpAddr,
        query: &Query,
    ) -> Result<Status, Failure> {
        let body = self.page(node, replica, &query.target()).await?;
        let status = Status::from_json(&body, query).map_err(unreachable)?;
        // Nodes of one role share a default port, so an endpoint may be another node's.
        let is_wanted =
            status.node().node == node.name && status.node().addresses.contains(&replica);
        if is_wanted { Ok(status) } else { Err(Failure::OtherNode) }
    }

    pub(crate) async fn page(
        &self,
        node: &Node,
        replica: IpAddr,
        target: &str,
    ) -> Result<String, Failure> {
        let exchange = async {
            match self {
                Self::Plain => {
                    admin::get(endpoint(node, replica)?, target).await.map_err(unreachable)
                }
                Self::Managed(client) => {
                    client.page(&node.name, replica, target).await.map_err(unreachable_agent)
                }
            }
        };
        match timeout(PAGE_WAIT, exchange).await.map_err(|_| Failure::Silent)?? {
            (200, body) => Ok(body),
            (code, body) => Err(unreachable(format!("HTTP status {code}: {:.200}", body.trim()))),
        }
    }
}

/// Where the admin endpoint of `replica` is, as seen from this host.
fn endpoint(node: &Node, replica: IpAddr) -> Result<SocketAddr, Failure> {
    let listening = node.admin.addresses(node.role, &[replica]);
    let listening = *listening.first().ok_or(Failure::NoEndpoint)?;
    if listening.ip().is_unspecified() {
        Ok(SocketAddr::new(replica, listening.port()))
    } else if listening.ip().is_loopback() && !is_local(replica) {
        Err(Failure::RemoteLoopback)
    } else {
        Ok(listening)
    }
}

/// Whether this host has `address`.
pub(crate) fn is_local(address: IpAddr) -> bool {
    UdpSocket::bind((address, 0)).is_ok()
}

fn unreachable(reason: impl ToString) -> Failure {
    Failure::Unreachable(reason.to_string())
}

/// The page names the replica already, so the reason leaves it out.
fn unreachable_agent(error: lisp_tree_management::Error) -> Failure {
    match error {
        lisp_tree_management::Error::Call { error, .. } => unreachable(error),
        other => unreachable(other),
    }
}
