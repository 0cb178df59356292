//! What a resolver counts. The counts outlast every reload.

use std::collections::BTreeMap;

use lisp_tree_daemon::admin::Metrics;
use lisp_tree_node::DropCounts;

use crate::report::failure::Cause;
use crate::report::outcome::{Narrowing, Outcome};

/// Each field is explained by the help text of its metric, below.
#[derive(Debug, Default)]
pub(crate) struct Counters {
    pub(crate) requests: u64,
    pub(crate) queries: u64,
    pub(crate) timeouts: u64,
    pub(crate) bogus: u64,
    pub(crate) stale: u64,
    pub(crate) etr_requests: u64,
    pub(crate) subscriptions: u64,
    pub(crate) shortcuts: u64,
    pub(crate) shared_replies: u64,
    pub(crate) published_mappings: u64,
    pub(crate) locator_mismatches: u64,
    pub(crate) unauthenticated: u64,
    pub(crate) replica_disagreements: u64,
    pub(crate) info_replies: u64,
    pub(crate) dropped_requests: DropCounts,
    pub(crate) dropped_responses: DropCounts,
    mappings: u64,
    negatives: u64,
    failures: BTreeMap<&'static str, u64>,
    narrowed: BTreeMap<&'static str, u64>,
}

impl Counters {
    pub(crate) fn count_outcome(&mut self, outcome: &Outcome) {
        match outcome {
            Outcome::Mapping(_) => self.mappings += 1,
            Outcome::Negative(_) => self.negatives += 1,
            Outcome::Failed(failure) => {
                *self.failures.entry(label(failure.cause)).or_default() += 1;
            }
        }
    }

    pub(crate) fn count_narrowing(&mut self, reason: Narrowing) {
        let label = match reason {
            Narrowing::HolesNotListed => "holes_not_listed",
            Narrowing::TooManyHoles => "too_many_holes",
            Narrowing::HoleUnresolved => "hole_unresolved",
            Narrowing::HoleUnauthenticated => "hole_unauthenticated",
        };
        *self.narrowed.entry(label).or_default() += 1;
    }

    /// How many look-ups have ended in each way.
    pub(crate) fn outcomes(&self) -> impl Iterator<Item = (&'static str, u64)> {
        let results = [("mapping", self.mappings), ("negative", self.negatives)];
        results.into_iter().chain(self.failures.clone())
    }

    pub(crate) fn add_to(&self, metrics: &mut Metrics) {
        for (name, help, count) in [
            ("map_requests_total", "Datagrams received on port 4342", self.requests),
            ("resolver_queries_total", "DNS queries sent", self.queries),
            ("resolver_query_timeouts_total", "DNS queries not answered in time", self.timeouts),
            ("resolver_bogus_responses_total", "Responses that failed validation", self.bogus),
            ("resolver_stale_referrals_total", "Referrals revived past their TTL", self.stale),
            ("resolver_etr_requests_total", "Map-Requests sent", self.etr_requests),
            ("resolver_subscriptions_total", "Subscriptions passed on", self.subscriptions),
            ("resolver_shortcuts_total", "Requests passed on by the shortcut", self.shortcuts),
            (
                "resolver_shared_replies_total",
                "Look-ups that shared an ETR's reply",
                self.shared_replies,
            ),
            (
                "resolver_published_mappings_total",
                "Mappings taken from the tree's answer",
                self.published_mappings,
            ),
            (
                "resolver_locator_mismatches_total",
                "Replies that differed from the signed locators",
                self.locator_mismatches,
            ),
            (
                "resolver_unauthenticated_total",
                "LISP-SEC requests whose answer was not authenticated",
                self.unauthenticated,
            ),
            (
                "resolver_replica_disagreements_total",
                "Sites that one replica had registered and another had not",
                self.replica_disagreements,
            ),
            ("resolver_info_replies_total", "Info-Requests answered", self.info_replies),
        ] {
            metrics.counter(name, help, &[], count);
        }
        for (result, count) in self.outcomes() {
            let help = "Look-ups, by how they ended";
            metrics.counter("resolver_lookups_total", help, &[("result", result)], count);
        }
        for (&reason, &count) in &self.narrowed {
            let help = "Replies that were narrowed, where the site's prefix and holes were due";
            metrics.counter("resolver_narrowed_replies_total", help, &[("reason", reason)], count);
        }
        for (reason, count) in self.dropped_requests.iter() {
            let help = "Map-Requests that were not taken up";
            metrics.counter("map_requests_dropped_total", help, &[("reason", reason)], count);
        }
        for (reason, count) in self.dropped_responses.iter() {
            let help = "DNS responses, Map-Replies and Map-Referrals that were not used";
            metrics.counter("resolver_responses_dropped_total", help, &[("reason", reason)], count);
        }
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
        Cause::NotAuthentic => "etr_not_authentic",
        Cause::Overloaded => "overloaded",
        Cause::TimedOut | Cause::Stopped => "timed_out",
    }
}
