//! One worker: LISP on port 4342, and DNS on the other ports.

mod control;
mod upkeep;

use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use arc_swap::ArcSwap;
use lisp_tree_authority::{Policy, Responder, transfer};
use lisp_tree_daemon::admin::Metrics;
use lisp_tree_node::{DropCounts, Node, Now, Route, Transport, Via};
use lisp_wire::CONTROL_PORT;

use self::control::ControlPort;
pub(crate) use self::upkeep::Upkeep;
use crate::config::Config;
use crate::replication::SharedReplication;
use crate::state::Shared;
use crate::zones::LiveZones;

const DEFAULT_CACHED_SETS: usize = 1 << 18;

pub(crate) struct Worker {
    state: Shared,
    lisp: ControlPort,
    dns: Responder<LiveZones>,
    replication: SharedReplication,
    /// Only one of a server's workers has these.
    upkeep: Option<Upkeep>,
    replication_deadline: Option<Duration>,
}

impl Worker {
    pub(crate) fn new(
        config: &Config,
        state: Shared,
        replication: SharedReplication,
        policy: Arc<ArcSwap<Policy>>,
        upkeep: Option<Upkeep>,
    ) -> Self {
        let cached_sets = config.cached_sets.unwrap_or(DEFAULT_CACHED_SETS);
        Self {
            lisp: ControlPort::new(state.clone()),
            dns: Responder::new(LiveZones::new(state.clone(), cached_sets), policy),
            state,
            replication,
            replication_deadline: upkeep.as_ref().map(Upkeep::deadline),
            upkeep,
        }
    }

    /// Adds the messages that this worker has dropped to `all`.
    pub(crate) fn add_drops(&self, all: &mut DropCounts) {
        all.merge(self.lisp.drops());
        all.merge(self.dns.drops());
    }

    #[inline]
    fn is_for_replication(&self, route: Route, bytes: &[u8]) -> bool {
        // An empty message says that a connection has failed.
        let has_failed = bytes.is_empty() && route.via == Via::Tcp;
        transfer::is_between_replicas(bytes)
            || (has_failed && self.replication.lock().has_peer(route.peer))
    }

    pub(crate) fn report(&mut self, metrics: &mut Metrics) {
        self.dns.report(metrics);
        self.lisp.report(metrics);
        let (cached, signed) = self.dns.zones().cache().counts();
        metrics.gauge("cached_sets", "Record sets in the workers' caches", &[], cached as f64);
        let help = "Signed record sets that were not found in the cache";
        metrics.counter("sets_signed_total", help, &[], signed);
    }
}

impl Node for Worker {
    fn receive(&mut self, now: Now, route: Route, bytes: &[u8], out: &mut dyn Transport) {
        if route.via == Via::Udp && route.local.port() == CONTROL_PORT {
            self.lisp.receive(self.dns.policy(), now, route, bytes, out);
        } else if self.is_for_replication(route, bytes) {
            let policy = self.dns.policy();
            self.replication.lock().receive(&policy.sources, now, route, bytes, out);
            // A copied change may have to be announced.
            if route.via == Via::Tcp {
                self.lisp.send_notifies(policy, now, out);
            }
        } else {
            self.dns.receive(now, route, bytes, out);
        }
    }

    fn prefetch(&mut self, local: SocketAddr, datagrams: &[(SocketAddr, &[u8])]) {
        if local.port() == CONTROL_PORT {
            self.lisp.prefetch(datagrams);
        } else {
            self.dns.zones().prefetch(datagrams);
        }
    }

    fn deadline(&self) -> Option<Duration> {
        let upkeep = self.upkeep.as_ref().map(Upkeep::deadline);
        [upkeep, self.replication_deadline, self.lisp.deadline(), self.dns.deadline()]
            .into_iter()
            .flatten()
            .min()
    }

    fn wake(&mut self, now: Now, out: &mut dyn Transport) {
        self.dns.wake(now, out);
        let mut has_work = self.lisp.deadline().is_some_and(|due| due <= now.steady);
        if let Some(upkeep) = self.upkeep.as_mut().filter(|upkeep| upkeep.deadline() <= now.steady)
        {
            upkeep.run(&mut self.state.write(), now);
            // What has expired may have to be announced.
            has_work = true;
        }
        if self.replication_deadline.is_some_and(|due| due <= now.steady) {
            let sources = &self.dns.policy().sources;
            self.replication_deadline = Some(self.replication.lock().poll(sources, now, out));
        }
        if has_work {
            self.lisp.send_notifies(self.dns.policy(), now, out);
        }
    }
}
