//! What a comparison found.

use std::time::Duration;

use lisp_tree_report::{Distribution, Summary};
use lisp_wire::Prefix;
use serde::{Serialize, Serializer};

use super::meter::{Path, Tally};
use super::stage::Outlined;
use super::{Options, Workload};
use crate::{Record, Reply};

/// The results of all runs. `Display` gives tables for a terminal.
#[derive(Debug, Serialize)]
#[non_exhaustive]
pub struct Comparison {
    /// Where the addresses came from.
    pub workload: String,
    /// Whether they were made up.
    pub synthetic: bool,
    /// How many look-ups were in flight at a time.
    pub concurrency: usize,
    /// What the modelled delays were multiplied by. Running resolvers have real ones.
    pub delay_scale: Option<f64>,
    /// The addresses for which two runs gave different mappings.
    pub disagreements: Vec<Prefix>,
    /// Each run.
    #[serde(rename = "systems", serialize_with = "by_name")]
    pub runs: Vec<Run>,
    #[serde(skip)]
    pub(super) servers: Vec<Outlined>,
}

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
    /// How many they are.
    pub servers: usize,
    /// The queries that they were sent.
    pub queries: u64,
    /// The most that one was sent.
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
        }
    }
}

impl Run {
    pub(super) fn new(system: &str, signed: Option<bool>, warm: bool, each: Vec<Lookup>) -> Self {
        let suffix = |applies, text| if applies { text } else { "" };
        let mut run = Self {
            name: [system, suffix(signed == Some(true), "-signed"), suffix(warm, "-warm")].concat(),
            system: system.into(),
            signed,
            warm,
            lookups: each.len(),
            failed: each.iter().filter(|lookup| lookup.record.is_none()).count(),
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
        let measured = |summary: Summary| (summary.count > 0).then_some(summary);
        run.latency_ms = run.samples(|lookup| lookup.latency_ms).summary();
        run.stretch = measured(run.samples(|lookup| lookup.stretch).summary());
        run.hops = measured(run.samples(|lookup| lookup.hops).summary());
        run
    }

    pub(super) fn with_tally(mut self, tally: &Tally, servers: &[Outlined]) -> Self {
        for (index, server) in servers.iter().enumerate() {
            let load = tally.queries.get(&index).copied().unwrap_or(0);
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
        let hits = tally.paths.values().filter(is_hit).count();
        self.cache_hit_rate = Some(hits as f64 / self.lookups as f64);
        self.root_load = self.levels.first().map(|root| root.queries);
        (self.messages, self.bytes) = (Some(tally.messages), Some(tally.bytes));
        self
    }

    pub(super) fn samples(&self, value: fn(&Lookup) -> Option<f64>) -> Distribution {
        self.each.iter().filter_map(value).collect()
    }
}

impl Comparison {
    pub(super) fn new(
        workload: &Workload,
        options: &Options,
        servers: Option<Vec<Outlined>>,
        runs: Vec<Run>,
    ) -> Self {
        let differs = |&(index, _): &(usize, &Prefix)| {
            // The signed tree stands on other addresses than the unsigned one.
            let mapping = |run: &Run| {
                let locators = run.each[index].record.as_ref()?.locators.iter();
                let mut addresses: Vec<_> = locators.map(|it| it.address.clone()).collect();
                addresses.sort_unstable();
                Some((run.signed, addresses))
            };
            let mappings: Vec<_> = runs.iter().filter_map(mapping).collect();
            let clash = |a: &(_, Vec<_>), b: &(_, Vec<_>)| match a.0 == b.0 {
                true => a.1 != b.1,
                false => a.1.len() != b.1.len(),
            };
            mappings.iter().any(|a| mappings.iter().any(|b| clash(a, b)))
        };
        let eids = workload.eids().iter().enumerate();
        Self {
            workload: workload.source.clone(),
            synthetic: workload.synthetic,
            concurrency: options.concurrency.get(),
            delay_scale: servers.as_ref().map(|_| options.delay_scale),
            disagreements: eids.filter(differs).map(|(_, &eid)| eid).collect(),
            servers: servers.unwrap_or_default(),
            runs,
        }
    }
}

fn by_name<S: Serializer>(runs: &[Run], to: S) -> Result<S::Ok, S::Error> {
    to.collect_map(runs.iter().map(|run| (&run.name, run)))
}
