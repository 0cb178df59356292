//! Finding and asking a node's admin endpoint.

use std::net::{IpAddr, SocketAddr};
use std::path::Path;

use lisp_tree_daemon::admin::{self, AdminConfig, NodeStatus, Query};
use serde::Deserialize;
use zonegen::Kind;

use super::table::plain;
use crate::error::Error;

/// The body of the `/status` at `address`.
pub(super) async fn fetch(address: SocketAddr, query: &Query) -> Result<String, Error> {
    let (code, body) = admin::get(address, &query.target()).await.map_err(Error::new)?;
    if code == 400 { Err(Error::new(plain(body.trim()))) } else { Ok(body) }
}

/// The keys that every server's config has.
#[derive(Deserialize)]
struct SharedKeys {
    name: String,
    addresses: Vec<IpAddr>,
    #[serde(default)]
    admin: AdminConfig,
}

/// A node that should run on this machine.
pub(super) struct LocalNode {
    name: String,
    replica: Option<IpAddr>,
    endpoints: Vec<SocketAddr>,
}

impl LocalNode {
    /// The node of `config`, or only its replica at the address `replica`.
    pub(super) fn read(config: &Path, replica: Option<IpAddr>) -> Result<Self, Error> {
        let role = Kind::read(config).map_err(Error::new)?.admin_role();
        let role = role.ok_or_else(|| Error::new("an ETR has no status; ask its Map-Server"))?;
        let SharedKeys { name, addresses, admin } =
            lisp_tree_input::read_toml(config).map_err(Error::new)?;
        if let Some(address) = replica.filter(|address| !addresses.contains(address)) {
            return Err(Error::new(format!("{address} is not an address of {name:?}")));
        }
        let endpoints = admin.addresses(role, &replica.map_or(addresses, |address| vec![address]));
        if endpoints.is_empty() {
            return Err(Error::new(format!("{name:?} has no endpoint; remove `admin = false`")));
        }
        Ok(Self { name, replica, endpoints })
    }

    pub(super) fn name(&self) -> &str {
        &self.name
    }

    /// Where its endpoint may be.
    pub(super) fn endpoints(&self) -> &[SocketAddr] {
        &self.endpoints
    }

    /// Whether `status` is this node's. Another node of its role may have taken the default port.
    pub(super) fn is(&self, status: &NodeStatus) -> bool {
        let serves = |address| status.addresses.contains(&address);
        status.node == self.name && self.replica.is_none_or(serves)
    }
}
