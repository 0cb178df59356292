//! The part of `/status` that every node has.

use std::collections::BTreeMap;
use std::net::IpAddr;

use serde::{Deserialize, Serialize};
use serde_json::Value;

use super::config::Role;
use super::query::Page;
use crate::problems::Problem;

/// The keys of `/status` that every node has. The keys of its role stand beside them.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct NodeStatus {
    /// The node's name.
    pub node: String,
    /// What kind of node it is.
    pub role: Role,
    /// The addresses that it serves on.
    pub addresses: Vec<IpAddr>,
    /// The version of its program.
    pub version: String,
    /// How long it has run.
    pub uptime_seconds: u64,
    /// The lines of `/health`. None means healthy.
    pub problems: Vec<String>,
    /// The same problems, each with its name and its cure apart.
    #[serde(default)]
    pub problem_details: Vec<Problem>,
    /// How many messages it has dropped, by reason.
    #[serde(default)]
    pub dropped: BTreeMap<String, u64>,
    /// The last dropped message of each recent peer, latest first.
    #[serde(default)]
    pub last_drops: Page<DroppedMessage>,
}

/// A message that a node dropped.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct DroppedMessage {
    /// When, in seconds since 1970.
    pub time: Option<u64>,
    /// Who sent it, or should have got it.
    pub peer: IpAddr,
    /// The name under which it was counted.
    pub reason: String,
    /// The reason in words.
    pub message: String,
}

/// A role's own status type, as the result of [`Observe::status`](super::Observe::status).
pub fn to_json(status: &impl Serialize) -> Result<Value, String> {
    serde_json::to_value(status).map_err(|error| error.to_string())
}
