//! One worker's DNS: every query, whatever its transport and its kind of zone, passes through here.
//!
//! `request` checks the sender and the question, `answer` writes the response from a zone, and
//! `recursion` asks a child server where that response would be a referral.

mod answer;
mod outcome;
mod recursion;
mod request;

use std::sync::Arc;
use std::time::Duration;

use arc_swap::{ArcSwap, Cache};
use dns_wire::{Flags, Message, Question, Rcode, Rtype, Writer};
use eid_tree::{Etrs, Holdings, PrefixMap, Site};
use ipnet::{Ipv4Net, Ipv6Net};
use lisp_tree_daemon::admin::Metrics;
use lisp_tree_daemon::{RateLimit, Verdict};
use lisp_tree_node::{DropCounts, Node, Now, Route, Transport, Via};

use self::answer::{Kind, answer};
use self::outcome::{Dropped, Outcome};
use self::recursion::{Client, Recursion};
use self::request::{Action, Request};
use crate::derived::FixedZones;
use crate::policy::Policy;
use crate::signer::Signer;
use crate::view::{Lookup, ZoneView, Zones};

/// Answers DNS queries from `Z`, and does the recursive hop.
pub struct Responder<Z> {
    zones: Z,
    policy: Cache<Arc<ArcSwap<Policy>>, Arc<Policy>>,
    /// Made on first use: most servers of a simulated tree are leaves.
    recursion: Option<Box<Recursion>>,
    buffer: Vec<u8>,
    outcomes: [u64; Outcome::LABELS.len()],
    drops: DropCounts,
}

impl Responder<FixedZones> {
    /// A server for simulations: it needs no files, has no rate limit, and recurses for anyone.
    pub fn derived(
        holdings: Holdings,
        sites: PrefixMap<Etrs>,
        signer: Option<Signer>,
        dns_port: u16,
    ) -> Self {
        Self::derived_from(holdings, sites, signer, dns_port)
    }
}

impl<S: Site + Send + 'static> Responder<FixedZones<S>> {
    /// Like [`derived`](Responder::derived), for sites that publish more than their ETRs.
    pub fn derived_from(
        holdings: Holdings,
        sites: PrefixMap<S>,
        signer: Option<Signer>,
        dns_port: u16,
    ) -> Self {
        let mut unlimited = RateLimit::default();
        unlimited.per_second = 0;
        let mut policy = Policy::new(holdings.replicas().to_vec(), dns_port, &unlimited);
        policy.allow_recursion = vec![Ipv4Net::default().into(), Ipv6Net::default().into()];
        Self::new(FixedZones::new(holdings, sites, signer), Arc::new(ArcSwap::from_pointee(policy)))
    }
}

impl<Z: Zones> Responder<Z> {
    /// A worker for `zones`.
    pub fn new(zones: Z, policy: Arc<ArcSwap<Policy>>) -> Self {
        Self {
            zones,
            policy: Cache::new(policy),
            recursion: None,
            buffer: Vec::new(),
            outcomes: Default::default(),
            drops: DropCounts::default(),
        }
    }

    /// The zones.
    pub fn zones(&mut self) -> &mut Z {
        &mut self.zones
    }

    /// The policy in force.
    pub fn policy(&mut self) -> &Policy {
        self.policy.load()
    }

    /// The DNS messages that this worker has dropped.
    pub fn drops(&self) -> &DropCounts {
        &self.drops
    }

    /// Adds this worker's counts to `metrics`.
    pub fn report(&self, metrics: &mut Metrics) {
        for (outcome, &count) in Outcome::LABELS.iter().zip(&self.outcomes) {
            let labels = [("outcome", *outcome)];
            metrics.counter("dns_queries_total", "DNS queries, by outcome", &labels, count);
        }
        let pending = self.recursion.as_ref().map_or(0, |recursion| recursion.pending());
        metrics.gauge("recursions_pending", "Recursive queries in flight", &[], pending as f64);
        let failed = self.recursion.as_ref().map_or(0, |recursion| recursion.failed());
        metrics.counter("recursions_failed_total", "Recursive queries given up", &[], failed);
    }

    /// The response that the zones give to `question`, for the server's own use.
    pub fn ask(&mut self, now: Now, question: &Question) -> Vec<u8> {
        Writer::query(&mut self.buffer, 0, Flags::default(), question, false);
        let query = Message::parse(&self.buffer).expect("it has just been written");
        let mut response = Vec::new();
        let mut writer = Writer::response(&mut response, &query);
        look_up(&mut self.zones, now, &query, question, &mut writer);
        writer.finish(usize::MAX);
        response
    }

    fn handle(
        &mut self,
        now: Now,
        route: Route,
        bytes: &[u8],
        out: &mut dyn Transport,
    ) -> Result<(), Dropped> {
        let policy = &**self.policy.load();
        let is_served = route.via == Via::Accepted
            || route.via == Via::Udp && route.local.port() == policy.dns_port;
        match (&Message::parse(bytes), is_served) {
            (Ok(response), _) if response.flags.has(Flags::RESPONSE) => {
                let recursion = self.recursion.as_mut().filter(|_| !is_served);
                recursion
                    .ok_or(Dropped::UnexpectedResponse)?
                    .receive(policy, now, route, response, out)
            }
            (Ok(query), true) => self.serve(now, route, query, out),
            (Ok(_), false) => Err(Dropped::WrongPort),
            (Err(_), true) => {
                self.outcomes[Outcome::Malformed as usize] += 1;
                if !Writer::format_error(&mut self.buffer, bytes) {
                    return Err(Dropped::Malformed);
                }
                if policy.limiter.check(now.steady, route.peer.ip()) != Verdict::Send {
                    return Err(Dropped::RateLimited);
                }
                out.send(route, &self.buffer);
                Ok(())
            }
            (Err(_), false) if bytes.is_empty() && route.via != Via::Udp => {
                Err(Dropped::ConnectionFailed)
            }
            (Err(_), false) => Err(Dropped::Malformed),
        }
    }

    fn serve(
        &mut self,
        now: Now,
        route: Route,
        query: &Message<'_>,
        out: &mut dyn Transport,
    ) -> Result<(), Dropped> {
        let policy = &**self.policy.load();
        let mut request = Request::new(policy, now, route, query);
        let mut writer = Writer::response(&mut self.buffer, query);
        match request.rate_limit(policy, now) {
            Verdict::Send => {}
            Verdict::Drop => return Err(Dropped::RateLimited),
            Verdict::Slip => {
                // An honest client turns to TCP, and has a cookie for its next query.
                writer.set(Flags::TRUNCATED);
                request.finish(writer);
                out.send(route, &self.buffer);
                return Ok(());
            }
        }
        let recurses =
            query.flags.has(Flags::RECURSION_DESIRED) && policy.recurses_for(route.peer.ip());
        writer.set(Flags::RECURSION_AVAILABLE.when(recurses));
        let outcome = match request.action(policy) {
            Action::LookUp(question) => {
                look_up(&mut self.zones, now, query, &question, &mut writer)
            }
            Action::Respond(rcode, outcome) => {
                writer.set_rcode(rcode);
                writer.set(Flags::AUTHORITATIVE.when(outcome == Outcome::Notified));
                outcome
            }
        };
        if recurses && outcome == Outcome::Referral && !request.has_tsig() {
            writer.finish(usize::MAX);
            self.outcomes[Outcome::Recursed as usize] += 1;
            let client = Client::new(route, query, request.cookie().copied());
            let recursion = self.recursion.get_or_insert_default();
            return recursion.start(policy, now, client, query, &self.buffer, out);
        }
        request.finish(writer);
        request.sign(&mut self.buffer, now);
        self.outcomes[outcome as usize] += 1;
        out.send(route, &self.buffer);
        Ok(())
    }
}

/// Writes the response of the zone that `question` belongs to.
fn look_up(
    zones: &mut impl Zones,
    now: Now,
    query: &Message<'_>,
    question: &Question,
    writer: &mut Writer<'_>,
) -> Outcome {
    let name = &question.name;
    // The DS RRset of an apex stands in the parent zone. Any zone above that is served here has it,
    // or has a referral toward it.
    let asks_parent = question.rtype == Rtype::DS
        && matches!(zones.enclosing(name, now), Lookup::Served(zone) if zone.apex_depth() == name.depth());
    let parent = asks_parent.then(|| name.parent()).flatten();
    let above = parent.filter(|parent| !matches!(zones.enclosing(parent, now), Lookup::Foreign));
    match zones.enclosing(above.as_ref().unwrap_or(name), now) {
        Lookup::Served(zone) => match answer(zone, query, question, writer) {
            Kind::Answer => Outcome::Answer,
            Kind::Referral => Outcome::Referral,
            Kind::Denial => Outcome::Denial,
        },
        Lookup::Unavailable => {
            writer.set_rcode(Rcode::SERVFAIL);
            Outcome::Unavailable
        }
        Lookup::Foreign => {
            writer.set_rcode(Rcode::REFUSED);
            Outcome::Refused
        }
    }
}

impl<Z: Zones> Node for Responder<Z> {
    fn receive(&mut self, now: Now, route: Route, bytes: &[u8], out: &mut dyn Transport) {
        if let Err(reason) = self.handle(now, route, bytes, out) {
            self.drops.record_at(now, route.peer, &reason);
        }
    }

    fn deadline(&self) -> Option<Duration> {
        self.recursion.as_ref()?.deadline()
    }

    fn wake(&mut self, now: Now, out: &mut dyn Transport) {
        if let Some(recursion) = &mut self.recursion {
            recursion.wake(self.policy.load(), now, out);
        }
    }
}
