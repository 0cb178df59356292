//! The parts of a run's results.

use lisp_tree_report::{Basis, Branch, Distribution, count, percent};
use serde::{Serialize, Serializer};

/// The prefixes of a run.
#[derive(Clone, Debug, Default, Serialize)]
#[non_exhaustive]
pub struct TableUse {
    /// Where they came from.
    pub source: String,
    /// Whether they were made up.
    pub synthetic: bool,
    /// How many were simulated.
    pub prefixes: u64,
    /// How many more were left out for lying inside another.
    pub more_specifics_filtered: u64,
}

impl TableUse {
    pub(crate) fn basis(&self) -> Basis {
        if self.synthetic { Basis::Modelled } else { Basis::Measured }
    }
}

/// The packets of a run.
#[derive(Clone, Debug, Default, Serialize)]
#[non_exhaustive]
pub struct TrafficUse {
    /// Where they came from.
    pub source: String,
    /// Whether they were made up.
    pub synthetic: bool,
    /// IP packets, mapped or not.
    pub packets: u64,
    /// Packets to addresses of no site, which were left out.
    pub unmapped: u64,
    /// Frames without an IP header, which were left out.
    pub not_ip: u64,
    /// Packets older than one before them, which were given its time.
    pub out_of_order: u64,
    /// Packets and flows with an impossible time, which were left out. JSON omits a count of 0.
    #[serde(skip_serializing_if = "is_zero")]
    pub bad_time: u64,
    /// From the first packet to the last.
    pub seconds: f64,
    /// Sites that were sent to.
    pub prefixes_touched: u64,
    /// The /8s that were sent to.
    pub slash8s_touched: u64,
}

impl TrafficUse {
    pub(crate) fn basis(&self) -> Basis {
        if self.synthetic { Basis::Fitted } else { Basis::Measured }
    }

    /// The basis of look-ups, misses and cache size, which synthetic traffic is tuned to give.
    pub(crate) fn demand_basis(&self) -> Basis {
        if self.synthetic { Basis::Fitted } else { Basis::Modelled }
    }

    pub(crate) fn warnings(&self) -> Vec<String> {
        let TrafficUse { packets, unmapped, .. } = *self;
        let mut warnings = Vec::new();
        if packets == 0 {
            warnings.push("the traffic has no IP packets".to_owned());
        } else if unmapped > packets / 2 {
            let share = percent(unmapped as f64 / packets as f64);
            warnings.push(format!(
                "{share} of the packets go to no site; give a --table that covers the trace"
            ));
        }
        if self.bad_time > 0 {
            warnings.push(format!(
                "left out {} of the trace's packets or flows, whose times are impossible",
                count(self.bad_time)
            ));
        }
        warnings
    }
}

/// One system's results.
#[derive(Clone, Debug, Default, Serialize)]
#[non_exhaustive]
pub struct Outcome {
    /// Map-Requests that the ITR sent.
    pub lookups: u64,
    /// Those that brought no mapping. The distributions leave them out.
    pub failed: u64,
    /// Requests that level 0 received.
    pub root_load: u64,
    /// From Map-Request to Map-Reply.
    #[serde(serialize_with = "summary")]
    pub latency_ms: Distribution,
    /// Latency over the round trip to the ETR, for ETRs outside the ITR's own network.
    #[serde(serialize_with = "summary")]
    pub stretch: Distribution,
    /// The share of those whose stretch is 2.
    pub stretch_2_share: f64,
    /// Messages in a row, the reply included.
    #[serde(serialize_with = "summary")]
    pub hops: Distribution,
    /// The ITR's map-cache.
    pub cache: CacheUse,
    /// The ITR's packet buffer.
    pub buffer: BufferUse,
    /// The nodes, from the root down.
    pub levels: Vec<Level>,
    #[serde(skip)]
    pub(crate) drawing: Option<Branch>,
}

/// An ITR's map-cache over a run.
#[derive(Clone, Debug, Default, Serialize)]
#[non_exhaustive]
pub struct CacheUse {
    /// Packets that found no mapping, whether or not a request was in flight.
    pub misses: u64,
    /// Their share of the packets to mapped addresses.
    pub miss_rate: f64,
    /// The most mappings at once.
    pub max_entries: u64,
    /// Mappings evicted for lack of room.
    pub displaced: u64,
    /// The most requests in flight at once.
    pub max_in_flight: u64,
    /// Seconds into the run, each with the number of mappings then.
    pub entries_over_time: Vec<(f64, u64)>,
}

/// What became of the packets that missed.
#[derive(Clone, Debug, Default, Serialize)]
#[non_exhaustive]
pub struct BufferUse {
    /// Packets that waited and were sent on.
    pub buffered: u64,
    /// Packets that were dropped.
    pub dropped: u64,
    /// The most packets waiting at once.
    pub max_packets: u64,
    /// The most bytes waiting at once.
    pub max_bytes: u64,
}

/// The nodes at one depth of a system.
#[derive(Clone, Debug, Default, Serialize)]
#[non_exhaustive]
pub struct Level {
    /// What they are.
    pub name: String,
    /// How many there are.
    pub nodes: u64,
    /// The requests that they received in all.
    pub load: u64,
    /// Besides those, the queries for `delegated=` records, which the paper's tree does not have.
    pub side_queries: u64,
    /// The requests of each node that received any.
    #[serde(serialize_with = "summary")]
    pub node_load: Distribution,
    /// The routes, fingers, delegations or mappings that each node holds.
    #[serde(serialize_with = "summary")]
    pub state: Distribution,
}

/// One node's share of a [`Level`].
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct NodeUse {
    /// Requests received.
    pub(crate) load: u64,
    /// Routes, fingers, delegations or mappings held.
    pub(crate) state: u64,
}

impl Level {
    pub(crate) fn new(name: &str, nodes: impl IntoIterator<Item = NodeUse>) -> Self {
        let mut level = Self { name: name.to_owned(), ..Self::default() };
        for NodeUse { load, state } in nodes {
            level.nodes += 1;
            level.load += load;

            level.state.record(state as f64);
            if load > 0 {
                level.node_load.record(load as f64);
            }
        }
        level
    }
}

fn is_zero(count: &u64) -> bool {
    *count == 0
}

/// Serialises a distribution as its summary.
pub(crate) fn summary<S: Serializer>(
    samples: &Distribution,
    serializer: S,
) -> Result<S::Ok, S::Error> {
    samples.summary().serialize(serializer)
}
