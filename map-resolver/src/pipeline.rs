//! The wiring between the ITR side and the look-ups. Every message enters here.

use std::net::SocketAddr;
use std::time::Duration;

use lisp_tree_node::{Route, Via};
use lisp_wire::{CONTROL_PORT, Eid, Message, Prefix};

use crate::config::settings::Settings;
use crate::config::systems::System;
use crate::context::Context;
use crate::drops::RequestDrop;
use crate::itr::{Forwarder, Itr, ItrRequest, Replier, Subscription};
use crate::lisp::target::{Purpose, Target};
use crate::lookup::{Finished, Found, Lookups};
use crate::report::outcome::{Outcome, Resolution};
use crate::report::tracer::Tracer;

/// The LISP message types that answer a request of the resolver's (RFC 9301 section 5.1).
const MAP_REPLY: u8 = 2;
const MAP_REFERRAL: u8 = 6;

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
}

pub(crate) struct Pipeline {
    forwarder: Forwarder,
    lookups: Lookups<Asker>,
    replier: Replier,
}

impl Pipeline {
    pub(crate) fn new(settings: &Settings) -> Self {
        Self {
            forwarder: Forwarder::default(),
            lookups: Lookups::new(settings),
            replier: Replier::default(),
        }
    }

    pub(crate) fn receive(&mut self, cx: &mut Context<'_>, route: Route, message: &[u8]) {
        let at_control_port = route.via == Via::Udp && route.local.port() == CONTROL_PORT;
        // Some Map-Servers send their answers to port 4342, whatever port the request came from.
        let kind = message.first().map(|first| first >> 4);
        if at_control_port && !matches!(kind, Some(MAP_REPLY | MAP_REFERRAL)) {
            cx.counters.requests += 1;
            if let Err(reason) = self.on_request(cx, route, message) {
                cx.counters.dropped_requests.record(route.peer, &reason);
            }
        } else if let Err(reason) = self.lookups.receive(cx, route, message) {
            cx.counters.dropped_responses.record(route.peer, &reason);
        }
        self.deliver_finished(cx);
    }

    /// Looks `address` up for a program, and calls `done` with the result.
    pub(crate) fn look_up(
        &mut self,
        cx: &mut Context<'_>,
        address: Prefix,
        tracer: Tracer,
        done: Box<dyn FnOnce(Resolution) + Send>,
    ) {
        let caller = Caller { asked_at: cx.now.steady, tracer: tracer.clone(), done };
        self.lookups.start(cx, Target::mapping(address), Asker::Caller(caller), tracer);
        self.deliver_finished(cx);
    }

    pub(crate) fn deadline(&self) -> Option<Duration> {
        self.lookups.deadline()
    }

    pub(crate) fn wake(&mut self, cx: &mut Context<'_>) {
        self.lookups.wake(cx);
        self.deliver_finished(cx);
    }

    /// Empties the caches, and starts each look-up in flight again under the present settings.
    pub(crate) fn restart(&mut self, cx: &mut Context<'_>) {
        let old = std::mem::replace(self, Self::new(cx.settings));
        for (target, asker) in old.lookups.into_askers() {
            let tracer = match &asker {
                Asker::Caller(caller) => caller.tracer.clone(),
                _ => Tracer::default(),
            };
            self.lookups.start(cx, target, asker, tracer);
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
        Ok(())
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
            let target = Target { address, purpose: Purpose::Subscription };
            let asker = Asker::Subscriber(Box::new(subscription));
            self.lookups.start(cx, target, asker, Tracer::default());
            return Ok(());
        }
        let itr = request.itr(eid).ok_or(RequestDrop::NoReplyAddress)?;
        let purpose = match eid {
            Eid::Group(group) => Purpose::Group(group),
            _ => Purpose::Mapping,
        };
        if purpose == Purpose::Mapping
            && cx.settings.config.shortcut
            && cx.settings.systems.of(address).0 == System::Tree
            && let Some(map_server) = self.lookups.map_server(address, cx.now.steady)
            && self.forwarder.shortcut(cx, request, eid, map_server)
        {
            return Ok(());
        }
        self.lookups.start(cx, Target { address, purpose }, Asker::Itr(itr), Tracer::default());
        Ok(())
    }

    fn deliver_finished(&mut self, cx: &mut Context<'_>) {
        while let Some(Finished { target, askers, found }) = self.lookups.poll() {
            for asker in askers {
                match (&found, asker) {
                    (Found::Outcome(outcome), asker) => self.deliver(cx, asker, target, outcome),
                    (Found::MapServer(replicas), Asker::Subscriber(subscription)) => {
                        subscription.forward(cx, replicas);
                    }
                    (Found::MapServer(_), _) => unreachable!("only subscribers ask for that"),
                }
            }
        }
    }

    fn deliver(&mut self, cx: &mut Context<'_>, asker: Asker, target: Target, outcome: &Outcome) {
        cx.counters.count_outcome(outcome);
        match asker {
            Asker::Itr(itr) => self.replier.send(cx, &itr, target, outcome),
            Asker::Subscriber(subscription) => {
                if let Some(itr) = subscription.itr() {
                    self.replier.send(cx, itr, target, outcome);
                }
            }
            Asker::Caller(Caller { asked_at, tracer, done }) => done(Resolution {
                eid: target.address,
                outcome: outcome.clone(),
                elapsed: cx.now.steady - asked_at,
                steps: tracer.take_steps(),
            }),
        }
    }
}
