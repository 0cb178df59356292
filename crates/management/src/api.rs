//! The routes and messages that an agent and its clients share. Bodies are JSON.
//!
//! The routes under [`SITES`] and [`CERTIFICATE`] are public, and `docs/sites-api.yaml` describes
//! them. The others are between lisp-tree's own processes.

use std::net::IpAddr;

use dns_wire::dnssec::Ds;
use lisp_tree_rollover::{KeyRing, KeyStatus};
use lisp_wire::Prefix;
use map_server::{Handover, Site};
use serde::{Deserialize, Serialize};

use crate::learnt_ds::LearntDs;
use crate::spec::Spec;

/// The operator GETs a [`Report`], or POSTs an [`Order`] and gets the new report.
pub(crate) const NODE: &str = "/v1/node";
/// The operator PUTs or DELETEs its name.
pub(crate) const LOCK: &str = "/v1/lock";
/// The operator POSTs prefixes, and gets the [`Export`] inside them.
pub(crate) const EXPORT: &str = "/v1/export";
/// The operator GETs, from a resolver, a trace of the parameter `eid` in the parameter `mode`.
pub(crate) const TRACE: &str = "/v1/trace";
/// Another replica GETs the [`Shared`] state.
pub(crate) const REPLICA: &str = "/v1/replica";
/// Another replica GETs the site book, or POSTs entries to merge.
pub(crate) const REPLICA_SITES: &str = "/v1/replica/sites";
pub(crate) const SITES: &str = "/v1/sites";
pub(crate) const CERTIFICATE: &str = "/v1/certificate";

/// The largest body between lisp-tree's own processes.
pub(crate) const MAX_BODY: usize = 512 << 20;
/// How long a lock lasts unless its holder renews it.
pub(crate) const LOCK_SECONDS: u64 = 120;

/// What one replica runs.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Report {
    /// Differs for each process. One process may serve several of a node's addresses.
    pub(crate) process: u64,
    pub(crate) lifecycle: Lifecycle,
    pub(crate) spec: Spec,
    pub(crate) keys: Vec<KeyStatus>,
    /// A rollover is under way, or is about to start.
    pub(crate) is_rolling: bool,
    pub(crate) learnt_ds: LearntDs,
    /// What a resolver validates with.
    pub(crate) trust_anchors: Vec<Ds>,
    /// The prefixes of the sites that came by API.
    pub(crate) api_prefixes: Vec<Prefix>,
    pub(crate) awaited: Vec<AwaitedRouter>,
}

/// Where a replica is in its life.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Lifecycle {
    /// It runs what zonegen put in its folder, and no `apply` has finished with it.
    New,
    Applied,
    /// The plan no longer has it. It refuses every query.
    Retired,
}

/// A router whose registration was handed over, and that has not registered here itself.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub(crate) struct AwaitedRouter {
    pub(crate) site: String,
    pub(crate) router: IpAddr,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Order {
    /// Who has the lock.
    pub(crate) holder: String,
    /// The digest of the spec from which the order was planned.
    pub(crate) planned_from: String,
    pub(crate) action: Action,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Action {
    MakeKeys,
    /// Get the keys from another replica.
    FetchKeys,
    Configure(Box<Change>),
    Retire,
}

/// What a replica takes up in one reload.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Change {
    pub(crate) spec: Spec,
    /// For the cuts whose DS records are missing or wrong.
    pub(crate) ds: LearntDs,
    /// Replaces a resolver's anchors.
    pub(crate) trust_anchors: Option<Vec<Ds>>,
    pub(crate) import: Export,
    /// The registrations in `import` wait for their routers, and not just for another replica.
    pub(crate) is_move: bool,
    /// The spec is the plan's, and no step on the way there.
    pub(crate) is_final: bool,
    /// Stop and start the server if it cannot reload.
    pub(crate) may_restart: bool,
}

/// What moves with a prefix from one Map-Server to another.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(crate) struct Export {
    pub(crate) registrations: Vec<Handover>,
    /// The sites that came by API.
    pub(crate) sites: Vec<Site>,
}

/// What the replicas of a node get from each other.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Shared {
    pub(crate) ring: Option<KeyRing>,
    pub(crate) sites_digest: String,
}

/// The body of every response that is no success.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Failure {
    pub(crate) error: String,
}
