//! What a resolver shows of itself: metrics, health and status.

use std::collections::BTreeMap;
use std::net::IpAddr;
use std::time::Duration;

use eid_tree::Node;
use lisp_tree_daemon::Handle;
use lisp_tree_daemon::admin::{Metrics, Observe, Query};
use lisp_wire::Prefix;
use serde_json::{Value, json};

use crate::{Cause, Outcome, Resolver};

/// How long a failure at the root counts against the resolver's health.
const ROOT_FAILURE_LASTS: Duration = Duration::from_secs(60);

#[derive(Debug, Default)]
pub(crate) struct Counts {
    pub(crate) requests: u64,
    pub(crate) queries: u64,
    pub(crate) timeouts: u64,
    pub(crate) bogus: u64,
    pub(crate) stale: u64,
    pub(crate) etr_requests: u64,
    pub(crate) subscriptions: u64,
    pub(crate) shortcuts: u64,
    mappings: u64,
    negatives: u64,
    failures: BTreeMap<&'static str, u64>,
    drops: BTreeMap<&'static str, u64>,
    /// When and why the root last failed, if it has not answered since.
    pub(crate) root_failure: Option<(Duration, Cause)>,
}

impl Counts {
    pub(crate) fn outcome(&mut self, outcome: &Outcome) {
        match outcome {
            Outcome::Mapping(_) => self.mappings += 1,
            Outcome::Negative(_) => self.negatives += 1,
            Outcome::Failed(failure) => {
                *self.failures.entry(label(failure.cause)).or_default() += 1
            }
        }
    }

    pub(crate) fn dropped(&mut self, reason: &'static str) {
        *self.drops.entry(reason).or_default() += 1;
    }
}

fn label(cause: Cause) -> &'static str {
    match cause {
        Cause::Unreachable | Cause::NoUsableServer => "unreachable",
        Cause::Refused(_) => "refused",
        Cause::Lame | Cause::HopLimit => "lame",
        Cause::Denied => "denied",
        Cause::Invalid(_) => "invalid",
        Cause::Bogus(_) => "bogus",
        Cause::Unsigned => "unsigned",
        Cause::EtrsSilent | Cause::NoUsableEtr => "etr_unreachable",
        Cause::NoRecord => "etr_no_record",
        Cause::Overloaded => "overloaded",
        Cause::TimedOut | Cause::Stopped => "timed_out",
    }
}

impl Resolver {
    /// Adds this resolver's counters and gauges to `metrics`.
    pub fn metrics(&self, metrics: &mut Metrics) {
        let Self { counts, caches, .. } = self;
        for (name, help, count) in [
            ("map_requests_total", "Datagrams received on port 4342", counts.requests),
            ("resolver_queries_total", "DNS queries sent", counts.queries),
            ("resolver_query_timeouts_total", "DNS queries not answered in time", counts.timeouts),
            ("resolver_bogus_responses_total", "Responses that failed validation", counts.bogus),
            ("resolver_stale_referrals_total", "Referrals revived past their TTL", counts.stale),
            ("resolver_etr_requests_total", "Map-Requests sent", counts.etr_requests),
            ("resolver_subscriptions_total", "Subscriptions passed on", counts.subscriptions),
            ("resolver_shortcuts_total", "Requests passed on by the shortcut", counts.shortcuts),
        ] {
            metrics.counter(name, help, &[], count);
        }
        let ended = [("mapping", counts.mappings), ("negative", counts.negatives)];
        for (result, count) in ended.into_iter().chain(counts.failures.clone()) {
            let help = "Look-ups, by how they ended";
            metrics.counter("resolver_lookups_total", help, &[("result", result)], count);
        }
        for (&reason, &count) in &counts.drops {
            let help = "Map-Requests that were not taken up";
            metrics.counter("map_requests_dropped_total", help, &[("reason", reason)], count);
        }
        metrics.gauge("resolver_pending_lookups", "Look-ups in flight", &[], self.pending() as f64);
        for (cache, count) in
            caches.sizes().into_iter().chain([("ddt", self.ddt_cache.entries.len())])
        {
            let labels = [("cache", cache)];
            metrics.gauge("resolver_cache_entries", "Entries in each cache", &labels, count as f64);
        }
    }
}

/// The workers of one resolver.
pub(crate) struct Observer(pub(crate) Vec<Handle<Resolver>>);

impl Observe for Observer {
    fn metrics(&self, metrics: &mut Metrics) {
        for worker in &self.0 {
            worker.with(|resolver, _, _| resolver.metrics(metrics));
        }
    }

    fn status(&self, query: &Query) -> Result<Value, String> {
        let eid = query.eid.as_deref().map(str::parse::<Prefix>).transpose();
        let eid = eid.map_err(|error| error.to_string())?;
        let overlaps = |zone: Node| match (eid, zone.prefix()) {
            (Some(eid), Some(zone)) => zone.contains(eid) || eid.contains(zone),
            _ => true,
        };
        let concerns = |servers: &[IpAddr]| query.peer.is_none_or(|peer| servers.contains(&peer));
        let (mut referrals, mut ddt, mut round_trips) =
            (Vec::new(), BTreeMap::new(), BTreeMap::new());
        let (mut settings, mut pending) = (None, 0);
        for worker in &self.0 {
            worker.with(|resolver, now, _| {
                let cached = resolver.caches.referrals.fresh(now.steady);
                let wanted = cached.filter(|(zone, it)| overlaps(*zone) && concerns(&it.value));
                referrals.extend(wanted.map(|(zone, it)| {
                    (zone, it.value.clone(), (it.fresh_until - now.steady).as_secs(), it.stale)
                }));
                for (&(_, prefix), (servers, until)) in &resolver.ddt_cache.entries {
                    if now.steady < *until && overlaps(Node::Prefix(prefix)) && concerns(servers) {
                        ddt.insert(prefix, (servers.clone(), (*until - now.steady).as_secs()));
                    }
                }
                round_trips.extend(resolver.round_trips.iter().filter(|it| concerns(&[it.0])));
                settings = Some((resolver.settings.config.mode, resolver.settings.validates()));
                pending += resolver.pending();
            });
        }
        referrals.sort_unstable_by_key(|referral| referral.0);
        referrals.dedup_by_key(|referral| referral.0);
        let (mode, validating) = settings.unwrap_or_default();
        Ok(json!({
            "mode": mode,
            "validating": validating,
            "pending": pending,
            "referrals": query.page(referrals, |(zone, servers, expires_in, stale)| json!({
                "zone": zone.to_string(),
                "servers": servers[..],
                "expires_in": expires_in,
                "stale": stale,
            })),
            "ddt_referrals": query.page(ddt, |(prefix, (servers, expires_in))| json!({
                "zone": prefix,
                "servers": servers[..],
                "expires_in": expires_in,
            })),
            "round_trips": query.page(round_trips, |(server, time)| json!({
                "server": server,
                "ms": time.map(crate::trace::milliseconds),
            })),
        }))
    }

    fn problems(&self) -> Vec<String> {
        let recent = self.0.iter().find_map(|worker| {
            worker.with(|resolver, now, _| {
                resolver.counts.root_failure.filter(|&(at, _)| now.steady < at + ROOT_FAILURE_LASTS)
            })?
        });
        recent.map(|(_, cause)| format!("the root cannot be used: {cause}")).into_iter().collect()
    }
}
