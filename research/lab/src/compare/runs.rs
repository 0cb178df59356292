//! What one pass of the workload through one resolver found.

use std::net::IpAddr;
use std::time::Duration;

use lisp_tree_report::{Distribution, Summary};
use lisp_wire::Prefix;
use serde::Serialize;

use super::meter::{Counts, Path};
use super::testbed::ServerInfo;
use lisp_tree_lig::{Record, Reply};

/// One pass of the workload through one resolver. What an ITR cannot see is absent for resolvers
/// that were already running.
#[derive(Debug, Serialize)]
#[non_exhaustive]
pub struct Run {
    /// The system, then `-signed` and `-warm` where they apply.
    #[serde(skip)]
    pub name: String,
    /// The system, or the resolver's address.
    pub system: String,
    /// Whether the tree was signed.
    pub signed: Option<bool>,
    /// Whether this was the second pass.
    pub warm: bool,
    /// How many addresses were asked for.
    pub lookups: usize,
    /// How many got no reply.
    pub failed: usize,
    /// How many had moved since the cold pass, if any had.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub moved: Option<usize>,
    /// How many of those got a reply without their new ETR.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub stale: Option<usize>,
    /// From request to reply, at the ITR.
    pub latency_ms: Summary,
    /// Latency over the round trip between ITR and ETR.
    pub stretch: Option<Summary>,
    /// The messages that carried a look-up's question or answer.
    pub hops: Option<Summary>,
    /// All messages, those for keys too, but not those between ITR and resolver.
    pub messages: Option<u64>,
    /// Their size, without IP and UDP headers.
    pub bytes: Option<u64>,
    /// The share of look-ups that needed neither the root nor a referral.
    pub cache_hit_rate: Option<f64>,
    /// The queries that the root was sent.
    pub root_load: Option<u64>,
    /// The load on each level, from the root down.
    pub levels: Vec<Level>,
    #[serde(skip)]
    pub(super) by_server: Vec<u64>,
    #[serde(skip)]
    pub(super) each: Vec<Lookup>,
}

/// The servers that lie equally many delegations below the root.
#[derive(Clone, Copy, Debug, Default, Serialize)]
#[non_exhaustive]
pub struct Level {
    /// The number of servers.
    pub servers: usize,
    /// The queries that they were sent.
    pub queries: u64,
    /// The most queries that one server was sent.
    pub max_load: u64,
    /// The most delegated prefixes and site prefixes that one holds.
    pub max_entries: usize,
}

#[derive(Debug)]
pub(super) struct Lookup {
    pub(super) eid: Prefix,
    pub(super) record: Option<Record>,
    pub(super) latency_ms: Option<f64>,
    pub(super) stretch: Option<f64>,
    pub(super) hops: Option<f64>,
    /// The ETR that the host has moved to.
    pub(super) visited: Option<IpAddr>,
}

impl Lookup {
    pub(super) fn new(
        eid: Prefix,
        reply: Option<Reply>,
        direct: Option<Duration>,
        path: Option<&Path>,
    ) -> Self {
        let latency = reply.as_ref().map(|reply| reply.round_trip);
        Self {
            eid,
            record: reply.and_then(|reply| reply.best().cloned()),
            latency_ms: latency.map(|latency| latency.as_secs_f64() * 1000.0),
            stretch: latency.zip(direct).map(|(latency, direct)| latency.div_duration_f64(direct)),
            hops: latency.and(path).map(|path| path.hops as f64),
            visited: None,
        }
    }

    /// Whether the host has moved, and the reply does not lead to it.
    pub(super) fn is_stale(&self) -> bool {
        let Some((record, etr)) = self.record.as_ref().zip(self.visited) else { return false };
        !record.locators.iter().map(|locator| locator.address.parse()).eq([Ok(etr)])
    }
}

impl Run {
    pub(super) fn new(system: &str, signed: Option<bool>, warm: bool, each: Vec<Lookup>) -> Self {
        let suffix = |applies, text| if applies { text } else { "" };
        let moved = each.iter().filter(|lookup| lookup.visited.is_some()).count();
        let stale = each.iter().filter(|lookup| lookup.is_stale()).count();
        let mut run = Self {
            name: [system, suffix(signed == Some(true), "-signed"), suffix(warm, "-warm")].concat(),
            system: system.into(),
            signed,
            warm,
            lookups: each.len(),
            failed: each.iter().filter(|lookup| lookup.record.is_none()).count(),
            moved: (moved > 0).then_some(moved),
            stale: (moved > 0).then_some(stale),
            latency_ms: Distribution::default().summary(),
            stretch: None,
            hops: None,
            messages: None,
            bytes: None,
            cache_hit_rate: None,
            root_load: None,
            levels: Vec::new(),
            by_server: Vec::new(),
            each,
        };
        run.latency_ms = run.samples(|lookup| lookup.latency_ms).summary();
        run.stretch = run.samples(|lookup| lookup.stretch).summary().non_empty();
        run.hops = run.samples(|lookup| lookup.hops).summary().non_empty();
        run
    }

    pub(super) fn with_counts(mut self, counts: &Counts, servers: &[ServerInfo]) -> Self {
        for (index, server) in servers.iter().enumerate() {
            let load = counts.queries.get(&index).copied().unwrap_or(0);
            self.by_server.push(load);
            self.levels.resize(self.levels.len().max(server.level + 1), Level::default());
            let level = &mut self.levels[server.level];
            level.servers += 1;
            level.queries += load;
            level.max_load = level.max_load.max(load);
            level.max_entries = level.max_entries.max(server.entries);
        }
        let is_hit = |path: &&Path| {
            path.asked.iter().all(|&server| server == path.asked[0] && servers[server].level > 0)
        };
        let hits = counts.paths.values().filter(is_hit).count();
        self.cache_hit_rate = Some(hits as f64 / self.lookups as f64);
        self.root_load = self.levels.first().map(|root| root.queries);
        self.messages = Some(counts.messages);
        self.bytes = Some(counts.bytes);
        self
    }

    fn samples(&self, value: fn(&Lookup) -> Option<f64>) -> Distribution {
        self.each.iter().filter_map(value).collect()
    }
}
