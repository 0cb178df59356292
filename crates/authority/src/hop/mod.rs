//! The recursive hop: ask the child, and hand its answer back. Nothing is cached.

mod relay;

use std::collections::BTreeSet;
use std::net::{IpAddr, SocketAddr};
use std::time::Duration;

use dns_wire::{Flags, Message, Question, Rcode, Referral, Rtype, Section, Writer};
use foldhash::HashMap;
use lisp_tree_daemon::{Attempts, Now, RoundTrips, Route, Transport, Via};
use smallvec::{SmallVec, smallvec};

use self::relay::{Cut, Waiter};
use crate::policy::Policy;

/// The least wait before the next try. The child may have a whole subtree to ask.
const PATIENCE: Duration = Duration::from_millis(600);
/// By this time the resolver has asked again or given up.
const LIFETIME: Duration = Duration::from_secs(5);
const MAX_WAITERS: usize = 32;
/// Longer queries are refused rather than kept. Padding makes one 468 bytes at most.
const MAX_QUERY: usize = 1024;
/// Half of all IDs, so that a free one is soon found.
const MAX_PENDING: usize = 1 << 15;

/// A question with its DO bit. Those who ask the same share a hop, which also ends forwarding loops.
type Asked = (Question, bool);

struct Hop {
    asked: Asked,
    waiters: SmallVec<[Waiter; 1]>,
    /// The first address of the child, under which the hop is counted.
    child: Option<IpAddr>,
    cut: Cut,
    attempts: Attempts,
    /// The tries below this cut, each with its time. A late response to any of them counts.
    sent: SmallVec<[(Route, Duration); 2]>,
    due: Duration,
    end: Duration,
}

/// The recursive queries that one worker has in flight.
#[derive(Default)]
pub(crate) struct Hops {
    by_id: HashMap<u16, Hop>,
    by_question: HashMap<Asked, u16>,
    per_child: HashMap<Option<IpAddr>, usize>,
    deadlines: BTreeSet<(Duration, u16)>,
    round_trips: RoundTrips,
    buffer: Vec<u8>,
    failed: u64,
}

/// The cut and the servers that a referral leads to.
fn follow(policy: &Policy, referral: Referral, response: &Message<'_>) -> (Cut, Attempts) {
    let servers =
        response.records(Section::Authority, Rtype::NS).filter(|r| r.owner == referral.cut);
    let servers = servers.take(Referral::MAX_SERVERS).map(|r| r.clone().into_owned()).collect();
    let usable =
        referral.servers.into_iter().filter(|&server| policy.sources.toward(server).is_some());
    (Cut { name: referral.cut, servers }, Attempts::new(usable))
}

impl Hops {
    /// How many are in flight, and how many have failed.
    pub(crate) fn counts(&self) -> (usize, u64) {
        (self.by_id.len(), self.failed)
    }

    pub(crate) fn deadline(&self) -> Option<Duration> {
        self.deadlines.first().map(|&(due, _)| due)
    }

    /// Follows this server's own `referral` for the client at `route`.
    pub(crate) fn start(
        &mut self,
        policy: &Policy,
        now: Now,
        route: Route,
        query: &Message<'_>,
        referral: &[u8],
        out: &mut dyn Transport,
    ) {
        let (Some(question), Ok(response)) = (&query.question, Message::parse(referral)) else {
            return;
        };
        let asked = (question.clone(), query.dnssec_ok());
        let waiter = Waiter { route, query: query.as_bytes().to_vec() };
        let fits = waiter.query.len() <= MAX_QUERY;
        if let Some(hop) = self.by_question.get(&asked).and_then(|id| self.by_id.get_mut(id)) {
            let is_new = !hop.waiters.iter().any(|w| w.route == route && w.query == waiter.query);
            if fits && is_new && hop.waiters.len() < MAX_WAITERS {
                hop.waiters.push(waiter);
            }
            return;
        }
        let referral = Referral::of(&response);
        let child = referral.as_ref().and_then(|referral| referral.servers.first().copied());
        let has_room = self.by_id.len() < policy.limits.pending.min(MAX_PENDING)
            && self
                .per_child
                .get(&child)
                .is_none_or(|&count| count < policy.limits.pending_per_child);
        let Some(referral) = referral.filter(|_| fits && has_room) else {
            self.failed += 1;
            return waiter.relay(None, &mut self.buffer, out);
        };
        let (cut, attempts) = follow(policy, referral, &response);
        let mut ids = std::iter::repeat_with(rand::random);
        let id = ids.find(|id| !self.by_id.contains_key(id)).unwrap_or_default();
        *self.per_child.entry(child).or_default() += 1;
        self.by_question.insert(asked.clone(), id);
        let (waiters, sent, end) = (smallvec![waiter], SmallVec::new(), now.steady + LIFETIME);
        self.by_id.insert(id, Hop { asked, waiters, child, cut, attempts, sent, due: end, end });
        self.try_next(policy, now, id, out);
    }

    pub(crate) fn receive(
        &mut self,
        policy: &Policy,
        now: Now,
        route: Route,
        response: &Message<'_>,
        out: &mut dyn Transport,
    ) {
        let (id, server) = (response.id, route.peer.ip());
        let Some(hop) =
            self.by_id.get_mut(&id).filter(|hop| response.responds_to(id, &hop.asked.0))
        else {
            return;
        };
        let Some(index) = hop.sent.iter().position(|&(sent, _)| sent == route) else { return };
        let (_, asked_at) = hop.sent.remove(index);
        self.round_trips.answered(server, now.steady, now.steady - asked_at);
        if response.flags.has(Flags::TRUNCATED) && route.via == Via::Udp {
            return self.send(now, id, Some(Route { via: Via::Tcp, ..route }), PATIENCE * 3, out);
        }
        let is_final = [Rcode::NOERROR, Rcode::NXDOMAIN].contains(&response.rcode)
            && response.flags.has(Flags::AUTHORITATIVE | Flags::RECURSION_AVAILABLE);
        match Referral::of(response) {
            Some(referral) if referral.leads(&hop.cut.name, &hop.asked.0.name) => {
                (hop.cut, hop.attempts) = follow(policy, referral, response);
                hop.sent.clear();
            }
            None if is_final => return self.finish(id, Some(response), out),
            _ => hop.attempts.rule_out(server),
        }
        self.try_next(policy, now, id, out);
    }

    pub(crate) fn wake(&mut self, policy: &Policy, now: Now, out: &mut dyn Transport) {
        while let Some(&(_, id)) = self.deadlines.first().filter(|&&(due, _)| due <= now.steady) {
            if let Some((route, _)) = self.by_id.get(&id).and_then(|hop| hop.sent.last()) {
                self.round_trips.failed(route.peer.ip(), now.steady);
            }
            self.try_next(policy, now, id, out);
        }
    }

    fn try_next(&mut self, policy: &Policy, now: Now, id: u16, out: &mut dyn Transport) {
        let Some(hop) = self.by_id.get_mut(&id) else { return };
        let next = hop.attempts.next(&self.round_trips, now.steady, PATIENCE);
        let Some((server, wait)) = next.filter(|_| now.steady < hop.end) else {
            tracing::warn!(zone = %hop.cut.name, "no server of the zone answers a recursive query");
            self.failed += 1;
            return self.finish(id, None, out);
        };
        let route = policy.sources.toward(server).and_then(|source| {
            let local = SocketAddr::new(source, out.query_port(source)?);
            Some(Route::udp(local, SocketAddr::new(server, policy.dns_port)))
        });
        self.send(now, id, route, wait, out);
    }

    fn send(
        &mut self,
        now: Now,
        id: u16,
        route: Option<Route>,
        wait: Duration,
        out: &mut dyn Transport,
    ) {
        let Some(hop) = self.by_id.get_mut(&id) else { return };
        self.deadlines.remove(&(hop.due, id));
        hop.due = hop.end.min(now.steady + wait);
        self.deadlines.insert((hop.due, id));
        if let Some(route) = route {
            Writer::query(
                &mut self.buffer,
                id,
                Flags::RECURSION_DESIRED,
                &hop.asked.0,
                hop.asked.1,
            );
            hop.sent.push((route, now.steady));
            out.send(route, &self.buffer);
        }
    }

    fn finish(&mut self, id: u16, response: Option<&Message<'_>>, out: &mut dyn Transport) {
        let Some(hop) = self.by_id.remove(&id) else { return };
        self.deadlines.remove(&(hop.due, id));
        self.by_question.remove(&hop.asked);
        if let Some(count) = self.per_child.get_mut(&hop.child) {
            *count -= 1;
        }
        for waiter in &hop.waiters {
            waiter.relay(response.map(|response| (&hop.cut, response)), &mut self.buffer, out);
        }
    }
}
