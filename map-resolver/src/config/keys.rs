//! The keys that a resolver shares with ITRs that use LISP-SEC.

use std::net::IpAddr;

use ipnet::IpNet;
use lisp_tree_input::defaults::is_default;
use lisp_wire::Key;
use serde::{Deserialize, Serialize};

/// A key under which ITRs wrap the one-time keys of their requests (RFC 9303 section 6.5).
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct ItrKey {
    /// Where requests under this key may come from. Empty means anywhere.
    #[serde(default, skip_serializing_if = "is_default")]
    pub networks: Vec<IpNet>,
    /// The number by which requests name the key.
    #[serde(default)]
    pub key_id: u8,
    /// The secret.
    pub key: Key,
}

impl ItrKey {
    /// A key that ITRs in any network may use.
    pub fn new(key_id: u8, key: Key) -> Self {
        Self { networks: Vec::new(), key_id, key }
    }

    /// Whether a request from `sender` that names `key_id` may be under this key.
    pub(crate) fn applies_to(&self, sender: IpAddr, key_id: u8) -> bool {
        let is_allowed = self.networks.is_empty()
            || self.networks.iter().any(|network| network.contains(&sender));
        is_allowed && self.key_id == key_id
    }
}
