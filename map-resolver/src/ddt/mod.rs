//! A LISP-DDT client (RFC 8111 section 7.3), for the prefixes that have not moved to the tree.
//!
//! The resolver asks in its own name and relays the reply, so that it can keep each system's
//! replies out of the other's space.

mod cache;
mod pending;

use std::collections::VecDeque;
use std::net::IpAddr;
use std::time::Duration;

use lisp_tree_node::RoundTrips;
use lisp_wire::{MapReferral, MapReply, Prefix};
use slab::Slab;

use self::cache::ReferralCache;
use self::pending::{Action, PendingRequest, Position, Start};
use crate::config::file::Limits;
use crate::context::Context;
use crate::drops::ResponseDrop;
use crate::lisp::requests::{Encapsulation, Requests, SentRequest};
use crate::lisp::target::Target;
use crate::report::outcome::Outcome;
use crate::report::tracer::Tracer;
use crate::timers::Timers;

struct Entry {
    lookup: usize,
    /// The DDT's position in the config.
    ddt: usize,
    pending: PendingRequest,
    /// The requests whose answers are still welcome. The timer runs for the last.
    sent: Vec<SentRequest>,
}

/// All look-ups in DDTs, and the referrals that they have learned.
pub(crate) struct DdtClient {
    entries: Slab<Entry>,
    requests: Requests,
    timers: Timers,
    cache: ReferralCache,
    round_trips: RoundTrips,
    results: VecDeque<(usize, Outcome)>,
}

impl DdtClient {
    pub(crate) fn new(limits: &Limits) -> Self {
        Self {
            entries: Slab::new(),
            requests: Requests::default(),
            timers: Timers::default(),
            cache: ReferralCache::new(limits.zones),
            round_trips: RoundTrips::default(),
            results: VecDeque::new(),
        }
    }

    /// Starts to look `target` up in `ddt` on behalf of `lookup`, and gives the request's ID.
    /// The result will lie within `bound`.
    pub(crate) fn start(
        &mut self,
        cx: &mut Context<'_>,
        lookup: usize,
        ddt: usize,
        target: Target,
        bound: Prefix,
        tracer: Tracer,
    ) -> usize {
        let cached = self.cache.longest_match(ddt, target.address, cx.now.steady);
        let start = if cached.is_some() { Start::Cache } else { Start::Roots };
        let pending = PendingRequest::new(target, bound, start, tracer);
        let id = self.entries.insert(Entry { lookup, ddt, pending, sent: Vec::new() });
        match cached {
            Some(cached) => {
                self.move_to(cx, id, Position::Referral(cached.prefix), &cached.servers)
            }
            None => self.move_to_roots(cx, id),
        }
        id
    }

    /// Drops a request, with no result.
    pub(crate) fn cancel(&mut self, id: usize) {
        self.requests.forget(&self.entries.remove(id).sent);
        self.timers.cancel(id);
    }

    pub(crate) fn receive_referral(
        &mut self,
        cx: &mut Context<'_>,
        referral: &MapReferral<'_>,
    ) -> Result<(), ResponseDrop> {
        let now = cx.now.steady;
        let (id, request) = self.find(referral.nonce).ok_or(ResponseDrop::Unsolicited)?;
        self.round_trips.answered(request.peer, now, now - request.at);
        let entry = &mut self.entries[id];
        let action = entry.pending.on_referral(now, request, referral);
        // What the parent says now replaces any longer referral that it gave before. Until it
        // answers, those stay: they still lead to every mapping that has not moved.
        let address = entry.pending.target().address;
        match &action {
            Action::Follow { delegation, .. } => {
                self.cache.remove_below(entry.ddt, delegation.prefix, address)
            }
            Action::Finish(Outcome::Negative(negative)) => {
                self.cache.remove_below(entry.ddt, negative.prefix, address)
            }
            _ => {}
        }
        if let Action::AskNextNode = action {
            // A duplicate of this referral must not use up another try.
            self.requests.forget(&[request]);
        }
        self.perform(cx, id, action);
        Ok(())
    }

    pub(crate) fn receive_reply(
        &mut self,
        cx: &mut Context<'_>,
        from: IpAddr,
        reply: &MapReply<'_>,
    ) -> Result<(), ResponseDrop> {
        let (id, request) = self.find(reply.nonce).ok_or(ResponseDrop::Unsolicited)?;
        let request = SentRequest { peer: from, ..request };
        let action = self.entries[id].pending.on_reply(cx.now.steady, request, reply)?;
        self.perform(cx, id, action);
        Ok(())
    }

    pub(crate) fn deadline(&self) -> Option<Duration> {
        self.timers.next()
    }

    /// Handles one timer that is due. Tells whether there was one.
    pub(crate) fn wake(&mut self, cx: &mut Context<'_>) -> bool {
        let Some(id) = self.timers.pop_due(cx.now.steady) else { return false };
        let entry = &mut self.entries[id];
        let last = entry.sent.last().copied();
        let action = entry.pending.on_timeout(cx.now.steady, last, &mut self.round_trips);
        self.perform(cx, id, action);
        true
    }

    /// The next outcome, with the look-up that it is for.
    #[inline]
    pub(crate) fn poll(&mut self) -> Option<(usize, Outcome)> {
        self.results.pop_front()
    }

    pub(crate) fn cache(&self) -> &ReferralCache {
        &self.cache
    }

    pub(crate) fn round_trips(&self) -> &RoundTrips {
        &self.round_trips
    }

    fn find(&self, nonce: u64) -> Option<(usize, SentRequest)> {
        let id = self.requests.owner(nonce)?;
        let request = self.entries[id].sent.iter().find(|request| request.nonce == nonce)?;
        Some((id, *request))
    }

    fn perform(&mut self, cx: &mut Context<'_>, id: usize, action: Action) {
        let Entry { lookup, ddt, .. } = self.entries[id];
        match action {
            Action::Wait => {}
            Action::AskNextNode => self.ask_next_node(cx, id),
            Action::Follow { delegation, ttl_minutes } => {
                if let Some(ttl_minutes) = ttl_minutes {
                    self.cache.insert(ddt, delegation.clone(), ttl_minutes, cx.now.steady);
                }
                self.move_to(cx, id, Position::Referral(delegation.prefix), &delegation.servers);
            }
            Action::Restart => self.move_to_roots(cx, id),
            Action::Finish(outcome) => {
                self.cancel(id);
                self.results.push_back((lookup, outcome));
            }
        }
    }

    fn move_to_roots(&mut self, cx: &mut Context<'_>, id: usize) {
        let roots = &cx.settings.config.ddt[self.entries[id].ddt].roots;
        self.move_to(cx, id, Position::Roots, roots);
    }

    fn move_to(&mut self, cx: &mut Context<'_>, id: usize, position: Position, nodes: &[IpAddr]) {
        let entry = &mut self.entries[id];
        self.requests.forget(&entry.sent);
        entry.sent.clear();
        entry.pending.move_to(cx.settings, position, nodes);
        self.ask_next_node(cx, id);
    }

    fn ask_next_node(&mut self, cx: &mut Context<'_>, id: usize) {
        let now = cx.now.steady;
        let entry = &mut self.entries[id];
        // The wait covers the ETR's reply too.
        let retry_interval = cx.settings.retry_interval() * 2;
        if let Some((node, wait)) = entry.pending.next_node(&self.round_trips, now, retry_interval)
        {
            self.timers.set(id, now + wait);
            let eid = entry.pending.target().eid();
            entry.sent.extend(self.requests.send(cx, id, eid, node, Encapsulation::Ddt));
        } else {
            let action = entry.pending.on_nodes_exhausted();
            self.perform(cx, id, action);
        }
    }
}
