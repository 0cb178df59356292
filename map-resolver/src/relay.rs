//! Asking a site's ETRs for the mapping.

use std::net::{IpAddr, SocketAddr};
use std::time::Duration;

use lisp_tree_daemon::{Attempts, Route, Via};
use lisp_wire::{CONTROL_PORT, MapReply, MapRequest, Query};
use rand::RngExt;
use smallvec::SmallVec;

use crate::alarms::Task;
use crate::effort::Effort;
use crate::reply::Reply;
use crate::resolver::{Resolver, Turn};
use crate::{Cause, Event};

/// One look-up's dealings with the ETRs.
pub(crate) struct Relay {
    attempts: Attempts,
    /// The requests whose replies are still welcome. The last is the one being waited for.
    sent: SmallVec<[Request; 1]>,
    /// What to report if no ETR is left to try.
    cause: Cause,
    /// The reply, while the look-up still waits to learn its scope.
    pub(crate) reply: Option<Reply>,
}

/// A Map-Request that the resolver has sent.
#[derive(Clone, Copy)]
pub(crate) struct Request {
    pub(crate) nonce: u64,
    pub(crate) peer: IpAddr,
    pub(crate) at: Duration,
}

impl Request {
    /// Adds the end of the request to the trace.
    pub(crate) fn record(self, effort: &Effort, now: Duration, reply: Option<&MapReply<'_>>) {
        let prefixes = |reply: &MapReply<'_>| {
            reply.records.iter().filter_map(|it| Some(it.eid.ip()?.network())).collect()
        };
        let (etr, round_trip) = (self.peer, now - self.at);
        effort.record(now, || Event::Request { etr, round_trip, records: reply.map(prefixes) });
    }
}

impl Resolver {
    pub(crate) fn begin_relay(&mut self, turn: &mut Turn<'_>, index: usize) {
        let lookup = &mut self.lookups[index];
        let etrs = lookup.statement.iter().flat_map(|statement| &statement.answer.etrs).copied();
        let usable = etrs.filter(|&etr| self.settings.sources.toward(etr).is_some());
        let (attempts, sent) = (Attempts::new(usable), SmallVec::new());
        let cause = Cause::NoUsableEtr;
        lookup.relay = Some(Relay { attempts, sent, cause, reply: None });
        self.ask_next_etr(turn, index);
    }

    fn ask_next_etr(&mut self, turn: &mut Turn<'_>, index: usize) {
        let (now, lookup) = (turn.now.steady, &mut self.lookups[index]);
        let Some(relay) = &mut lookup.relay else { return };
        let patience = self.settings.patience(Via::Udp);
        let Some((etr, wait)) = relay.attempts.next(&self.etr_round_trips, now, patience) else {
            let cause = relay.cause;
            return self.end_lookup(turn, index, self.lookups[index].failure(cause));
        };
        if relay.cause == Cause::NoUsableEtr {
            relay.cause = Cause::EtrsSilent;
        }
        self.alarms.set(Task::Lookup(index), now + wait);
        let request = self.send_request(turn, index, etr, false);
        if let (Some(relay), Some(request)) = (&mut self.lookups[index].relay, request) {
            relay.sent.push(request);
        }
    }

    /// Sends a Map-Request in the resolver's own name. One that cannot leave counts as lost.
    pub(crate) fn send_request(
        &mut self,
        turn: &mut Turn<'_>,
        index: usize,
        peer: IpAddr,
        ddt: bool,
    ) -> Option<Request> {
        let source = self.settings.sources.toward(peer)?;
        let local = SocketAddr::new(source, turn.out.query_port(source)?);
        let request =
            MapRequest::new(self.random.random(), source, self.lookups[index].target.eid());
        self.buffer.clear();
        match ddt {
            true => request.encapsulate_for_ddt(local, Query::MAX_HOPS, &mut self.buffer),
            false => request.encapsulate(local, Query::MAX_HOPS, &mut self.buffer),
        }
        turn.out.send(Route::udp(local, SocketAddr::new(peer, CONTROL_PORT)), &self.buffer);
        self.counts.etr_requests += 1;
        self.nonces.insert(request.nonce, index);
        Some(Request { nonce: request.nonce, peer, at: turn.now.steady })
    }

    pub(crate) fn lookup_alarm(&mut self, turn: &mut Turn<'_>, index: usize) {
        let (now, lookup) = (turn.now.steady, &self.lookups[index]);
        let Some(relay) = &lookup.relay else { return self.descent_alarm(turn, index) };
        if let Some(request) = relay.sent.last() {
            request.record(&lookup.effort, now, None);
            self.etr_round_trips.failed(request.peer, now);
        }
        self.ask_next_etr(turn, index);
    }

    /// Takes a Map-Reply. Only its nonce ties it to a request: an ETR may reply from any address.
    pub(crate) fn take_reply(
        &mut self,
        turn: &mut Turn<'_>,
        reply: &MapReply<'_>,
        from: IpAddr,
    ) -> Option<()> {
        let (now, index) = (turn.now.steady, *self.nonces.get(&reply.nonce)?);
        let lookup = &mut self.lookups[index];
        let Some(relay) = &mut lookup.relay else {
            return self.take_ddt_reply(turn, index, reply, from);
        };
        let position = relay.sent.iter().position(|request| request.nonce == reply.nonce)?;
        let request = relay.sent.remove(position);
        self.nonces.remove(&reply.nonce);
        request.record(&lookup.effort, now, Some(reply));
        let keep_all = self.settings.config.exceptions > 0;
        relay.reply = Reply::read(request.peer, lookup.target, reply, keep_all);
        if relay.reply.is_some() {
            self.etr_round_trips.answered(request.peer, now, now - request.at);
            self.forget_requests(index);
            self.conclude(turn, index);
        } else {
            relay.attempts.rule_out(request.peer);
            relay.cause = Cause::NoRecord;
            self.ask_next_etr(turn, index);
        }
        Some(())
    }

    /// Stops waiting for replies and referrals.
    pub(crate) fn forget_requests(&mut self, index: usize) {
        let lookup = &mut self.lookups[index];
        let sent = match (&mut lookup.relay, &mut lookup.descent) {
            (Some(relay), _) => &mut relay.sent,
            (_, Some(descent)) => &mut descent.sent,
            _ => return,
        };
        self.alarms.cancel(Task::Lookup(index));
        while let Some(request) = sent.pop() {
            self.nonces.remove(&request.nonce);
        }
    }
}
