//! The servers of the zone that a walk has reached: RFC 1034's SLIST (section 5.3.2).

use std::net::IpAddr;
use std::time::Duration;

use eid_tree::Node;
use lisp_tree_node::{Attempts, RoundTrips};

use crate::config::settings::{Servers, Settings};
use crate::report::failure::{Cause, Failure};

/// Where the addresses of a zone's servers came from.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Source {
    /// The config, or a referral just received.
    Fresh,
    /// The cache, which may be out of date.
    Cached,
}

#[derive(Clone, Debug)]
pub(crate) struct ServerList {
    zone: Node,
    servers: Servers,
    source: Source,
    attempts: Attempts,
    reached_at: Duration,
    /// What to report if no server is left to try.
    failure: Failure,
}

impl ServerList {
    /// Those of `servers` that may be asked about `zone`.
    pub(super) fn new(
        settings: &Settings,
        now: Duration,
        zone: Node,
        mut servers: Servers,
        source: Source,
    ) -> Self {
        servers.retain(|server| settings.source(zone, *server).is_some());
        let cause = if servers.is_empty() { Cause::NoUsableServer } else { Cause::Unreachable };
        let attempts = Attempts::new(servers.iter().copied());
        Self { zone, servers, source, attempts, reached_at: now, failure: Failure { zone, cause } }
    }

    pub(crate) fn zone(&self) -> Node {
        self.zone
    }

    pub(super) fn servers(&self) -> &Servers {
        &self.servers
    }

    pub(super) fn reached_at(&self) -> Duration {
        self.reached_at
    }

    pub(super) fn failure(&self) -> Failure {
        self.failure
    }

    pub(super) fn set_failure(&mut self, failure: Failure) {
        self.failure = failure;
    }

    /// The node above the zone, if the list came from the cache and so may be out of date.
    pub(super) fn parent_to_recheck(&self) -> Option<Node> {
        self.zone.parent().filter(|_| self.source == Source::Cached)
    }

    pub(super) fn has_same_servers(&self, other: &Self) -> bool {
        self.zone == other.zone && self.servers == other.servers
    }

    /// The server to ask now, and how long to wait for it.
    pub(super) fn next(
        &mut self,
        round_trips: &RoundTrips,
        now: Duration,
        retry_interval: Duration,
    ) -> Option<(IpAddr, Duration)> {
        self.attempts.next(round_trips, now, retry_interval)
    }

    pub(super) fn rule_out(&mut self, server: IpAddr) {
        self.attempts.rule_out(server);
    }
}
