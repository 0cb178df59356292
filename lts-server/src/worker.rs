//! One worker: DDT on port 4342, and DNS on the rest.

use std::sync::Arc;
use std::time::Duration;

use arc_swap::ArcSwap;
use lisp_tree_authority::{Policy, Responder};
use lisp_tree_daemon::Verdict;
use lisp_tree_daemon::admin::Metrics;
use lisp_tree_node::{DropCounts, Node, Now, Route, Transport, Via};
use lisp_wire::CONTROL_PORT;

use crate::ddt::{DdtNode, Dropped};
use crate::zones::{SharedZones, WorkerZones};

pub(crate) struct Worker {
    dns: Responder<WorkerZones>,
    ddt: Option<DdtNode>,
    map_referrals: u64,
    ddt_drops: DropCounts,
}

impl Worker {
    pub(crate) fn new(
        zones: &SharedZones,
        policy: Arc<ArcSwap<Policy>>,
        ddt: Option<DdtNode>,
    ) -> Self {
        let dns = Responder::new(zones.for_worker(), policy);
        Self { dns, ddt, map_referrals: 0, ddt_drops: DropCounts::default() }
    }

    /// Follows a reload.
    pub(crate) fn reloaded(&mut self, ddt: Option<DdtNode>) {
        self.ddt = ddt;
        self.dns.zones().release_replaced();
    }

    pub(crate) fn report(&mut self, metrics: &mut Metrics) {
        self.dns.report(metrics);
        let labels = [("outcome", "referral")];
        metrics.counter(
            "dns_queries_total",
            "DNS queries, by outcome",
            &labels,
            self.map_referrals,
        );
    }

    pub(crate) fn add_drops(&self, total: &mut DropCounts) {
        total.merge(self.dns.drops());
        total.merge(&self.ddt_drops);
    }

    fn map_referral(&mut self, now: Now, route: Route, bytes: &[u8]) -> Result<Vec<u8>, Dropped> {
        let ddt = self.ddt.as_ref().ok_or(Dropped::NotDdt)?;
        if self.dns.policy().limiter.check(now.steady, route.peer.ip()) != Verdict::Send {
            return Err(Dropped::RateLimited);
        }
        ddt.refer(route.peer, bytes, |question| self.dns.ask(now, question))
    }
}

impl Node for Worker {
    fn receive(&mut self, now: Now, route: Route, bytes: &[u8], out: &mut dyn Transport) {
        if self.ddt.is_none() || route.via != Via::Udp || route.local.port() != CONTROL_PORT {
            self.dns.receive(now, route, bytes, out);
            return;
        }
        match self.map_referral(now, route, bytes) {
            Ok(referral) => {
                self.map_referrals += 1;
                out.send(route, &referral);
            }
            Err(reason) => self.ddt_drops.record_at(now, route.peer, &reason),
        }
    }

    fn deadline(&self) -> Option<Duration> {
        self.dns.deadline()
    }

    fn wake(&mut self, now: Now, out: &mut dyn Transport) {
        self.dns.wake(now, out);
    }
}
