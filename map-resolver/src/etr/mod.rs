//! Asking a site's ETRs for the mapping.
//!
//! To an ETR the resolver is one ITR, and is rate-limited as one. So the look-ups for one site
//! prefix share an exchange, and its reply serves further look-ups for three seconds.

mod exchange;
mod pacing;
mod site;

use std::collections::VecDeque;
use std::time::Duration;

use lisp_tree_node::{ClockCache, RoundTrips};
use lisp_wire::{MapReply, Prefix};
use slab::Slab;
use smallvec::{SmallVec, smallvec};

use self::exchange::{Exchange, Received, Step};
use self::pacing::Pacing;
use self::site::Site;
pub(crate) use self::site::{Contact, Path};
use crate::config::file::Limits;
use crate::context::Context;
use crate::drops::ResponseDrop;
use crate::lisp::agreements::Agreements;
use crate::lisp::reply::EtrReply;
use crate::lisp::requests::Requests;
use crate::lisp::target::{Purpose, Target};
use crate::report::failure::Cause;
use crate::report::tracer::Tracer;
use crate::timers::Timers;

/// A look-up that waits for an exchange.
#[derive(Clone, Copy)]
struct Waiter {
    lookup: usize,
    target: Target,
}

struct Entry {
    exchange: Exchange,
    /// The site whose look-ups may join, unless the exchange is one look-up's own.
    shared_by: Option<Prefix>,
    waiters: SmallVec<[Waiter; 1]>,
}

/// All exchanges with ETRs.
pub(crate) struct EtrClient {
    entries: Slab<Entry>,
    /// The exchange that each look-up waits for, by the look-up's ID.
    awaited: Vec<Option<usize>>,
    sites: ClockCache<Prefix, Site>,
    requests: Requests,
    agreements: Agreements,
    timers: Timers,
    round_trips: RoundTrips,
    results: VecDeque<(usize, Result<EtrReply, Cause>)>,
}

impl EtrClient {
    pub(crate) fn new(limits: &Limits) -> Self {
        Self {
            entries: Slab::new(),
            awaited: Vec::new(),
            sites: ClockCache::new(limits.pending),
            requests: Requests::default(),
            agreements: Agreements::default(),
            timers: Timers::default(),
            round_trips: RoundTrips::default(),
            results: VecDeque::new(),
        }
    }

    /// Gets `lookup` the reply for `target`, which lies in the registered `prefix`.
    pub(crate) fn start(
        &mut self,
        cx: &mut Context<'_>,
        lookup: usize,
        target: Target,
        prefix: Prefix,
        contact: Contact,
        tracer: &Tracer,
    ) {
        let waiter = Waiter { lookup, target };
        // A trace is to show the ETR's own reply, and a group's list is not the site's mapping.
        if tracer.is_recording() || matches!(target.purpose, Purpose::Group(_)) {
            self.start_alone(cx, waiter, contact, tracer.clone());
            return;
        }
        let next_id = self.entries.vacant_key();
        let pacing = if let Some(site) =
            self.sites.get(&prefix).filter(|site| *site.contact() == contact)
        {
            // An SMR says that the mapping has just changed, so an earlier reply is of no use.
            if let Some(reply) = site.fresh_reply(cx.now.steady).filter(|_| !target.smr_invoked) {
                match reply.for_address(target.address) {
                    Some(reply) => {
                        cx.counters.shared_replies += 1;
                        self.results.push_back((lookup, Ok(reply)));
                    }
                    None => self.start_alone(cx, waiter, contact, Tracer::default()),
                }
                return;
            }
            if let Some(id) = site.exchange() {
                cx.counters.shared_replies += 1;
                self.entries[id].waiters.push(waiter);
                self.set_awaited(lookup, id);
                return;
            }
            site.on_exchange_begun(next_id)
        } else {
            self.sites.insert(prefix, Site::new(contact.clone(), next_id));
            Pacing::default()
        };
        let exchange = Exchange::new(cx.settings, target, contact, pacing, Tracer::default());
        self.begin(cx, Entry { exchange, shared_by: Some(prefix), waiters: smallvec![waiter] });
    }

    /// `lookup` waits no longer. An exchange that nobody waits for is dropped.
    pub(crate) fn cancel(&mut self, lookup: usize) {
        let Some(id) = self.awaited.get_mut(lookup).and_then(Option::take) else { return };
        let waiters = &mut self.entries[id].waiters;
        waiters.retain(|waiter| waiter.lookup != lookup);
        if waiters.is_empty() {
            self.remove(id, None);
        }
    }

    /// Takes `reply`, which was decoded from `datagram`.
    pub(crate) fn receive(
        &mut self,
        cx: &mut Context<'_>,
        reply: &MapReply<'_>,
        datagram: &[u8],
    ) -> Result<(), ResponseDrop> {
        let id = self.requests.owner(reply.nonce).ok_or(ResponseDrop::Unsolicited)?;
        let exchange = &mut self.entries[id].exchange;
        match exchange.on_reply(cx.now.steady, reply, datagram, &mut self.round_trips)? {
            Received::Reply(reply) => {
                self.succeed(cx, id, &reply);
                Ok(())
            }
            Received::NoRecord => {
                self.requests.forget_nonce(reply.nonce);
                let step = exchange.next_step(cx, &self.round_trips);
                self.perform(cx, id, step);
                Err(ResponseDrop::NoRecord)
            }
        }
    }

    pub(crate) fn deadline(&self) -> Option<Duration> {
        self.timers.next()
    }

    /// Handles one timer that is due. Tells whether there was one.
    pub(crate) fn wake(&mut self, cx: &mut Context<'_>) -> bool {
        let Some(id) = self.timers.pop_due(cx.now.steady) else { return false };
        let step = self.entries[id].exchange.on_timer(cx, &mut self.round_trips);
        self.perform(cx, id, step);
        true
    }

    /// The next result, with the look-up that it is for.
    #[inline]
    pub(crate) fn poll(&mut self) -> Option<(usize, Result<EtrReply, Cause>)> {
        self.results.pop_front()
    }

    fn start_alone(
        &mut self,
        cx: &mut Context<'_>,
        waiter: Waiter,
        contact: Contact,
        tracer: Tracer,
    ) {
        let exchange =
            Exchange::new(cx.settings, waiter.target, contact, Pacing::default(), tracer);
        self.begin(cx, Entry { exchange, shared_by: None, waiters: smallvec![waiter] });
    }

    fn begin(&mut self, cx: &mut Context<'_>, entry: Entry) {
        let lookup = entry.waiters[0].lookup;
        let id = self.entries.insert(entry);
        self.set_awaited(lookup, id);
        let step = self.entries[id].exchange.next_step(cx, &self.round_trips);
        self.perform(cx, id, step);
    }

    fn set_awaited(&mut self, lookup: usize, id: usize) {
        if self.awaited.len() <= lookup {
            self.awaited.resize(lookup + 1, None);
        }
        self.awaited[lookup] = Some(id);
    }

    fn perform(&mut self, cx: &mut Context<'_>, id: usize, step: Step) {
        match step {
            Step::Send(peer, wake_at) => {
                let exchange = &mut self.entries[id].exchange;
                exchange.send(cx, &mut self.requests, &mut self.agreements, id, peer);
                self.timers.set(id, wake_at);
            }
            Step::WakeAt(time) => self.timers.set(id, time),
            Step::Fail(cause) => self.fail(cx, id, cause),
        }
    }

    fn succeed(&mut self, cx: &mut Context<'_>, id: usize, reply: &EtrReply) {
        let entry = self.remove(id, Some((reply, cx.now.steady)));
        for &waiter in &entry.waiters {
            let own = if waiter.target == entry.exchange.target() {
                Some(reply.clone())
            } else {
                reply.for_address(waiter.target.address)
            };
            match own {
                Some(reply) => self.results.push_back((waiter.lookup, Ok(reply))),
                // The reply is for a more specific prefix, which this address lies outside.
                None => self.ask_again_alone(cx, waiter, &entry),
            }
        }
    }

    fn fail(&mut self, cx: &mut Context<'_>, id: usize, cause: Cause) {
        let entry = self.remove(id, None);
        for &waiter in &entry.waiters {
            // The ETRs may have a record for another address than the one that was asked for.
            if cause == Cause::NoRecord && waiter.target != entry.exchange.target() {
                self.ask_again_alone(cx, waiter, &entry);
            } else {
                self.results.push_back((waiter.lookup, Err(cause)));
            }
        }
    }

    fn ask_again_alone(&mut self, cx: &mut Context<'_>, waiter: Waiter, ended: &Entry) {
        self.start_alone(cx, waiter, ended.exchange.contact().clone(), Tracer::default());
    }

    /// Takes an exchange out of every table, and tells its site of the `reply`, if one came.
    fn remove(&mut self, id: usize, reply: Option<(&EtrReply, Duration)>) -> Entry {
        let mut entry = self.entries.remove(id);
        self.requests.forget(entry.exchange.sent());
        self.timers.cancel(id);
        for waiter in &entry.waiters {
            self.awaited[waiter.lookup] = None;
        }
        if let Some(site) = entry.shared_by.and_then(|prefix| self.sites.get(&prefix))
            && site.exchange() == Some(id)
        {
            site.on_exchange_ended(entry.exchange.take_pacing(), reply);
        }
        entry
    }
}

#[cfg(test)]
mod tests {
    use lisp_wire::{LocatorSet, Query, Record};

    use super::*;
    use crate::context::testing::{Fixture, host, prefix};

    #[test]
    fn a_look_up_that_the_shared_reply_does_not_cover_asks_for_itself() {
        let mut fixture = Fixture::new(|_| ());
        let mut client = EtrClient::new(&Limits::default());
        for (lookup, address) in ["10.1.0.1", "10.1.0.2", "10.2.0.1"].into_iter().enumerate() {
            let contact = Contact { etrs: [host(9)].into_iter().collect(), path: Path::Direct };
            let target = Target::mapping(prefix(address));
            let site = prefix("10.0.0.0/8");
            client.start(&mut fixture.cx(), lookup, target, site, contact, &Tracer::default());
        }
        let [(route, request)] = &std::mem::take(&mut fixture.sent)[..] else { panic!("not one") };
        let nonce = Query::decode(request, route.local).unwrap().request.nonce;
        let locators = LocatorSet::of_ips(&[host(9)]);
        let reply =
            MapReply::new(nonce, [Record::new(prefix("10.1.0.0/16"), 5, locators.as_locators())]);
        client.receive(&mut fixture.cx(), &reply, &[]).unwrap();

        let answered: Vec<_> =
            std::iter::from_fn(|| client.poll()).map(|(lookup, _)| lookup).collect();
        assert_eq!(answered, [0, 1]);
        assert_eq!(fixture.sent.len(), 1);
        client.cancel(2);
        assert_eq!(client.deadline(), None);
    }
}
