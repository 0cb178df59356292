//! The LISP control port of one worker: decodes each message, hands it to its part, and sends
//! the answer.

use std::net::SocketAddr;
use std::time::Duration;

use lisp_tree_daemon::admin::Metrics;
use lisp_tree_daemon::{Verdict, reply_address};
use lisp_tree_node::{DropCounts, Now, Route, Transport, prefetch};
use lisp_wire::{CONTROL_PORT, Eid, MapReply, Message, Prefix, Query, ReferralKind};
use lts_server::parts::Policy;
use smallvec::SmallVec;

use crate::drops::Dropped;
use crate::journal::Departure;
use crate::multicast::reply_for_group;
use crate::notify::Outbox;
use crate::push::Subscribed;
use crate::request::{self, Outcome, OutcomeCounts, Replier};
use crate::state::Shared;

/// How many EIDs of one Map-Request are answered. Routers send one.
const MAX_EIDS: usize = 8;

// Types of message (RFC 9301 section 5.1).
const MAP_REPLY: u8 = 2;
const MAP_REGISTER: u8 = 3;
const MAP_NOTIFY_ACK: u8 = 5;
const INFO: u8 = 7;

fn message_type(bytes: &[u8]) -> Option<u8> {
    bytes.first().map(|first| first >> 4)
}

/// The circumstances of one received message.
struct Exchange<'a> {
    policy: &'a Policy,
    now: Now,
    route: Route,
    out: &'a mut dyn Transport,
}

impl Exchange<'_> {
    /// Spends one datagram of the rate limit for `peer`.
    fn check_rate(&self, peer: SocketAddr) -> Result<(), Dropped> {
        match self.policy.limiter.check(self.now.steady, peer.ip()) {
            Verdict::Send => Ok(()),
            Verdict::Slip | Verdict::Drop => Err(Dropped::RateLimited),
        }
    }
}

pub(super) struct ControlPort {
    state: Shared,
    replier: Replier,
    /// The message that is being made. It is kept to spare an allocation for each.
    buffer: Vec<u8>,
    /// When Map-Notifies are next due, as far as this worker knows.
    notify_deadline: Option<Duration>,
    outcomes: OutcomeCounts,
    drops: DropCounts,
}

impl ControlPort {
    pub(super) fn new(state: Shared) -> Self {
        Self {
            state,
            replier: Replier::default(),
            buffer: Vec::new(),
            notify_deadline: None,
            outcomes: OutcomeCounts::default(),
            drops: DropCounts::default(),
        }
    }

    pub(super) fn report(&self, metrics: &mut Metrics) {
        for (outcome, count) in self.outcomes.iter() {
            let labels = [("outcome", outcome)];
            metrics.counter("map_requests_total", "Map-Requests, by outcome", &labels, count);
        }
    }

    pub(super) fn drops(&self) -> &DropCounts {
        &self.drops
    }

    /// When [`send_notifies`](Self::send_notifies) next has work.
    pub(super) fn deadline(&self) -> Option<Duration> {
        self.notify_deadline
    }

    pub(super) fn send_notifies(&mut self, policy: &Policy, now: Now, out: &mut dyn Transport) {
        let mut state = self.state.write();
        state.send_notifies(now, &mut Outbox::new(&policy.sources, out, &mut self.drops, now));
        self.notify_deadline = state.notify_deadline(now);
    }

    /// Has the processor fetch the memory that a batch is likely to need. With many prefixes,
    /// waiting for memory is most of a message's cost.
    pub(super) fn prefetch(&self, datagrams: &[(SocketAddr, &[u8])]) {
        let mut addresses = SmallVec::<[Prefix; 64]>::new();
        let mut needs_keys = false;
        for (_, bytes) in datagrams {
            if let Some(address) = Message::first_address(bytes) {
                addresses.push(address);
            }
            needs_keys |= message_type(bytes) == Some(MAP_REGISTER);
        }
        let state = self.state.read();
        let entries = state.registry().entries().prefetch(&addresses);
        drop(state.registry().holdings().held().prefetch(&addresses));
        for (_, _, entry) in entries {
            if needs_keys {
                prefetch(&state.sites()[entry.site()]);
            }
            for registration in entry.registrations().iter() {
                prefetch(registration.locators().as_bytes());
            }
        }
    }

    pub(super) fn receive(
        &mut self,
        policy: &Policy,
        now: Now,
        route: Route,
        bytes: &[u8],
        out: &mut dyn Transport,
    ) {
        let exchange = &mut Exchange { policy, now, route, out };
        self.buffer.clear();
        let result = match message_type(bytes) {
            Some(MAP_REGISTER) => self.map_register(bytes, exchange),
            Some(MAP_REPLY | MAP_NOTIFY_ACK | INFO) => self.other_message(bytes, exchange),
            _ => self.map_request(bytes, exchange),
        };
        if let Err(reason) = result {
            self.drops.record_at(now, route.peer, &reason);
        }
    }

    fn map_register(&mut self, bytes: &[u8], exchange: &mut Exchange<'_>) -> Result<(), Dropped> {
        let Exchange { now, route, .. } = *exchange;
        let message = Message::decode(bytes);
        let mut state = self.state.write();
        match &message {
            Ok(Message::Register(register)) => {
                state.register(register, route.peer.ip(), now, &mut self.buffer)?;
            }
            Ok(other) => return Err(Dropped::Unsolicited(other.name())),
            Err(error) => state.refuse_malformed(*error, route.peer.ip(), now),
        }
        self.notify_deadline = state.notify_deadline(now);
        if self.buffer.is_empty() {
            return Ok(());
        }
        // Some routers register from an ephemeral port, but all listen on the control port.
        let back = Route::udp(route.local, SocketAddr::new(route.peer.ip(), CONTROL_PORT));
        if state.journal_mut().schedule(back, &self.buffer)? == Departure::Now {
            exchange.out.send(back, &self.buffer);
        }
        Ok(())
    }

    fn other_message(&mut self, bytes: &[u8], exchange: &mut Exchange<'_>) -> Result<(), Dropped> {
        let Exchange { now, route, .. } = *exchange;
        match Message::decode(bytes).map_err(Dropped::Undecodable)? {
            Message::NotifyAck(ack) => {
                let mut state = self.state.write();
                state.acknowledge(&ack, route.peer, now)?;
                self.notify_deadline = state.notify_deadline(now);
            }
            Message::Reply(reply) => {
                let mut state = self.state.write();
                let result = state.map_reply(&reply, now);
                self.notify_deadline = state.notify_deadline(now);
                result?;
            }
            Message::Info(info) => {
                exchange.check_rate(route.peer)?;
                let state = self.state.read();
                let rtrs = state.reply_options().rtrs();
                let buffer = &mut self.buffer;
                request::info_reply(&info, route, rtrs, state.registry(), state.sites(), buffer)?;
                exchange.out.send(route, &self.buffer);
            }
            other => return Err(Dropped::Unsolicited(other.name())),
        }
        Ok(())
    }

    /// Takes each EID of a Map-Request as a request of its own.
    fn map_request(&mut self, bytes: &[u8], exchange: &mut Exchange<'_>) -> Result<(), Dropped> {
        let mut decoded = Query::decode(bytes, exchange.route.peer);
        let query = match &mut decoded {
            Ok(query) => query,
            Err(error) => {
                let reason = Dropped::Undecodable(*error);
                self.outcomes.count(&Err(reason));
                return Err(reason);
            }
        };
        for _ in 0..MAX_EIDS {
            let result = self.answer_first_eid(query, exchange);
            self.outcomes.count(&result);
            if let Err(reason) = result {
                self.drops.record_at(exchange.now, exchange.route.peer, &reason);
            }
            if query.request.eids.len() <= 1 || query.request.subscribe {
                return Ok(());
            }
            query.request.eids.remove(0);
            self.buffer.clear();
        }
        Err(Dropped::TooManyEids)
    }

    fn answer_first_eid(
        &mut self,
        query: &Query<'_>,
        exchange: &mut Exchange<'_>,
    ) -> Result<Outcome, Dropped> {
        if query.request.probe {
            return Err(Dropped::Probe);
        }
        let route = exchange.route;
        let reply_route =
            reply_address(&exchange.policy.sources, route.local.ip(), query.reply_addresses());
        let itr = reply_route.map(|(_, itr)| itr);
        // A forwarded request counts too: the ETR's reply goes to whomever the request names.
        exchange
            .check_rate(itr.or_else(|| query.reply_addresses().next()).unwrap_or(route.peer))?;

        if query.ecm.ddt && self.refer(query, exchange)? != ReferralKind::Ack {
            return Ok(Outcome::Referral);
        }
        let outcome = match query.request.subscribe {
            true => self.subscribe(query, itr, exchange)?,
            false => self.look_up(query, exchange)?,
        };
        let (source, peer) = match outcome {
            Outcome::Subscribed | Outcome::Referral => return Ok(outcome),
            Outcome::Forwarded { source, etr } => (source, SocketAddr::new(etr, CONTROL_PORT)),
            _ if query.request.dont_reply => return Err(Dropped::NoReplyWanted),
            Outcome::ProxyReply | Outcome::NegativeReply => {
                reply_route.ok_or(Dropped::NoItrRloc)?
            }
        };
        exchange.out.send(Route::udp(SocketAddr::new(source, CONTROL_PORT), peer), &self.buffer);
        Ok(outcome)
    }

    /// Sends the Map-Referral for a DDT Map-Request.
    fn refer(
        &mut self,
        query: &Query<'_>,
        exchange: &mut Exchange<'_>,
    ) -> Result<ReferralKind, Dropped> {
        let state = self.state.read();
        if !state.reply_options().answers_ddt() {
            return Err(Dropped::DdtOff);
        }
        let kind = request::refer(&query.request, state.registry(), &mut self.buffer)?;
        match exchange.check_rate(exchange.route.peer) {
            Ok(()) => exchange.out.send(exchange.route, &self.buffer),
            Err(reason) => self.drops.record_at(exchange.now, exchange.route.peer, &reason),
        }
        self.buffer.clear();
        Ok(kind)
    }

    fn subscribe(
        &mut self,
        query: &Query<'_>,
        itr: Option<SocketAddr>,
        exchange: &Exchange<'_>,
    ) -> Result<Outcome, Dropped> {
        let mut state = self.state.write();
        let subscribed = state.subscribe(&query.request, itr, exchange.now)?;
        self.notify_deadline = state.notify_deadline(exchange.now);
        drop(state);
        match subscribed {
            Subscribed::Accepted => Ok(Outcome::Subscribed),
            Subscribed::Denied(record) => {
                MapReply::new(query.request.nonce, [record]).encode(&mut self.buffer);
                Ok(Outcome::NegativeReply)
            }
            Subscribed::Declined => self.look_up(query, exchange),
        }
    }

    /// Puts the Map-Reply in the buffer, or the request as it goes on to an ETR.
    fn look_up(&mut self, query: &Query<'_>, exchange: &Exchange<'_>) -> Result<Outcome, Dropped> {
        let state = self.state.read();
        let registry = state.registry();
        let buffer = &mut self.buffer;
        match *query.request.eids.first().ok_or(Dropped::NoRecord)? {
            Eid::Ip(eid) => {
                let sources = &exchange.policy.sources;
                self.replier.answer(query, eid, registry, state.reply_options(), sources, buffer)
            }
            Eid::Group(group) => {
                reply_for_group(query.request.nonce, group, state.groups(), registry, buffer)
            }
            _ => Err(Dropped::UnsupportedEid),
        }
    }
}
