//! What a running node says about itself.
//!
//! `client` fetches a node's `/status`, `page` reads it into the servers' own types, `diagnosis`
//! says why a router is not registered, and `text` prints it all.

mod client;
mod diagnosis;
mod page;
mod table;
mod text;

use std::fmt;
use std::net::{IpAddr, SocketAddr};
use std::path::Path;

use lisp_tree_daemon::admin::{NodeStatus, Page, Query};
use lisp_tree_node::Now;
use serde::Serialize;
use serde_json::Value;

use self::page::StatusPage;
#[doc(hidden)]
pub use self::page::{RoleStatus, SigningKey};
use crate::error::Error;

/// A node's `/status`, with a `diagnosis` if it is a Map-Server. It displays as tables.
#[derive(Clone, Debug, Serialize)]
#[serde(transparent)]
pub struct Status {
    /// The page as it came, so that the keys of a later release are passed on.
    json: Value,
    #[serde(skip)]
    page: StatusPage,
    #[serde(skip)]
    diagnosis: Vec<String>,
    /// When the page was read, in seconds since 1970.
    #[serde(skip)]
    now: u64,
}

impl Status {
    /// Asks the admin endpoint at `address`.
    pub async fn at(address: SocketAddr, query: &Query) -> Result<Self, Error> {
        let status =
            client::fetch(address, query).await.and_then(|body| Self::from_json(&body, query));
        status.map_err(|error| Error::new(format!("{address}: {error}")))
    }

    /// Asks the node that runs on this machine from `config`: the replica at `listen`, or else
    /// the first that answers.
    pub async fn of(config: &Path, listen: Option<IpAddr>, query: &Query) -> Result<Self, Error> {
        let node = client::LocalNode::read(config, listen)?;
        let mut failures = Vec::new();
        for &address in node.endpoints() {
            match Self::at(address, query).await {
                Ok(status) if node.is(status.node()) => return Ok(status),
                Ok(_) => failures.push(format!("{address}: another node answers there")),
                Err(failure) => failures.push(failure.to_string()),
            }
        }
        Err(Error::new(format!(
            "no status from {:?}; does it run on this machine? {}",
            node.name(),
            failures.join("; ")
        )))
    }

    /// Reads the `body` that a node has just given for `query`.
    #[doc(hidden)]
    pub fn from_json(body: &str, query: &Query) -> Result<Self, Error> {
        let mut json = serde_json::from_str(body).unwrap_or(Value::Null);
        let page = StatusPage::read(&json)?;
        let now = Now::real().wall.as_secs();
        let mut diagnosis = Vec::new();
        if let RoleStatus::MapServer(map_server) = &page.role {
            diagnosis = diagnosis::diagnose(&page.node, map_server, query, now);
            json["diagnosis"] = diagnosis.clone().into();
        }
        Ok(Self { json, page, diagnosis, now })
    }

    /// What every node shows.
    #[doc(hidden)]
    pub fn node(&self) -> &NodeStatus {
        &self.page.node
    }

    /// What only a node of this role shows.
    #[doc(hidden)]
    pub fn role(&self) -> &RoleStatus {
        &self.page.role
    }

    /// The signing keys of a node that rolls its own.
    #[doc(hidden)]
    pub fn keys(&self) -> &Page<SigningKey> {
        &self.page.keys
    }

    /// Whether what was asked about is registered at a Map-Server, and why not.
    #[doc(hidden)]
    pub fn diagnosis(&self) -> &[String] {
        &self.diagnosis
    }
}

impl fmt::Display for Status {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        text::write(f, &self.page, &self.diagnosis, self.now)
    }
}
