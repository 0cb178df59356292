//! One worker: LISP on port 4342, and DNS on the rest.

use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use arc_swap::ArcSwap;
use lisp_tree_daemon::admin::Metrics;
use lisp_tree_daemon::{Node, Now, Route, Transport, Verdict, Via, reply_address};
use lisp_wire::{CONTROL_PORT, Message, Query};
use lts_server::parts::{Policy, Responder, SetCache};

use crate::Config;
use crate::refusal::Reason;
use crate::request::{self, Handling, Threshold};
use crate::zones::{Live, Shared};

const CACHED_SETS: usize = 1 << 18;
/// How many EIDs of one request are answered. Routers send one.
const MAX_EIDS: usize = 8;
/// The types of message (RFC 9301 section 5.1) that are not requests for a mapping.
const REPLY: u8 = 2;
pub(crate) const REGISTER: u8 = 3;
const NOTIFY_ACK: u8 = 5;
const INFO: u8 = 7;

pub(crate) struct Worker {
    registry: Shared,
    dns: Responder<Live>,
    /// When registrations are next looked at, if this is the worker that does it.
    upkeep: Option<Duration>,
    /// When all serials last rose, in seconds of steady time.
    renewed: u64,
    /// When Map-Notifies are next due, as far as this worker knows.
    push: Option<Duration>,
    exceptions: Threshold,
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
            push: None,
            exceptions: Threshold::default(),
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

    /// Handles a message that may change the registry.
    fn update(&mut self, now: Now, route: Route, bytes: &[u8], out: &mut dyn Transport) {
        let (message, from) = (Message::decode(bytes), route.peer.ip());
        let mut registry = self.registry.write();
        match message {
            Ok(Message::Register(register)) => {
                registry.register(now, from, &register, &mut self.buffer)
            }
            Ok(Message::NotifyAck(ack)) => registry.acknowledged(now, route.peer, &ack),
            Ok(Message::Reply(reply)) => registry.found_source(now, &reply),
            Err(error) if bytes[0] >> 4 == REGISTER => {
                registry.refuse(now, from, None, None, Reason::Malformed(error))
            }
            _ => {}
        }
        let back = Route::udp(route.local, SocketAddr::new(from, CONTROL_PORT));
        if !self.buffer.is_empty() && !registry.journal.holds_back(back, &self.buffer) {
            out.send(back, &self.buffer);
        }
        self.push = registry.push_due(now);
    }

    /// Takes each EID of a Map-Request as a request of its own.
    fn requests(&mut self, now: Now, route: Route, bytes: &[u8], out: &mut dyn Transport) {
        let mut query = Query::decode(bytes, route.peer).ok();
        for _ in 0..MAX_EIDS {
            let handling = query.as_ref().and_then(|query| self.request(now, route, query, out));
            self.requests[handling.unwrap_or(Handling::Drop).index()] += 1;
            match query.as_mut().map(|query| &mut query.request) {
                Some(request) if request.eids.len() > 1 && !request.subscribe => {
                    request.eids.remove(0)
                }
                _ => return,
            };
            self.buffer.clear();
        }
    }

    fn request(
        &mut self,
        now: Now,
        route: Route,
        query: &Query<'_>,
        out: &mut dyn Transport,
    ) -> Option<Handling> {
        let policy = self.dns.policy();
        let itr = reply_address(&policy.sources, route.local.ip(), query.reply_addresses());
        let is_allowed =
            |peer: SocketAddr| policy.limiter.check(now.steady, peer.ip()) == Verdict::Send;
        // A forwarded request counts too: the ETR's reply goes to whomever it names.
        let named = itr.map(|(_, itr)| itr).or(query.reply_addresses().next());
        if query.request.probe || !is_allowed(named.unwrap_or(route.peer)) {
            return None;
        }
        if query.ecm.ddt {
            let is_ours = request::refer(&self.registry.read(), query, &mut self.buffer)?;
            if is_allowed(route.peer) {
                out.send(route, &self.buffer);
            }
            if !is_ours {
                return Some(Handling::Referral);
            }
            self.buffer.clear();
        }
        let mut handling = None;
        if query.request.subscribe {
            let mut registry = self.registry.write();
            handling = registry.subscribe(now, query, itr.map(|(_, itr)| itr), &mut self.buffer);
            self.push = registry.push_due(now);
        }
        let handling = handling.unwrap_or_else(|| {
            request::handle(
                &self.registry.read(),
                &policy.sources,
                &mut self.exceptions,
                query,
                &mut self.buffer,
            )
        });
        let (source, peer) = match handling {
            Handling::Drop | Handling::Subscribed => return Some(handling),
            Handling::Forward(source, etr) => (source, etr),
            _ => itr.filter(|_| !query.request.dont_reply)?,
        };
        out.send(Route::udp(SocketAddr::new(source, CONTROL_PORT), peer), &self.buffer);
        Some(handling)
    }

    fn inform(&mut self, now: Now, route: Route, bytes: &[u8], out: &mut dyn Transport) {
        if let Ok(Message::Info(info)) = Message::decode(bytes)
            && self.dns.policy().limiter.check(now.steady, route.peer.ip()) == Verdict::Send
            && request::inform(&self.registry.read(), route, &info, &mut self.buffer).is_some()
        {
            out.send(route, &self.buffer);
        }
    }

    /// Expires registrations, and has secondaries fetch fresh signatures.
    fn keep_up(&mut self, now: Now) {
        let (mut registry, second) = (self.registry.write(), now.steady.as_secs());
        if registry
            .signer
            .as_ref()
            .is_some_and(|signer| second - self.renewed >= u64::from(signer.lifetime() / 4))
        {
            let highest = registry.versions.highest;
            registry.versions.pass(highest, now.unix());
            self.renewed = second;
        }
        registry.expire_members(now);
        registry.expire_subscriptions(now);
        let is_done = registry.expire(now);
        self.upkeep = Some(if is_done {
            Duration::from_secs(second + 1)
        } else {
            now.steady + Duration::from_millis(1)
        });
        self.push = registry.push_due(now);
    }
}

impl Node for Worker {
    fn receive(&mut self, now: Now, route: Route, bytes: &[u8], out: &mut dyn Transport) {
        if route.via != Via::Udp || route.local.port() != CONTROL_PORT {
            return self.dns.receive(now, route, bytes, out);
        }
        self.buffer.clear();
        match bytes.first().map(|first| first >> 4) {
            Some(REPLY | REGISTER | NOTIFY_ACK) => self.update(now, route, bytes, out),
            Some(INFO) => self.inform(now, route, bytes, out),
            _ => self.requests(now, route, bytes, out),
        }
    }

    fn prefetch(&mut self, local: SocketAddr, datagrams: &[(SocketAddr, &[u8])]) {
        self.dns.zones().prefetch(datagrams, local.port() != CONTROL_PORT);
    }

    fn deadline(&self) -> Option<Duration> {
        [self.upkeep, self.push, self.dns.deadline()].into_iter().flatten().min()
    }

    fn wake(&mut self, now: Now, out: &mut dyn Transport) {
        self.dns.wake(now, out);
        if self.upkeep.is_some_and(|due| due <= now.steady) {
            self.keep_up(now);
        }
        if self.push.is_some_and(|due| due <= now.steady) {
            let mut registry = self.registry.write();
            registry.push(now, &self.dns.policy().sources, out);
            self.push = registry.push_due(now);
        }
    }
}
