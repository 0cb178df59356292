//! What a running resolver shows at its admin endpoint: metrics, health and status.

use std::collections::BTreeMap;
use std::net::IpAddr;
use std::time::Duration;

use eid_tree::Node;
use lisp_tree_daemon::admin::{Metrics, Observe, Query};
use lisp_tree_daemon::{Handle, Problem};
use lisp_tree_node::DropCounts;
use lisp_wire::Prefix;

use crate::config::file::Mode;
use crate::report::failure::Cause;
use crate::report::serialize::milliseconds;
use crate::resolver::Resolver;
use crate::status::{CachedDdtReferral, CachedReferral, ResolverStatus, RoundTrip};

/// How long a failure at the root counts against the resolver's health.
const ROOT_FAILURE_LASTS: Duration = Duration::from_secs(60);

pub(super) struct Observer {
    workers: Vec<Handle<Resolver>>,
}

impl Observer {
    pub(super) fn new(workers: Vec<Handle<Resolver>>) -> Self {
        Self { workers }
    }
}

impl Observe for Observer {
    fn metrics(&self, metrics: &mut Metrics) {
        for worker in &self.workers {
            worker.with(|resolver, _, _| resolver.metrics(metrics));
        }
    }

    fn status(&self, query: &Query) -> Result<serde_json::Value, String> {
        let eid = query.eid.as_deref().map(str::parse::<Prefix>).transpose();
        let filter = Filter { eid: eid.map_err(|error| error.to_string())?, peer: query.peer };
        let mut snapshot = Snapshot::default();
        for worker in &self.workers {
            worker.with(|resolver, now, _| snapshot.add(resolver, now.steady, &filter));
        }
        serde_json::to_value(snapshot.into_status(query)).map_err(|error| error.to_string())
    }

    fn drops(&self) -> DropCounts {
        let mut drops = DropCounts::default();
        for worker in &self.workers {
            worker.with(|resolver, _, _| {
                drops.merge(&resolver.counters().dropped_requests);
                drops.merge(&resolver.counters().dropped_responses);
            });
        }
        drops
    }

    fn named_problems(&self) -> Vec<Problem> {
        let root_failure = self.workers.iter().find_map(|worker| {
            worker.with(|resolver, now, _| {
                let (failed_at, cause) = resolver.lookups().walker().root_failure()?;
                (now.steady < failed_at + ROOT_FAILURE_LASTS).then_some(cause)
            })?
        });
        let Some(cause) = root_failure else { return Vec::new() };
        let cure = match cause {
            Cause::Bogus(_) => "check trust_anchor, and the clocks of this host and the root",
            _ => "check that the root's servers run, and root_hints and dns_port",
        };
        vec![Problem::new("root-unusable", format_args!("the root cannot be used: {cause}"), cure)]
    }
}

/// Which entries `/status` is asked for.
struct Filter {
    eid: Option<Prefix>,
    peer: Option<IpAddr>,
}

impl Filter {
    fn wants(&self, zone: Option<Prefix>, servers: &[IpAddr]) -> bool {
        let overlaps =
            self.eid.zip(zone).is_none_or(|(eid, zone)| zone.contains(eid) || eid.contains(zone));
        overlaps && self.peer.is_none_or(|peer| servers.contains(&peer))
    }
}

/// The workers' state, merged.
#[derive(Default)]
struct Snapshot {
    mode: Mode,
    validating: bool,
    pending: usize,
    requests: u64,
    lookups: BTreeMap<String, u64>,
    /// The zones' names are filled in only for the page that is shown.
    referrals: Vec<(Node, CachedReferral)>,
    ddt_referrals: BTreeMap<Prefix, CachedDdtReferral>,
    round_trips: BTreeMap<IpAddr, Option<Duration>>,
}

impl Snapshot {
    fn add(&mut self, resolver: &Resolver, now: Duration, filter: &Filter) {
        self.mode = resolver.settings().config.mode;
        self.validating = resolver.settings().validates();
        self.pending += resolver.pending();

        let counters = resolver.counters();
        self.requests += counters.requests;
        for (result, count) in counters.outcomes() {
            *self.lookups.entry(result.into()).or_default() += count;
        }

        let walker = resolver.lookups().walker();
        for (zone, entry) in walker.zones().referrals(now) {
            if filter.wants(zone.prefix(), &entry.value) {
                let referral = CachedReferral {
                    zone: String::new(),
                    servers: entry.value.to_vec(),
                    expires_in: (entry.fresh_until - now).as_secs(),
                    stale: entry.stale,
                };
                self.referrals.push((zone, referral));
            }
        }
        let ddt = resolver.lookups().ddt();
        for (delegation, left) in ddt.cache().fresh(now) {
            if filter.wants(Some(delegation.prefix), &delegation.servers) {
                let referral = CachedDdtReferral {
                    zone: delegation.prefix,
                    servers: delegation.servers.to_vec(),
                    expires_in: left.as_secs(),
                };
                self.ddt_referrals.insert(delegation.prefix, referral);
            }
        }
        let round_trips = walker.round_trips().iter().chain(ddt.round_trips().iter());
        self.round_trips.extend(round_trips.filter(|&(server, _)| filter.wants(None, &[server])));
    }

    fn into_status(mut self, query: &Query) -> ResolverStatus {
        self.referrals.sort_unstable_by_key(|(zone, _)| *zone);
        self.referrals.dedup_by_key(|(zone, _)| *zone);
        ResolverStatus {
            mode: self.mode,
            validating: self.validating,
            pending: self.pending,
            requests: self.requests,
            lookups: self.lookups,
            referrals: query.page(self.referrals, |(zone, referral)| CachedReferral {
                zone: zone.to_string(),
                ..referral
            }),
            ddt_referrals: query.page(self.ddt_referrals, |(_, referral)| referral),
            round_trips: query.page(self.round_trips, |(server, time)| RoundTrip {
                server,
                ms: time.map(milliseconds),
            }),
        }
    }
}
