//! Asking a site's ETRs for the mapping.

use std::collections::VecDeque;
use std::net::IpAddr;
use std::time::Duration;

use lisp_tree_node::{Attempts, RoundTrips, Via};
use lisp_wire::MapReply;
use slab::Slab;
use smallvec::SmallVec;

use crate::context::Context;
use crate::drops::ResponseDrop;
use crate::lisp::reply::EtrReply;
use crate::lisp::requests::{Encapsulation, Requests, SentRequest};
use crate::lisp::target::Target;
use crate::report::failure::Cause;
use crate::report::tracer::Tracer;
use crate::timers::Timers;

/// One look-up's Map-Requests to the ETRs of a site.
struct Exchange {
    lookup: usize,
    target: Target,
    attempts: Attempts,
    /// The requests whose replies are still welcome. The timer runs for the last.
    sent: SmallVec<[SentRequest; 1]>,
    /// What to report if no ETR is left to try.
    cause: Cause,
    tracer: Tracer,
}

/// All exchanges with ETRs.
#[derive(Default)]
pub(crate) struct EtrClient {
    exchanges: Slab<Exchange>,
    requests: Requests,
    timers: Timers,
    round_trips: RoundTrips,
    results: VecDeque<(usize, Result<EtrReply, Cause>)>,
}

impl EtrClient {
    /// Starts to ask `etrs` about `target` on behalf of `lookup`, and gives the exchange's ID.
    pub(crate) fn start(
        &mut self,
        cx: &mut Context<'_>,
        lookup: usize,
        target: Target,
        etrs: &[IpAddr],
        tracer: Tracer,
    ) -> usize {
        let id = self.exchanges.insert(Exchange {
            lookup,
            target,
            attempts: Attempts::new(cx.settings.reachable(etrs)),
            sent: SmallVec::new(),
            cause: Cause::NoUsableEtr,
            tracer,
        });
        self.ask_next_etr(cx, id);
        id
    }

    /// Drops an exchange, with no result.
    pub(crate) fn cancel(&mut self, id: usize) {
        self.requests.forget(&self.exchanges[id].sent);
        self.timers.cancel(id);
        self.exchanges.remove(id);
    }

    pub(crate) fn receive(
        &mut self,
        cx: &mut Context<'_>,
        reply: &MapReply<'_>,
    ) -> Result<(), ResponseDrop> {
        let now = cx.now.steady;
        let id = self.requests.owner(reply.nonce).ok_or(ResponseDrop::Unsolicited)?;
        let exchange = &mut self.exchanges[id];
        let position = exchange.sent.iter().position(|request| request.nonce == reply.nonce);
        let request = exchange.sent.remove(position.ok_or(ResponseDrop::Unsolicited)?);
        self.requests.forget(&[request]);
        exchange.tracer.record(now, || request.event(now, Some(reply)));
        let Some(reply) = EtrReply::read(request.peer, exchange.target, reply) else {
            exchange.attempts.rule_out(request.peer);
            exchange.cause = Cause::NoRecord;
            self.ask_next_etr(cx, id);
            return Err(ResponseDrop::NoRecord);
        };
        self.round_trips.answered(request.peer, now, now - request.at);
        self.finish(id, Ok(reply));
        Ok(())
    }

    pub(crate) fn deadline(&self) -> Option<Duration> {
        self.timers.next()
    }

    /// Handles one timer that is due. Tells whether there was one.
    pub(crate) fn wake(&mut self, cx: &mut Context<'_>) -> bool {
        let now = cx.now.steady;
        let Some(id) = self.timers.pop_due(now) else { return false };
        let exchange = &self.exchanges[id];
        if let Some(request) = exchange.sent.last() {
            exchange.tracer.record(now, || request.event(now, None));
            self.round_trips.failed(request.peer, now);
        }
        self.ask_next_etr(cx, id);
        true
    }

    /// The next result, with the look-up that it is for.
    #[inline]
    pub(crate) fn poll(&mut self) -> Option<(usize, Result<EtrReply, Cause>)> {
        self.results.pop_front()
    }

    fn ask_next_etr(&mut self, cx: &mut Context<'_>, id: usize) {
        let now = cx.now.steady;
        let exchange = &mut self.exchanges[id];
        let retry_interval = cx.settings.retry_interval(Via::Udp);
        let Some((etr, wait)) = exchange.attempts.next(&self.round_trips, now, retry_interval)
        else {
            let cause = exchange.cause;
            self.finish(id, Err(cause));
            return;
        };
        if exchange.cause == Cause::NoUsableEtr {
            exchange.cause = Cause::EtrsSilent;
        }
        self.timers.set(id, now + wait);
        let eid = exchange.target.eid();
        if let Some(request) = self.requests.send(cx, id, eid, etr, Encapsulation::Plain) {
            exchange.sent.push(request);
        }
    }

    fn finish(&mut self, id: usize, result: Result<EtrReply, Cause>) {
        self.results.push_back((self.exchanges[id].lookup, result));
        self.cancel(id);
    }
}
