//! The LISP control port of one worker: decodes each message, hands it to its part, and sends
//! the answer.

use std::net::SocketAddr;
use std::time::Duration;

use lisp_tree_authority::Policy;
use lisp_tree_daemon::admin::Metrics;
use lisp_tree_daemon::{Verdict, reply_address};
use lisp_tree_node::{DropCounts, Now, Route, Transport, prefetch};
use lisp_wire::sec::map_server::{self, Opened};
use lisp_wire::{CONTROL_PORT, Eid, MapReply, Message, Prefix, Query, ReferralKind, Relay, Signed};
use smallvec::SmallVec;

use crate::drops::Dropped;
use crate::journal::Departure;
use crate::multicast::reply_for_group;
use crate::notify::Outbox;
use crate::push::Subscribed;
use crate::register::decode_relayed;
use crate::request::{self, Forwards, Outcome, OutcomeCounts, Replier, ReplyContext};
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

    /// Sends a reply whose first datagram's worth [`check_rate`](Self::check_rate) has allowed,
    /// if the limit allows the rest of its bytes too.
    fn send_reply(&mut self, route: Route, reply: &[u8]) -> Result<(), Dropped> {
        let limiter = &self.policy.limiter;
        if limiter.charge_bytes(self.now.steady, route.peer.ip(), reply.len()) != Verdict::Send {
            return Err(Dropped::RateLimited);
        }
        self.out.send(route, reply);
        Ok(())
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
        let help = "Proxy replies that were narrowed because their holes could not all be listed";
        metrics.counter("replies_narrowed_total", help, &[], self.replier.narrowed());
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
        self.notify_deadline = state.notifiers().deadline(now);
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
        let result = if let Some(relayed) = decode_relayed(bytes, route.peer.ip()) {
            self.map_register(&relayed.register, Some(relayed.relay), exchange)
        } else if let Some(MAP_REGISTER | MAP_REPLY | MAP_NOTIFY_ACK | INFO) = message_type(bytes) {
            self.other_message(bytes, exchange)
        } else {
            self.map_request(bytes, exchange)
        };
        if let Err(reason) = result {
            self.drops.record_at(now, route.peer, &reason);
        }
    }

    fn map_register(
        &mut self,
        register: &Signed<'_>,
        relay: Option<Relay>,
        exchange: &mut Exchange<'_>,
    ) -> Result<(), Dropped> {
        let Exchange { now, route, .. } = *exchange;
        let mut state = self.state.write();
        let notified = state.register(register, relay, route.peer.ip(), now, &mut self.buffer)?;
        self.notify_deadline = state.notifiers().deadline(now);
        let Some(site) = notified else { return Ok(()) };
        // Some routers register from an ephemeral port, but all listen on the control port.
        let back = Route::udp(route.local, SocketAddr::new(route.peer.ip(), CONTROL_PORT));
        if state.journal_mut().schedule(site, back, &self.buffer)? == Departure::Now {
            exchange.out.send(back, &self.buffer);
        }
        Ok(())
    }

    /// Takes any message but a Map-Request.
    fn other_message(&mut self, bytes: &[u8], exchange: &mut Exchange<'_>) -> Result<(), Dropped> {
        let Exchange { now, route, .. } = *exchange;
        match &Message::decode(bytes) {
            Ok(Message::Register(register)) => self.map_register(register, None, exchange),
            Ok(Message::NotifyAck(ack)) => {
                let mut state = self.state.write();
                let result = state.acknowledge(ack, route.peer, now);
                self.notify_deadline = state.notifiers().deadline(now);
                result
            }
            Ok(Message::Reply(reply)) => {
                let mut state = self.state.write();
                let result = state.map_reply(reply, now);
                self.notify_deadline = state.notifiers().deadline(now);
                result
            }
            Ok(Message::Info(info)) => {
                // A signed request is answered only if it is authentic, and so needs no limit.
                if !info.has_mac() {
                    exchange.check_rate(route.peer)?;
                }
                let state = self.state.read();
                let rtrs = state.rtrs().addresses();
                let buffer = &mut self.buffer;
                request::info_reply(info, route, rtrs, state.registry(), state.sites(), buffer)?;
                exchange.out.send(route, &self.buffer);
                Ok(())
            }
            Ok(other) => Err(Dropped::Unsolicited(other.name())),
            Err(error) if message_type(bytes) == Some(MAP_REGISTER) => {
                self.state.write().refuse_malformed(*error, route.peer.ip(), now);
                Ok(())
            }
            Err(error) => Err(Dropped::Undecodable(*error)),
        }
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
        let eid_count = query.request.eids.len();
        // A subscription is for one EID, and a one-time key protects one reply.
        let is_single = query.request.subscribe || query.ecm.auth_data.is_some();
        let answered = eid_count.clamp(1, if is_single { 1 } else { MAX_EIDS });
        let mut forwards = Forwards::default();
        for index in 0..answered {
            if index > 0 {
                query.request.eids.remove(0);
            }
            let result = self.answer_first_eid(query, exchange);
            self.buffer.clear();
            self.outcomes.count(&result);
            match result {
                Ok(Outcome::Forwarded(next_hop)) => forwards.add(next_hop, query.request.eids[0]),
                Ok(_) => {}
                Err(reason) => self.drops.record_at(exchange.now, exchange.route.peer, &reason),
            }
        }
        let mut has_forwarded = false;
        while let Some(next_hop) = forwards.encode_next(query, eid_count, &mut self.buffer) {
            exchange.out.send(next_hop.route(), &self.buffer);
            self.buffer.clear();
            has_forwarded = true;
        }
        if has_forwarded {
            self.replier.next_turn();
        }
        if answered < eid_count { Err(Dropped::TooManyEids) } else { Ok(()) }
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
        let opened = query.ecm.auth_data.map(|_| self.open(query)).transpose()?;
        let outcome = match query.request.subscribe {
            true => self.subscribe(query, itr, opened.as_ref(), exchange)?,
            false => self.look_up(query, opened.as_ref(), exchange)?,
        };
        match outcome {
            Outcome::Subscribed | Outcome::Referral | Outcome::Forwarded(_) => {}
            Outcome::ForwardedProtected(next_hop) => {
                exchange.out.send(next_hop.route(), &self.buffer);
                self.replier.next_turn();
            }
            _ if query.request.dont_reply => return Err(Dropped::NoReplyWanted),
            Outcome::ProxyReply | Outcome::NegativeReply | Outcome::EtrCantSign => {
                let (source, itr) = reply_route.ok_or(Dropped::NoItrRloc)?;
                if let Some(opened) = &opened {
                    request::protect(&mut self.buffer, &opened.otk, outcome)?;
                }
                let source = SocketAddr::new(source, CONTROL_PORT);
                exchange.send_reply(Route::udp(source, itr), &self.buffer)?;
            }
        }
        Ok(outcome)
    }

    /// Unwraps the one-time key of a request that LISP-SEC protects.
    fn open(&self, query: &Query<'_>) -> Result<Opened, Dropped> {
        let state = self.state.read();
        let keys = state.keys().map_or(&[][..], |keys| keys.wrapping_keys());
        map_server::open(query, keys).map_err(Dropped::LispSec)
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
        state.recovery().check_request(&query.request, state.registry())?;
        let kind = request::refer(&query.request, state.registry(), &mut self.buffer)?;
        let route = exchange.route;
        let sent =
            exchange.check_rate(route.peer).and_then(|()| exchange.send_reply(route, &self.buffer));
        if let Err(reason) = sent {
            self.drops.record_at(exchange.now, route.peer, &reason);
        }
        self.buffer.clear();
        Ok(kind)
    }

    fn subscribe(
        &mut self,
        query: &Query<'_>,
        itr: Option<SocketAddr>,
        opened: Option<&Opened>,
        exchange: &Exchange<'_>,
    ) -> Result<Outcome, Dropped> {
        let mut state = self.state.write();
        state.recovery().check_request(&query.request, state.registry())?;
        let secrets = opened.and_then(|opened| opened.subscription);
        let subscribed = state.subscribe(&query.request, itr, secrets, exchange.now)?;
        self.notify_deadline = state.notifiers().deadline(exchange.now);
        drop(state);
        match subscribed {
            Subscribed::Accepted => Ok(Outcome::Subscribed),
            Subscribed::Denied(record) => {
                MapReply::new(query.request.nonce, [record]).encode(&mut self.buffer);
                Ok(Outcome::NegativeReply)
            }
            Subscribed::Declined => self.look_up(query, opened, exchange),
        }
    }

    /// Looks the first EID up, and puts the Map-Reply in the buffer if there is to be one.
    fn look_up(
        &mut self,
        query: &Query<'_>,
        opened: Option<&Opened>,
        exchange: &Exchange<'_>,
    ) -> Result<Outcome, Dropped> {
        let state = self.state.read();
        let registry = state.registry();
        state.recovery().check_request(&query.request, registry)?;
        let buffer = &mut self.buffer;
        match *query.request.eids.first().ok_or(Dropped::NoRecord)? {
            Eid::Ip(eid) => {
                let context = ReplyContext {
                    registry,
                    sites: state.sites(),
                    recovery: state.recovery(),
                    options: state.reply_options(),
                    sources: &exchange.policy.sources,
                    otk: opened.map(|opened| &opened.otk),
                };
                self.replier.answer(query, eid, &context, buffer)
            }
            Eid::Group(group) => {
                reply_for_group(query.request.nonce, group, state.groups(), registry, buffer)
            }
            other => Err(Dropped::unsupported(other)),
        }
    }
}
