//! The wiring between the ITR side, the look-ups and the holes. Every message enters here.

use std::net::SocketAddr;
use std::time::Duration;

use lisp_tree_node::{Route, Via};
use lisp_wire::{CONTROL_PORT, Eid, InstanceForm, Message, Prefix};

use crate::config::settings::Settings;
use crate::config::systems::System;
use crate::context::Context;
use crate::drops::RequestDrop;
use crate::holes::{HoleEvent, HoleLookup, Holes};
use crate::itr::{Forwarder, Itr, ItrRequest, Replier, Reply, Subscription, answer_info_request};
use crate::lisp::records::relayed_ip;
use crate::lisp::reply::SiteRecords;
use crate::lisp::target::{Purpose, Target};
use crate::lookup::{Askers, Finished, Found, Lookups, WholeSite};
use crate::report::outcome::{Narrowing, Outcome};
use crate::report::trace::Resolution;
use crate::report::tracer::Tracer;
use crate::timers::earliest;

// LISP message types (RFC 9301 section 5.1).
const MAP_REPLY: u8 = 2;
const MAP_REFERRAL: u8 = 6;
const INFO: u8 = 7;

/// A program that has asked for a look-up through the library.
pub(crate) struct Caller {
    asked_at: Duration,
    tracer: Tracer,
    done: Box<dyn FnOnce(Resolution) + Send>,
}

/// Someone who waits for a look-up.
pub(crate) enum Asker {
    Itr(Itr),
    Subscriber(Box<Subscription>),
    Caller(Caller),
    /// The reply for a covering site.
    Hole(HoleLookup),
}

impl Asker {
    fn tracer(&self) -> Tracer {
        match self {
            Self::Caller(caller) => caller.tracer.clone(),
            _ => Tracer::default(),
        }
    }
}

/// Those who wait for a site's holes, and what they asked for.
type Waiting = (Target, Vec<Asker>);

pub(crate) struct Pipeline {
    forwarder: Forwarder,
    lookups: Lookups<Asker>,
    holes: Holes<Waiting>,
    replier: Replier,
}

impl Pipeline {
    pub(crate) fn new(settings: &Settings) -> Self {
        Self {
            forwarder: Forwarder::default(),
            lookups: Lookups::new(settings),
            holes: Holes::new(&settings.config.limits),
            replier: Replier::default(),
        }
    }

    pub(crate) fn receive(&mut self, cx: &mut Context<'_>, route: Route, message: &[u8]) {
        let at_control_port = route.via == Via::Udp && route.local.port() == CONTROL_PORT;
        // Some Map-Servers send their answers to port 4342, whatever port the request came from.
        let kind = message.first().map(|first| first >> 4);
        if at_control_port && !matches!(kind, Some(MAP_REPLY | MAP_REFERRAL)) {
            cx.counters.requests += 1;
            let taken = match kind {
                Some(INFO) => answer_info_request(cx, route, message),
                _ => self.on_request(cx, route, message),
            };
            if let Err(reason) = taken {
                cx.counters.dropped_requests.record_at(cx.now, route.peer, &reason);
            }
        } else if let Err(reason) = self.lookups.receive(cx, route, message) {
            cx.counters.dropped_responses.record_at(cx.now, route.peer, &reason);
        }
        self.deliver_finished(cx);
    }

    /// Looks `target` up for a program, and calls `done` with the result.
    pub(crate) fn look_up(
        &mut self,
        cx: &mut Context<'_>,
        target: Target,
        tracer: Tracer,
        done: Box<dyn FnOnce(Resolution) + Send>,
    ) {
        let caller = Caller { asked_at: cx.now.steady, tracer: tracer.clone(), done };
        self.lookups.start(cx, target, Asker::Caller(caller), tracer);
        self.deliver_finished(cx);
    }

    pub(crate) fn deadline(&self) -> Option<Duration> {
        earliest(self.lookups.deadline(), self.holes.deadline())
    }

    pub(crate) fn wake(&mut self, cx: &mut Context<'_>) {
        self.lookups.wake(cx);
        self.holes.wake(cx.now.steady);
        self.deliver_finished(cx);
    }

    /// Empties the caches, and starts each look-up in flight again under the present settings.
    pub(crate) fn restart(&mut self, cx: &mut Context<'_>) {
        let old = std::mem::replace(self, Self::new(cx.settings));
        let waiting_for_holes = old
            .holes
            .into_waiting()
            .flat_map(|(target, askers)| askers.into_iter().map(move |asker| (target, asker)));
        for (target, asker) in old.lookups.into_askers().chain(waiting_for_holes) {
            if !matches!(asker, Asker::Hole(_)) {
                let tracer = asker.tracer();
                self.lookups.start(cx, target, asker, tracer);
            }
        }
        self.deliver_finished(cx);
    }

    /// Starts to bring what a batch of datagrams will need into the processor's cache.
    pub(crate) fn prefetch(&self, local: SocketAddr, datagrams: &[(SocketAddr, &[u8])]) {
        let messages = datagrams.iter().map(|&(_, bytes)| bytes);
        let walker = self.lookups.walker();
        if local.port() == CONTROL_PORT {
            for address in messages.filter_map(Message::first_address) {
                walker.prefetch_zone(address);
            }
        } else {
            walker.prefetch_responses(messages);
        }
    }

    pub(crate) fn lookups(&self) -> &Lookups<Asker> {
        &self.lookups
    }

    fn on_request(
        &mut self,
        cx: &mut Context<'_>,
        route: Route,
        message: &[u8],
    ) -> Result<(), RequestDrop> {
        let request = ItrRequest::read(cx.settings, route, message)?;
        for (eid, address) in request.eids() {
            request.check_rate_limit(cx)?;
            self.on_eid(cx, &request, eid, address)?;
        }
        request.check_eids()
    }

    fn on_eid(
        &mut self,
        cx: &mut Context<'_>,
        request: &ItrRequest<'_>,
        eid: Eid<'_>,
        address: Prefix,
    ) -> Result<(), RequestDrop> {
        if request.is_subscription(eid) {
            let subscription = self.forwarder.subscription(cx.now.steady, request, eid, address)?;
            let purpose = if request.is_protected() {
                Purpose::ProtectedSubscription
            } else {
                Purpose::Subscription
            };
            let target = Target::new(address, purpose);
            let asker = Asker::Subscriber(Box::new(subscription));
            self.lookups.start(cx, target, asker, Tracer::default());
            return Ok(());
        }
        let itr = request.itr(eid).ok_or(RequestDrop::NoReplyAddress)?;
        let purpose = match eid {
            Eid::Group(group) => Purpose::Group(group),
            _ => Purpose::Site,
        };
        if cx.settings.config.shortcut
            && purpose == Purpose::Site
            && !request.is_protected()
            && cx.settings.systems.of(address).0 == System::Tree
            && let Some(map_server) = self.lookups.map_server(address, cx.now.steady)
            && self.forwarder.shortcut(cx, request, eid, map_server)
        {
            return Ok(());
        }
        let target = Target { address, purpose, smr_invoked: request.is_smr_invoked() };
        self.lookups.start(cx, target, Asker::Itr(itr), Tracer::default());
        Ok(())
    }

    /// Passes on everything that has ended, which may start further look-ups.
    fn deliver_finished(&mut self, cx: &mut Context<'_>) {
        loop {
            if let Some(finished) = self.lookups.poll() {
                self.on_finished(cx, finished);
            } else if let Some(event) = self.holes.poll() {
                self.on_hole_event(cx, event);
            } else {
                return;
            }
        }
    }

    fn on_finished(&mut self, cx: &mut Context<'_>, finished: Finished<Asker>) {
        let Finished { target, askers, found } = finished;
        match found {
            Found::Outcome(outcome, whole) => self.on_outcome(cx, target, askers, outcome, whole),
            Found::MapServer(replicas, key) => {
                for asker in askers {
                    if let Asker::Subscriber(subscription) = asker
                        && let Err(reason) =
                            self.forwarder.forward(cx, &subscription, &replicas, key.as_deref())
                    {
                        cx.counters.dropped_requests.record_at(
                            cx.now,
                            subscription.sender(),
                            &reason,
                        );
                    }
                }
            }
        }
    }

    fn on_outcome(
        &mut self,
        cx: &mut Context<'_>,
        target: Target,
        askers: Askers<Asker>,
        outcome: Outcome,
        whole: WholeSite,
    ) {
        let mut wait_for_holes = Vec::new();
        for mut asker in askers {
            if let Asker::Hole(lookup) = asker {
                let found = hole_records(cx.settings, &outcome, &whole);
                self.holes
                    .on_found(lookup, found.map(|records| (records, outcome.authentication())));
            } else if let Asker::Itr(Itr { search: Some(search), .. }) = &mut asker
                && cx.settings.replies_whole()
                && let Some(address) = search.next_address(&outcome)
            {
                self.lookups.start(cx, Target { address, ..target }, asker, Tracer::default());
            } else {
                match whole {
                    WholeSite::Same => self.deliver(cx, asker, target, &outcome, Reply::Outcome),
                    WholeSite::HolesNotListed => {
                        self.deliver(
                            cx,
                            asker,
                            target,
                            &outcome,
                            Reply::Narrowed(Narrowing::HolesNotListed),
                        );
                    }
                    WholeSite::Records(_) => wait_for_holes.push(asker),
                }
            }
        }
        if let (Some(first), WholeSite::Records(site), Outcome::Mapping(narrowed)) =
            (wait_for_holes.first(), whole, outcome)
        {
            let tracer = first.tracer();
            self.holes.start(cx.now.steady, *site, narrowed, (target, wait_for_holes), tracer);
        }
    }

    fn on_hole_event(&mut self, cx: &mut Context<'_>, event: HoleEvent<Waiting>) {
        match event {
            HoleEvent::LookUp(lookup, tracer) => {
                let target = Target::new(lookup.region.address, Purpose::Site);
                self.lookups.start(cx, target, Asker::Hole(lookup), tracer);
            }
            HoleEvent::Done { waiting: (target, askers), narrowed, whole } => {
                let narrowed = Outcome::Mapping(narrowed);
                let whole = whole.map(Outcome::Mapping);
                let reply = match &whole {
                    Ok(whole) => Reply::Whole(whole),
                    Err(reason) => Reply::Narrowed(*reason),
                };
                for asker in askers {
                    self.deliver(cx, asker, target, &narrowed, reply);
                }
            }
        }
    }

    fn deliver(
        &mut self,
        cx: &mut Context<'_>,
        asker: Asker,
        target: Target,
        outcome: &Outcome,
        reply: Reply<'_>,
    ) {
        cx.counters.count_outcome(outcome);
        match asker {
            Asker::Itr(itr) => self.replier.send(cx, &itr, target, outcome, reply),
            Asker::Subscriber(subscription) => match subscription.itr() {
                Some(itr) => self.replier.send(cx, itr, target, outcome, reply),
                None => cx.counters.dropped_requests.record_at(
                    cx.now,
                    subscription.sender(),
                    &RequestDrop::NoMapServer,
                ),
            },
            Asker::Caller(Caller { asked_at, tracer, done }) => {
                if let Some(event) = self.replier.describe(outcome, reply) {
                    tracer.record(cx.now.steady, || event);
                }
                done(Resolution {
                    eid: target.address,
                    outcome: outcome.clone(),
                    elapsed: cx.now.steady - asked_at,
                    steps: tracer.take_steps(),
                });
            }
            Asker::Hole(_) => {
                unreachable!("a hole's look-up is not answered, but added to a reply")
            }
        }
    }
}

/// What the look-up of an address in a hole adds to the covering site's reply, unless it failed.
fn hole_records(settings: &Settings, outcome: &Outcome, whole: &WholeSite) -> Option<SiteRecords> {
    if let WholeSite::Records(site) = whole {
        return Some(SiteRecords::clone(site));
    }
    let mut record = outcome.record(InstanceForm::default())?;
    if let Outcome::Negative(_) = outcome {
        record = record.or_via(settings.proxy_etrs.as_locators());
    }
    Some(SiteRecords { cover: relayed_ip(&record)?, more_specifics: Vec::new(), holes: Vec::new() })
}
