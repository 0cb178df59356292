//! What a resolver's `/status` shows, beside the fields that every node has.

use std::collections::BTreeMap;
use std::net::IpAddr;

use lisp_tree_daemon::admin::Page;
use lisp_wire::Prefix;
use serde::{Deserialize, Serialize};

use crate::config::file::Mode;

/// The state of all of a resolver's workers.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct ResolverStatus {
    /// Who follows the referrals.
    pub mode: Mode,
    /// Whether there is a trust anchor.
    pub validating: bool,
    /// Look-ups in flight.
    pub pending: usize,
    /// Messages received on port 4342 since the start.
    #[serde(default)]
    pub requests: u64,
    /// Look-ups since the start, by how they ended.
    #[serde(default)]
    pub lookups: BTreeMap<String, u64>,
    /// The cached referrals of the tree.
    pub referrals: Page<CachedReferral>,
    /// The cached referrals of LISP-DDT.
    pub ddt_referrals: Page<CachedDdtReferral>,
    /// The servers that were asked lately.
    pub round_trips: Page<RoundTrip>,
}

/// The servers of one zone.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct CachedReferral {
    /// The addresses that the zone stands for.
    pub zone: String,
    /// Its replicas.
    pub servers: Vec<IpAddr>,
    /// Seconds until the parent is asked again.
    pub expires_in: u64,
    /// Whether it has outlived its TTL, and serves because the parent is unreachable.
    pub stale: bool,
}

/// The DDT nodes of one prefix.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct CachedDdtReferral {
    /// The delegated prefix.
    pub zone: Prefix,
    /// Its nodes.
    pub servers: Vec<IpAddr>,
    /// Seconds until the parent is asked again.
    pub expires_in: u64,
}

/// How fast one server answers.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct RoundTrip {
    /// The server.
    pub server: IpAddr,
    /// The smoothed round trip in milliseconds, or none if its last query failed.
    pub ms: Option<f64>,
}
