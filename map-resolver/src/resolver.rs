//! The resolver's state, and the events that move it.

use std::collections::VecDeque;
use std::net::{IpAddr, SocketAddr};
use std::time::Duration;

use eid_tree::Exceptions;
use foldhash::HashMap;
use lisp_tree_daemon::{Node, Now, RoundTrips, Route, Transport, Via};
use lisp_wire::{CONTROL_PORT, Message, Prefix};
use rand::SeedableRng;
use rand::rngs::StdRng;
use slab::Slab;

use crate::admission::{Crowds, Shared};
use crate::alarms::{Alarms, Task};
use crate::cache::Caches;
use crate::ddt::DdtCache;
use crate::fetch::{Fetch, Fetched};
use crate::forward::Repeats;
use crate::itr::Asker;
use crate::lookup::{Lookup, Purpose, Target};
use crate::observe::Counts;
use crate::settings::Settings;
use crate::subject::Subject;
use crate::{Config, Error, Resolution, Roots};

/// The longest that one fetch may take.
pub(crate) const TIME_LIMIT: Duration = Duration::from_secs(12);

/// The time and the transport of the event being handled.
pub(crate) struct Turn<'a> {
    pub(crate) now: Now,
    pub(crate) out: &'a mut dyn Transport,
}

/// A Map-Resolver's logic, with no sockets and no clock.
///
/// It takes Map-Requests on port 4342 of its addresses, and look-ups through
/// [`look_up`](Self::look_up). [`MapResolver`](crate::MapResolver) runs it on real sockets.
pub struct Resolver {
    pub(crate) settings: Settings,
    pub(crate) caches: Caches,
    pub(crate) ddt_cache: DdtCache,
    pub(crate) exceptions: Exceptions,
    pub(crate) repeats: Repeats,
    pub(crate) round_trips: RoundTrips,
    pub(crate) etr_round_trips: RoundTrips,

    pub(crate) lookups: Slab<Lookup>,
    pub(crate) shared_lookups: Shared,
    /// How many askers wait for a look-up that another began.
    pub(crate) joined: usize,
    pub(crate) crowds: Crowds,
    /// The look-up behind each Map-Request in flight.
    pub(crate) nonces: HashMap<u64, usize>,

    pub(crate) fetches: Slab<Fetch>,
    pub(crate) shared_fetches: HashMap<Subject, usize>,
    /// The fetch behind each query in flight, by server and ID.
    pub(crate) queries: HashMap<(IpAddr, u16), usize>,
    /// Waiters that have yet to be told how a fetch ended.
    pub(crate) ended: VecDeque<(Task, Fetched)>,

    pub(crate) alarms: Alarms,
    pub(crate) counts: Counts,
    pub(crate) random: StdRng,
    pub(crate) buffer: Vec<u8>,
}

impl Resolver {
    /// A resolver with empty caches. It reads none of the files that `config` names.
    pub fn new(config: &Config, roots: &Roots) -> Result<Self, Error> {
        Settings::new(config, roots).map(Self::with_settings)
    }

    pub(crate) fn with_settings(settings: Settings) -> Self {
        Self {
            caches: Caches::new(&settings.config.limits),
            ddt_cache: DdtCache::default(),
            exceptions: Exceptions::new(settings.config.exceptions),
            repeats: Repeats::default(),
            settings,
            round_trips: RoundTrips::default(),
            etr_round_trips: RoundTrips::default(),
            lookups: Slab::new(),
            shared_lookups: Shared::default(),
            joined: 0,
            crowds: Crowds::default(),
            nonces: HashMap::default(),
            fetches: Slab::new(),
            shared_fetches: HashMap::default(),
            queries: HashMap::default(),
            ended: VecDeque::new(),
            alarms: Alarms::default(),
            counts: Counts::default(),
            random: StdRng::from_rng(&mut rand::rng()),
            buffer: Vec::new(),
        }
    }

    /// Makes IDs and nonces follow from `seed`. They are then predictable: for simulations only.
    pub fn seeded(self, seed: u64) -> Self {
        Self { random: StdRng::seed_from_u64(seed), ..self }
    }

    /// Looks up the first address of `eid`, and calls `done` once with the result.
    pub fn look_up(
        &mut self,
        now: Now,
        eid: Prefix,
        out: &mut dyn Transport,
        done: impl FnOnce(Resolution) + Send + 'static,
    ) {
        self.call(&mut Turn { now, out }, eid, Box::new(done), false);
    }

    /// Like [`look_up`](Self::look_up), but with each step, and never sharing another's walk.
    pub fn trace(
        &mut self,
        now: Now,
        eid: Prefix,
        out: &mut dyn Transport,
        done: impl FnOnce(Resolution) + Send + 'static,
    ) {
        self.call(&mut Turn { now, out }, eid, Box::new(done), true);
    }

    fn call(
        &mut self,
        turn: &mut Turn<'_>,
        eid: Prefix,
        done: Box<dyn FnOnce(Resolution) + Send>,
        traced: bool,
    ) {
        let target = Target { address: eid.first(), purpose: Purpose::Mapping };
        self.ask(turn, target, Asker::Caller { since: turn.now.steady, done }, traced);
        self.settle(turn);
    }

    /// How many look-ups are in flight.
    pub fn pending(&self) -> usize {
        self.lookups.len()
    }

    /// Takes up new settings. Look-ups in flight go on; if the tree or the trust in it has
    /// changed, they start again, with empty caches.
    pub fn reconfigure(
        &mut self,
        now: Now,
        config: &Config,
        roots: &Roots,
        out: &mut dyn Transport,
    ) -> Result<(), Error> {
        self.adopt(&mut Turn { now, out }, Settings::new(config, roots)?);
        Ok(())
    }

    pub(crate) fn adopt(&mut self, turn: &mut Turn<'_>, settings: Settings) {
        if self.settings.same_tree(&settings) {
            self.settings = settings;
            return;
        }
        let old = std::mem::replace(self, Self::with_settings(settings));
        (self.random, self.counts) = (old.random, old.counts);
        for (_, Lookup { target, askers, .. }) in old.lookups {
            for asker in askers {
                self.ask(turn, target, asker, false);
                self.settle(turn);
            }
        }
    }

    /// Tells the waiters of every fetch that has ended. A queue keeps the stack shallow.
    pub(crate) fn settle(&mut self, turn: &mut Turn<'_>) {
        while let Some((waiter, result)) = self.ended.pop_front() {
            match waiter {
                Task::Lookup(index) => self.fetched(turn, index, result),
                Task::Fetch(index) => self.resume(turn, index, result.err()),
            }
        }
    }
}

impl Node for Resolver {
    fn receive(&mut self, now: Now, route: Route, message: &[u8], out: &mut dyn Transport) {
        let turn = &mut Turn { now, out };
        let at_control_port = route.via == Via::Udp && route.local.port() == CONTROL_PORT;
        // Some Map-Servers send Map-Replies (2) and Map-Referrals (6) to port 4342 regardless.
        if at_control_port && !matches!(message.first().map(|byte| byte >> 4), Some(2 | 6)) {
            self.counts.requests += 1;
            if let Err(reason) = self.take_request(turn, route, message) {
                tracing::debug!(from = %route.peer, reason, "dropped a Map-Request");
                self.counts.dropped(reason);
            }
        } else if self.take_response(turn, route, message).is_none() {
            match Message::decode(message) {
                Ok(Message::Reply(reply)) => self.take_reply(turn, &reply, route.peer.ip()),
                Ok(Message::Referral(referral)) => self.take_referral(turn, &referral),
                _ => None,
            };
        }
        self.settle(turn);
    }

    fn prefetch(&mut self, local: SocketAddr, datagrams: &[(SocketAddr, &[u8])]) {
        let messages = datagrams.iter().map(|&(_, bytes)| bytes);
        if local.port() == CONTROL_PORT {
            messages
                .filter_map(Message::first_address)
                .for_each(|it| self.caches.prefetch_zone(it));
        } else if self.settings.validates() {
            self.caches.prefetch_proofs(messages);
        }
    }

    fn deadline(&self) -> Option<Duration> {
        self.alarms.next()
    }

    fn wake(&mut self, now: Now, out: &mut dyn Transport) {
        let turn = &mut Turn { now, out };
        while let Some(task) = self.alarms.pop_due(now.steady) {
            match task {
                Task::Lookup(index) => self.lookup_alarm(turn, index),
                Task::Fetch(index) => self.fetch_alarm(turn, index),
            }
            self.settle(turn);
        }
    }
}
