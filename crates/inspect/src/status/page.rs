//! A `/status` page, read back into the types that it was written from.

use lisp_tree_daemon::admin::{NodeStatus, Page, Role};
use serde::Deserialize;
use serde_json::Value;

use super::table::plain;
use crate::error::Error;

#[derive(Clone, Debug)]
pub(super) struct StatusPage {
    pub(super) node: NodeStatus,
    pub(super) role: RoleStatus,
    pub(super) keys: Page<SigningKey>,
}

/// The part of a status that depends on the node's role.
#[derive(Clone, Debug)]
pub enum RoleStatus {
    /// Zones.
    LtsServer(lts_server::status::Status),
    /// Sites, registrations and refusals.
    MapServer(map_server::status::Status),
    /// Referrals and round trips.
    MapResolver(map_resolver::status::ResolverStatus),
}

/// A zone signing key of a node that rolls its own.
#[derive(Clone, Debug, Deserialize)]
pub struct SigningKey {
    /// Its key tag.
    pub tag: u16,
    /// Its DNSSEC algorithm number.
    pub algorithm: u8,
    /// Where it stands in its rollover.
    pub state: String,
    /// Since when, in seconds since 1970.
    pub since: u64,
    /// What happens to it next, as a sentence.
    pub next: String,
}

impl StatusPage {
    pub(super) fn read(json: &Value) -> Result<Self, Error> {
        let foreign = |_| Error::new("this is not a lisp-tree node");
        let node = NodeStatus::deserialize(json).map_err(foreign)?;
        let unreadable = |error: serde_json::Error| {
            let version = &node.version;
            Error::new(plain(&format!("cannot read the status of version {version}: {error}")))
        };
        let role = match node.role {
            Role::LtsServer => Deserialize::deserialize(json).map(RoleStatus::LtsServer),
            Role::MapServer => Deserialize::deserialize(json).map(RoleStatus::MapServer),
            _ => Deserialize::deserialize(json).map(RoleStatus::MapResolver),
        };
        let role = role.map_err(unreadable)?;
        let keys = Option::deserialize(&json["keys"]).map_err(unreadable)?.unwrap_or_default();
        Ok(Self { node, role, keys })
    }
}
