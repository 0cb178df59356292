//! One worker: LISP on port 4342, and DNS on the rest.

use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use arc_swap::ArcSwap;
use lisp_tree_daemon::admin::Metrics;
use lisp_tree_daemon::{Node, Now, Route, Transport, Verdict, Via, reply_address};
use lisp_wire::{CONTROL_PORT, Message, Query, RegistrationKind};
use lts_server::parts::{Policy, Responder, SetCache};

use crate::Config;
use crate::refusal::Reason;
use crate::request::{self, Handling};
use crate::zones::{Live, Shared};

const CACHED_SETS: usize = 1 << 18;

pub(crate) struct Worker {
    registry: Shared,
    dns: Responder<Live>,
    /// When registrations are next looked at, if this is the worker that does it.
    upkeep: Option<Duration>,
    /// When all serials last rose, in seconds of steady time.
    renewed: u64,
    buffer: Vec<u8>,
    requests: [u64; Handling::NAMES.len()],
}

impl Worker {
    pub(crate) fn new(
        config: &Config,
        registry: Shared,
        policy: Arc<ArcSwap<Policy>>,
        upkeep: Option<Now>,
    ) -> Self {
        let cache = SetCache::new(config.cached_sets.unwrap_or(CACHED_SETS));
        Self {
            dns: Responder::new(Live { registry: registry.clone(), cache }, policy),
            registry,
            upkeep: upkeep.map(|now| now.steady),
            renewed: upkeep.map_or(0, |now| now.steady.as_secs()),
            buffer: Vec::new(),
            requests: Default::default(),
        }
    }

    pub(crate) fn report(&mut self, metrics: &mut Metrics) {
        self.dns.report(metrics);
        for (outcome, &count) in Handling::NAMES.iter().zip(&self.requests) {
            metrics.counter(
                "map_requests_total",
                "Map-Requests, by outcome",
                &[("outcome", outcome)],
                count,
            );
        }
        let (cached, signed) = self.dns.zones().cache.counts();
        metrics.gauge("cached_sets", "Record sets in the workers' caches", &[], cached as f64);
        metrics.counter(
            "sets_signed_total",
            "Signed record sets that were not found in the cache",
            &[],
            signed,
        );
    }

    fn register(&mut self, now: Now, route: Route, bytes: &[u8], out: &mut dyn Transport) {
        let (message, from) = (Message::decode(bytes), route.peer.ip());
        let mut registry = self.registry.write();
        match message {
            Ok(Message::Register(register)) => {
                registry.register(now, from, &register, &mut self.buffer)
            }
            Ok(_) => {}
            Err(error) => registry.refuse(now, from, None, None, Reason::Malformed(error)),
        }
        let back = Route::udp(route.local, SocketAddr::new(from, CONTROL_PORT));
        if !self.buffer.is_empty() && !registry.journal.holds_back(back, &self.buffer) {
            out.send(back, &self.buffer);
        }
    }

    fn request(
        &mut self,
        now: Now,
        route: Route,
        bytes: &[u8],
        out: &mut dyn Transport,
    ) -> Option<Handling> {
        let (query, policy) = (Query::decode(bytes, route.peer).ok()?, self.dns.policy());
        let itr = reply_address(&policy.sources, route.local.ip(), query.reply_addresses());
        // A forwarded request counts too: the ETR's reply goes to whomever it names.
        let named = itr.map(|(_, itr)| itr).or(query.reply_addresses().next())?;
        if policy.limiter.check(now.steady, named.ip()) != Verdict::Send {
            return None;
        }
        let handling =
            request::handle(&self.registry.read(), &policy.sources, &query, &mut self.buffer);
        let (source, peer) = match handling {
            Handling::Drop => return None,
            Handling::Forward(source, etr) => (source, etr),
            _ => itr.filter(|_| !query.request.dont_reply)?,
        };
        out.send(Route::udp(SocketAddr::new(source, CONTROL_PORT), peer), &self.buffer);
        Some(handling)
    }
}

impl Node for Worker {
    fn receive(&mut self, now: Now, route: Route, bytes: &[u8], out: &mut dyn Transport) {
        if route.via != Via::Udp || route.local.port() != CONTROL_PORT {
            return self.dns.receive(now, route, bytes, out);
        }
        self.buffer.clear();
        if bytes.first().is_some_and(|first| first >> 4 == RegistrationKind::Register as u8) {
            return self.register(now, route, bytes, out);
        }
        let handling = self.request(now, route, bytes, out).unwrap_or(Handling::Drop);
        self.requests[handling.index()] += 1;
    }

    fn deadline(&self) -> Option<Duration> {
        self.upkeep.into_iter().chain(self.dns.deadline()).min()
    }

    fn wake(&mut self, now: Now, out: &mut dyn Transport) {
        self.dns.wake(now, out);
        if self.upkeep.is_none_or(|due| now.steady < due) {
            return;
        }
        let (mut registry, second) = (self.registry.write(), now.steady.as_secs());
        // Secondaries get new signatures only with a new serial.
        if registry
            .signer
            .as_ref()
            .is_some_and(|signer| second - self.renewed >= u64::from(signer.lifetime() / 4))
        {
            let highest = registry.versions.highest;
            registry.versions.pass(highest, now.unix());
            self.renewed = second;
        }
        let is_done = registry.expire(now);
        self.upkeep = Some(if is_done {
            Duration::from_secs(second + 1)
        } else {
            now.steady + Duration::from_millis(1)
        });
    }
}
