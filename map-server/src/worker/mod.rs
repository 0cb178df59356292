//! One worker: LISP on port 4342, and DNS on the other ports.

mod control;
mod upkeep;

use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use arc_swap::ArcSwap;
use lisp_tree_authority::{Policy, Responder};
use lisp_tree_daemon::admin::Metrics;
use lisp_tree_node::{DropCounts, Node, Now, Route, Transport, Via};
use lisp_wire::CONTROL_PORT;

use self::control::ControlPort;
pub(crate) use self::upkeep::Upkeep;
use crate::config::Config;
use crate::state::Shared;
use crate::zones::LiveZones;

const DEFAULT_CACHED_SETS: usize = 1 << 18;

pub(crate) struct Worker {
    state: Shared,
    lisp: ControlPort,
    dns: Responder<LiveZones>,
    /// Only one of a server's workers has this.
    upkeep: Option<Upkeep>,
}

impl Worker {
    pub(crate) fn new(
        config: &Config,
        state: Shared,
        policy: Arc<ArcSwap<Policy>>,
        upkeep: Option<Upkeep>,
    ) -> Self {
        let cached_sets = config.cached_sets.unwrap_or(DEFAULT_CACHED_SETS);
        Self {
            lisp: ControlPort::new(state.clone()),
            dns: Responder::new(LiveZones::new(state.clone(), cached_sets), policy),
            state,
            upkeep,
        }
    }

    /// Adds the messages that this worker has dropped to `all`.
    pub(crate) fn add_drops(&self, all: &mut DropCounts) {
        all.merge(self.lisp.drops());
        all.merge(self.dns.drops());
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
        [upkeep, self.lisp.deadline(), self.dns.deadline()].into_iter().flatten().min()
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
        if has_work {
            self.lisp.send_notifies(self.dns.policy(), now, out);
        }
    }
}
