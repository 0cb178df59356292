//! What a running node says about itself.

mod diagnosis;
mod text;

use std::net::{IpAddr, SocketAddr};
use std::path::Path;

use lisp_tree_daemon::Now;
use lisp_tree_daemon::admin::{self, AdminConfig, Query, Role};
use serde::{Deserialize, Serialize};
use serde_json::Value;
use zonegen::Kind;

use crate::Error;

/// A node's `/status`, with a `diagnosis` if it is a Map-Server. It displays as tables.
#[derive(Clone, Debug, Serialize)]
#[serde(transparent)]
pub struct Status {
    page: Value,
    #[serde(skip)]
    now: u64,
}

/// The keys that every server's config has.
#[derive(Deserialize)]
struct Node {
    name: String,
    addresses: Vec<IpAddr>,
    #[serde(default)]
    admin: AdminConfig,
}

impl Status {
    /// Asks the admin endpoint at `address`.
    pub async fn at(address: SocketAddr, query: &Query) -> Result<Self, Error> {
        let failed = |reason: &dyn std::fmt::Display| Error(format!("{address}: {reason}"));
        let (code, body) = admin::get(address, &query.target()).await.map_err(|e| failed(&e))?;
        if code == 400 {
            return Err(failed(&text::plain(body.trim())));
        }
        let page = serde_json::from_str(&body).ok().filter(|page: &Value| page["role"].is_string());
        let mut page = page.ok_or_else(|| failed(&"this is not a lisp-tree node"))?;
        let now = Now::real().wall.as_secs();
        if page["role"] == Role::MapServer.name() {
            page["diagnosis"] = diagnosis::of(&page, query, now).into();
        }
        Ok(Self { page, now })
    }

    /// Asks the node that runs on this machine from `config`: the replica at `listen`, or else
    /// the first that answers.
    pub async fn of(config: &Path, listen: Option<IpAddr>, query: &Query) -> Result<Self, Error> {
        let role = match Kind::read(config).map_err(Error::new)? {
            Kind::Lts => Role::LtsServer,
            Kind::MapServer => Role::MapServer,
            Kind::Resolver => Role::MapResolver,
            Kind::Etr => return Err(Error::new("an ETR has no status; ask its Map-Server")),
        };
        let node: Node = lisp_tree_input::read_toml(config).map_err(Error::new)?;
        if let Some(address) = listen.filter(|address| !node.addresses.contains(address)) {
            return Err(Error(format!("{address} is not an address of {:?}", node.name)));
        }
        let replicas = listen.map_or(node.addresses, |address| vec![address]);
        let mut failures = Vec::new();
        for address in node.admin.addresses(role, &replicas) {
            match Self::at(address, query).await {
                Ok(status) if status.is(&node.name, listen) => return Ok(status),
                Ok(_) => failures.push(format!("{address}: another node answers there")),
                Err(Error(failure)) => failures.push(failure),
            }
        }
        Err(Error(match failures.is_empty() {
            true => format!("{:?} has no endpoint; remove `admin = false`", node.name),
            false => format!(
                "no status from {:?}; does it run on this machine? {}",
                node.name,
                failures.join("; ")
            ),
        }))
    }

    fn is(&self, name: &str, replica: Option<IpAddr>) -> bool {
        let serves = |address: IpAddr| {
            self.page["addresses"]
                .as_array()
                .is_some_and(|all| all.contains(&address.to_string().into()))
        };
        self.page["node"] == name && replica.is_none_or(serves)
    }
}

/// The items of one of a page's lists.
fn items<'a>(page: &'a Value, list: &str) -> &'a [Value] {
    page[list]["items"].as_array().map_or(&[], Vec::as_slice)
}
