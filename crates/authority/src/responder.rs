//! One worker's DNS: every query, whatever its transport and its kind of zone, passes through here.

use std::borrow::Cow;
use std::sync::Arc;
use std::time::Duration;

use arc_swap::{ArcSwap, Cache};
use dns_wire::{Flags, Message, Question, Rcode, Rtype, UDP_PAYLOAD, Writer};
use lisp_tree_daemon::admin::Metrics;
use lisp_tree_daemon::{Node, Now, Route, Transport, Verdict, Via};
use lisp_wire::CONTROL_PORT;

use crate::answer::{Kind, answer};
use crate::authority::{Authority, Lookup, Zones};
use crate::ddt;
use crate::hop::Hops;
use crate::policy::Policy;
use crate::tsig::Seal;

/// What became of a message.
#[derive(Clone, Copy)]
pub(crate) enum Outcome {
    Answer,
    Referral,
    Denial,
    Recursed,
    Notified,
    Refused,
    Expired,
    Malformed,
}

const OUTCOMES: [&str; 8] =
    ["answer", "referral", "denial", "recursed", "notified", "refused", "expired", "malformed"];

/// Answers DNS queries from `Z`, and does the recursive hop.
pub struct Responder<Z> {
    zones: Z,
    policy: Cache<Arc<ArcSwap<Policy>>, Arc<Policy>>,
    /// Made on first use: most servers of a simulated tree are leaves.
    hops: Option<Box<Hops>>,
    buffer: Vec<u8>,
    outcomes: [u64; OUTCOMES.len()],
}

impl<Z: Zones> Responder<Z> {
    /// A worker for `zones`.
    pub fn new(zones: Z, policy: Arc<ArcSwap<Policy>>) -> Self {
        let outcomes = Default::default();
        Self { zones, policy: Cache::new(policy), hops: None, buffer: Vec::new(), outcomes }
    }

    /// The zones.
    pub fn zones(&mut self) -> &mut Z {
        &mut self.zones
    }

    /// The policy in force.
    pub fn policy(&mut self) -> &Policy {
        self.policy.load()
    }

    /// Adds this worker's counts to `metrics`.
    pub fn report(&self, metrics: &mut Metrics) {
        for (outcome, &count) in OUTCOMES.iter().zip(&self.outcomes) {
            metrics.counter(
                "dns_queries_total",
                "DNS queries, by outcome",
                &[("outcome", outcome)],
                count,
            );
        }
        let (pending, failed) = self.hops.as_ref().map_or((0, 0), |hops| hops.counts());
        metrics.gauge("recursions_pending", "Recursive queries in flight", &[], pending as f64);
        metrics.counter("recursions_failed_total", "Recursive queries given up", &[], failed);
    }

    fn serve(
        &mut self,
        now: Now,
        route: Route,
        query: &Message<'_>,
        out: &mut dyn Transport,
    ) -> Option<Outcome> {
        let policy = &**self.policy.load();
        let mut writer = Writer::response(&mut self.buffer, query);
        if !is_within_rate(policy, now, route, &mut writer)? {
            writer.finish(usize::MAX);
            out.send(route, &self.buffer);
            return None;
        }
        let seal = Seal::of(query, &policy.keys, now.unix());
        let recurse =
            query.flags.has(Flags::RECURSION_DESIRED) && policy.recurses_for(route.peer.ip());
        writer.set(Flags::RECURSION_AVAILABLE.when(recurse));
        let outcome = match screen(policy, route, query, seal.as_ref()) {
            Ok(question) => look_up(&mut self.zones, now, query, &question, &mut writer),
            Err((rcode, outcome)) => {
                writer.set_rcode(rcode);
                writer.set(Flags::AUTHORITATIVE.when(rcode == Rcode::NOERROR));
                outcome
            }
        };
        if recurse && seal.is_none() && matches!(outcome, Outcome::Referral) {
            writer.finish(usize::MAX);
            self.hops.get_or_insert_default().start(policy, now, route, query, &self.buffer, out);
            return Some(Outcome::Recursed);
        }
        writer.finish(size_limit(route, query).saturating_sub(seal.as_ref().map_or(0, Seal::room)));
        // A connection's handler encodes the response anew, and so it seals it too.
        if let Some(mut seal) = seal.filter(|_| route.via == Via::Udp) {
            seal.close(&mut self.buffer, now.unix());
        }
        out.send(route, &self.buffer);
        Some(outcome)
    }
}

/// Whether the client gets a real response, or only the TC bit, or nothing.
fn is_within_rate(
    policy: &Policy,
    now: Now,
    route: Route,
    writer: &mut Writer<'_>,
) -> Option<bool> {
    if route.via != Via::Udp {
        return Some(true);
    }
    let verdict = policy.limiter.check(now.steady, route.peer.ip());
    writer.set(Flags::TRUNCATED.when(verdict == Verdict::Slip));
    (verdict != Verdict::Drop).then_some(verdict == Verdict::Send)
}

/// The most bytes that the response to `query` may have.
pub(crate) fn size_limit(route: Route, query: &Message<'_>) -> usize {
    let offered = query.edns.map_or(0, |edns| edns.payload).clamp(512, UDP_PAYLOAD);
    if route.via == Via::Udp { offered } else { u16::MAX }.into()
}

/// The question to look up, unless the message is answered by a response code alone.
fn screen<'q>(
    policy: &Policy,
    route: Route,
    query: &'q Message<'_>,
    seal: Option<&Seal>,
) -> Result<Cow<'q, Question>, (Rcode, Outcome)> {
    let (peer, refuse) = (route.peer.ip(), |rcode| Err((rcode, Outcome::Refused)));
    let opcode = query.flags & Flags::OPCODE;
    if opcode != Flags::default() && opcode != Flags::NOTIFY {
        return refuse(Rcode::NOTIMP);
    }
    let Some(question) = &query.question else { return Err((Rcode::FORMERR, Outcome::Malformed)) };
    if query.edns.is_some_and(|edns| edns.version != 0) {
        return refuse(Rcode::BADVERS);
    }
    if let Some(error) = seal.and_then(Seal::error) {
        tracing::warn!(%peer, %error, "DNS request refused");
        return refuse(error.rcode());
    }
    if !query.asks_about_internet() {
        return refuse(Rcode::REFUSED);
    }
    if opcode == Flags::NOTIFY {
        if policy.feeds.iter().any(|feed| feed.heed(&question.name, peer, seal)) {
            return Err((Rcode::NOERROR, Outcome::Notified));
        }
        tracing::warn!(%peer, zone = %question.name, "NOTIFY refused: not from a primary of the zone, with its key");
        return refuse(Rcode::REFUSED);
    }
    match question.rtype {
        // RFC 1995 section 2: the SOA record alone sends the client to TCP.
        Rtype::IXFR if policy.bars_transfer(peer, seal).is_none() => {
            Ok(Cow::Owned(Question { name: question.name.clone(), rtype: Rtype::SOA }))
        }
        Rtype::IXFR => refuse(Rcode::REFUSED),
        Rtype::OPT | Rtype::TSIG => Err((Rcode::FORMERR, Outcome::Malformed)),
        Rtype(249 | 252..=254) => refuse(Rcode::NOTIMP),
        _ => Ok(Cow::Borrowed(question)),
    }
}

pub(crate) fn look_up(
    zones: &mut impl Zones,
    now: Now,
    query: &Message<'_>,
    question: &Question,
    writer: &mut Writer<'_>,
) -> Outcome {
    let name = &question.name;
    // A zone's DS set is its parent's. Any zone above knows the way there better than the zone itself.
    let is_apex = question.rtype == Rtype::DS
        && matches!(zones.enclosing(name, now), Lookup::Served(zone) if zone.apex().1 == name.depth());
    let parent = is_apex.then(|| name.parent()).flatten();
    let above = parent.filter(|parent| matches!(zones.enclosing(parent, now), Lookup::Served(_)));
    let (rcode, outcome) = match zones.enclosing(above.as_ref().unwrap_or(name), now) {
        Lookup::Served(zone) => {
            return match answer(zone, query, question, writer) {
                Kind::Answer => Outcome::Answer,
                Kind::Referral => Outcome::Referral,
                Kind::Denial => Outcome::Denial,
            };
        }
        Lookup::Unavailable => (Rcode::SERVFAIL, Outcome::Expired),
        Lookup::Foreign => (Rcode::REFUSED, Outcome::Refused),
    };
    writer.set_rcode(rcode);
    outcome
}

impl<Z: Zones> Node for Responder<Z> {
    fn receive(&mut self, now: Now, route: Route, bytes: &[u8], out: &mut dyn Transport) {
        let policy = &**self.policy.load();
        if route.via == Via::Udp && route.local.port() == CONTROL_PORT && policy.ddt.is_some() {
            if policy.limiter.check(now.steady, route.peer.ip()) == Verdict::Send
                && let Some(referral) = ddt::refer(&mut self.zones, policy, now, route.peer, bytes)
            {
                self.outcomes[Outcome::Referral as usize] += 1;
                out.send(route, &referral);
            }
            return;
        }
        let is_served = route.via == Via::Accepted
            || route.via == Via::Udp && route.local.port() == policy.dns_port;
        let outcome = match (&Message::parse(bytes), is_served) {
            (Ok(query), true) if !query.flags.has(Flags::RESPONSE) => {
                self.serve(now, route, query, out)
            }
            (Ok(response), false) => {
                return self
                    .hops
                    .iter_mut()
                    .for_each(|hops| hops.receive(policy, now, route, response, out));
            }
            (Err(_), true) => {
                if Writer::format_error(&mut self.buffer, bytes)
                    && policy.limiter.check(now.steady, route.peer.ip()) == Verdict::Send
                {
                    out.send(route, &self.buffer);
                }
                Some(Outcome::Malformed)
            }
            _ => None,
        };
        if let Some(outcome) = outcome {
            self.outcomes[outcome as usize] += 1;
        }
    }

    fn deadline(&self) -> Option<Duration> {
        self.hops.as_ref()?.deadline()
    }

    fn wake(&mut self, now: Now, out: &mut dyn Transport) {
        if let Some(hops) = &mut self.hops {
            hops.wake(self.policy.load(), now, out);
        }
    }
}
