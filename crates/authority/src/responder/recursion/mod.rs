//! The recursive hop: ask the child, and hand its answer back. Nothing is cached.

mod client;
mod cookie_jar;
mod hop;

use std::collections::BTreeSet;
use std::net::IpAddr;
use std::time::Duration;

use dns_wire::{Message, Referral};
use foldhash::HashMap;
use lisp_tree_node::{Now, RoundTrips, Route, Transport};
use smallvec::{SmallVec, smallvec};

pub(super) use self::client::Client;
use self::cookie_jar::CookieJar;
use self::hop::{Asked, Context, Hop, Step};
use super::outcome::Dropped;
use crate::policy::Policy;

/// How many clients may share one hop.
const MAX_CLIENTS: usize = 32;
/// Half of all IDs, so that a free one is soon found.
const MAX_PENDING: usize = 1 << 15;

struct Pending {
    hop: Hop,
    clients: SmallVec<[Client; 1]>,
    /// The first address of the child, under which the hop is counted.
    child: Option<IpAddr>,
}

/// The recursive queries that one worker has in flight.
#[derive(Default)]
pub(super) struct Recursion {
    by_id: HashMap<u16, Pending>,
    /// Clients that ask the same share a hop, which also ends forwarding loops.
    by_question: HashMap<Asked, u16>,
    per_child: HashMap<Option<IpAddr>, usize>,
    deadlines: BTreeSet<(Duration, u16)>,
    round_trips: RoundTrips,
    cookies: CookieJar,
    buffer: Vec<u8>,
    failed: u64,
}

impl Recursion {
    pub(super) fn pending(&self) -> usize {
        self.by_id.len()
    }

    /// How many queries have got SERVFAIL.
    pub(super) fn failed(&self) -> u64 {
        self.failed
    }

    pub(super) fn deadline(&self) -> Option<Duration> {
        self.deadlines.first().map(|&(due, _)| due)
    }

    /// Follows this server's own `referral`, which is its response to the client's `query`.
    pub(super) fn start(
        &mut self,
        policy: &Policy,
        now: Now,
        client: Client,
        query: &Message<'_>,
        referral: &[u8],
        out: &mut dyn Transport,
    ) -> Result<(), Dropped> {
        let response = Message::parse(referral).or(Err(Dropped::Malformed))?;
        let asked = (query.question.clone().ok_or(Dropped::Malformed)?, query.dnssec_ok());
        let shared = self.by_question.get(&asked).and_then(|id| self.by_id.get_mut(id));
        if let Some(pending) = shared.filter(|_| !client.is_too_long()) {
            return pending.join(client);
        }
        let referral = Referral::of(&response);
        let child = referral.as_ref().and_then(|referral| referral.servers.first().copied());
        let is_allowed = !client.is_too_long() && self.has_room(policy, child);
        let Some(referral) = referral.filter(|_| is_allowed) else {
            self.failed += 1;
            client.respond(None, &mut self.buffer, out);
            return Ok(());
        };
        let mut ids = std::iter::repeat_with(rand::random);
        let id = ids.find(|id| !self.by_id.contains_key(id)).unwrap_or_default();
        *self.per_child.entry(child).or_default() += 1;
        self.by_question.insert(asked.clone(), id);
        let hop = Hop::new(policy, now.steady, id, asked, referral, &response);
        self.by_id.insert(id, Pending { hop, clients: smallvec![client], child });
        self.advance(policy, now, id, None, out)
    }

    fn has_room(&self, policy: &Policy, child: Option<IpAddr>) -> bool {
        self.by_id.len() < policy.limits.pending.min(MAX_PENDING)
            && self
                .per_child
                .get(&child)
                .is_none_or(|&count| count < policy.limits.pending_per_child)
    }

    pub(super) fn receive(
        &mut self,
        policy: &Policy,
        now: Now,
        route: Route,
        response: &Message<'_>,
        out: &mut dyn Transport,
    ) -> Result<(), Dropped> {
        self.advance(policy, now, response.id, Some((route, response)), out)
    }

    pub(super) fn wake(&mut self, policy: &Policy, now: Now, out: &mut dyn Transport) {
        while let Some(&(_, id)) = self.deadlines.first().filter(|&&(due, _)| due <= now.steady) {
            self.advance(policy, now, id, None, out).expect("each deadline has its hop");
        }
    }

    /// Gives the hop `id` a response that has `arrived`, or else wakes it.
    fn advance(
        &mut self,
        policy: &Policy,
        now: Now,
        id: u16,
        arrived: Option<(Route, &Message<'_>)>,
        out: &mut dyn Transport,
    ) -> Result<(), Dropped> {
        let hop = &mut self.by_id.get_mut(&id).ok_or(Dropped::UnexpectedResponse)?.hop;
        let was_due = hop.due();
        let mut context = Context {
            policy,
            now: now.steady,
            round_trips: &mut self.round_trips,
            cookies: &mut self.cookies,
            buffer: &mut self.buffer,
            out,
        };
        let step = match arrived {
            Some((route, response)) => hop.receive(route, response, &mut context)?,
            None => hop.wake(&mut context),
        };
        self.deadlines.remove(&(was_due, id));
        match step {
            Step::Wait => _ = self.deadlines.insert((hop.due(), id)),
            Step::Answered => self.finish(id, arrived.map(|(_, response)| response), out),
            Step::Confirmed(response) => {
                self.finish(id, Message::parse(&response).ok().as_ref(), out)
            }
            Step::Failed => {
                tracing::warn!(zone = %hop.cut().name(), "no server of the zone answers a recursive query");
                self.failed += 1;
                self.finish(id, None, out);
            }
        }
        Ok(())
    }

    fn finish(&mut self, id: u16, response: Option<&Message<'_>>, out: &mut dyn Transport) {
        let Some(Pending { hop, clients, child }) = self.by_id.remove(&id) else { return };
        self.by_question.remove(hop.asked());
        if let Some(count) = self.per_child.get_mut(&child) {
            *count -= 1;
        }
        for client in &clients {
            client.respond(response.map(|response| (hop.cut(), response)), &mut self.buffer, out);
        }
    }
}

impl Pending {
    fn join(&mut self, client: Client) -> Result<(), Dropped> {
        if self.clients.iter().any(|waiting| client.repeats(waiting)) {
            return Err(Dropped::Repeated);
        }
        if self.clients.len() >= MAX_CLIENTS {
            return Err(Dropped::TooManyClients);
        }
        self.clients.push(client);
        Ok(())
    }
}
