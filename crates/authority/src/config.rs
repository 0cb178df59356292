//! The config tables that an LTS and a Map-Server share.

use std::net::SocketAddr;
use std::path::PathBuf;

use ipnet::IpNet;
use lisp_tree_input::defaults::{is_default, number};
use serde::{Deserialize, Serialize};

use crate::tsig::TsigKey;

/// Who may copy a server's zones. With neither `allow` nor `keys`, nobody may.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct Transfer {
    /// If not empty, requests must come from one of these networks.
    #[serde(skip_serializing_if = "is_default")]
    pub allow: Vec<IpNet>,
    /// If not empty, requests must be signed with one of these. The first signs NOTIFY messages.
    #[serde(skip_serializing_if = "is_default")]
    pub keys: Vec<TsigKey>,
    /// Whom to tell when a zone changes.
    #[serde(skip_serializing_if = "is_default")]
    pub notify: Vec<SocketAddr>,
    /// Refuse transfers that do not use TLS.
    #[serde(skip_serializing_if = "is_default")]
    pub require_tls: bool,
}

impl Transfer {
    pub(crate) fn is_open(&self) -> bool {
        !self.allow.is_empty() || !self.keys.is_empty()
    }
}

/// DNS over TLS (RFC 7858), for look-ups and transfers.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct Tls {
    /// The port to listen on.
    #[serde(default = "number::<_, 853>")]
    pub port: u16,
    /// A PEM file of the server's certificate, then the rest of its chain.
    pub certificate: PathBuf,
    /// A PEM file of its private key.
    pub key: PathBuf,
}

impl Tls {
    /// TLS on port 853.
    pub fn new(certificate: impl Into<PathBuf>, key: impl Into<PathBuf>) -> Self {
        Self { port: 853, certificate: certificate.into(), key: key.into() }
    }
}

/// The bounds of a DNS server's queues and connections.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct Limits {
    /// Recursive queries that one worker has in flight.
    pub pending: usize,
    /// How many of those may wait for one child.
    pub pending_per_child: usize,
    /// TCP and TLS connections. Past this many, the source that has the most loses its newest.
    pub connections: usize,
    /// Seconds that a connection may wait for its next query.
    pub idle_seconds: u32,
    /// Seconds that a transfer may stall. One that the peer keeps reading may take any time.
    pub transfer_seconds: u32,
}

impl Default for Limits {
    fn default() -> Self {
        Self {
            pending: 16_384,
            pending_per_child: 2_048,
            connections: 512,
            idle_seconds: 10,
            transfer_seconds: 120,
        }
    }
}
