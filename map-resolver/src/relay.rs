//! Asking a site's ETRs for the mapping, and narrowing their reply.

use std::net::{IpAddr, SocketAddr};
use std::time::Duration;

use eid_tree::narrow;
use lisp_tree_daemon::{Attempts, Now, Route, Via};
use lisp_wire::{
    Action, CONTROL_PORT, InstanceForm, IpEid, LocatorSet, MapReply, MapRequest, Prefix, Query,
};
use rand::RngExt;
use smallvec::SmallVec;

use crate::effort::Effort;
use crate::resolver::{Resolver, Task, Turn};
use crate::subject::Statement;
use crate::{Cause, Event, Mapping};

/// One look-up's dealings with the ETRs.
pub(crate) struct Relay {
    attempts: Attempts,
    /// The requests whose replies are still welcome. The last is the one being waited for.
    sent: SmallVec<[Request; 1]>,
    alarm: Duration,
    /// What to report if no ETR is left to try.
    cause: Cause,
    /// The reply, while the look-up still waits to learn its scope.
    pub(crate) reply: Option<Reply>,
}

#[derive(Clone, Copy)]
struct Request {
    nonce: u64,
    etr: IpAddr,
    at: Duration,
}

/// An ETR's record for the address.
pub(crate) struct Reply {
    etr: IpAddr,
    claimed: Prefix,
    /// The part of `claimed` around the address that holds no other record of the reply.
    clear: Prefix,
    ttl_minutes: u32,
    action: Action,
    version: u16,
    locators: LocatorSet,
}

impl Reply {
    fn read(etr: IpAddr, address: Prefix, reply: &MapReply<'_>) -> Option<Self> {
        let (clear, record) = narrow(address, address.truncate(0), &reply.records)?;
        // RFC 9301 section 5.4: no locator is local to a node that replies for others.
        let locators = record.locators.iter().map(|mut locator| {
            (locator.local, locator.probed) = (false, false);
            locator
        });
        Some(Self {
            etr,
            claimed: record.eid.ip()?.network(),
            clear,
            ttl_minutes: record.ttl_minutes,
            action: record.action,
            version: record.version,
            locators: locators.collect(),
        })
    }

    /// As much of the record as the tree grants.
    pub(crate) fn within(
        self,
        statement: &Statement,
        address: Prefix,
        effort: &Effort,
        now: Now,
    ) -> Mapping {
        let Self { etr, claimed, clear, ttl_minutes, action, version, locators } = self;
        let prefix = address.truncate(clear.length().max(statement.answer.scope.length()));
        if prefix != claimed {
            effort.record(now.steady, || Event::Narrowed { from: claimed, to: prefix });
        }
        let (site, secure) = (statement.answer.eid.unwrap_or(prefix), statement.secure);
        Mapping { prefix, site, etr, ttl_minutes, action, version, locators, secure }
    }
}

impl Resolver {
    pub(crate) fn begin_relay(&mut self, turn: &mut Turn<'_>, index: usize) {
        let lookup = &mut self.lookups[index];
        let etrs = lookup.statement.iter().flat_map(|statement| &statement.answer.etrs).copied();
        let usable = etrs.filter(|&etr| self.settings.sources.toward(etr).is_some());
        let (attempts, sent) = (Attempts::new(usable), SmallVec::new());
        let cause = Cause::NoUsableEtr;
        lookup.relay = Some(Relay { attempts, sent, alarm: Duration::ZERO, cause, reply: None });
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
        self.alarms.reset(Task::Lookup(index), &mut relay.alarm, now + wait);
        let source = self.settings.sources.toward(etr);
        let local = source.and_then(|ip| Some(SocketAddr::new(ip, turn.out.query_port(ip)?)));
        let Some(local) = local else { return };
        let nonce = self.random.random();
        let eid = IpEid::new(lookup.address, InstanceForm::default());
        self.buffer.clear();
        MapRequest::encapsulated(nonce, local, eid, Query::MAX_HOPS, &mut self.buffer);
        turn.out.send(Route::udp(local, SocketAddr::new(etr, CONTROL_PORT)), &self.buffer);
        self.counts.etr_requests += 1;
        relay.sent.push(Request { nonce, etr, at: now });
        self.nonces.insert(nonce, index);
    }

    pub(crate) fn relay_alarm(&mut self, turn: &mut Turn<'_>, index: usize) {
        let (now, lookup) = (turn.now.steady, &self.lookups[index]);
        if let Some(&Request { etr, at, .. }) = lookup.relay.as_ref().and_then(|it| it.sent.last())
        {
            lookup.effort.record(now, || Event::Request {
                etr,
                round_trip: now - at,
                records: None,
            });
            self.etr_round_trips.failed(etr, now);
        }
        self.ask_next_etr(turn, index);
    }

    /// Takes a Map-Reply. Only its nonce ties it to a request: an ETR may reply from any address.
    pub(crate) fn take_reply(&mut self, turn: &mut Turn<'_>, reply: &MapReply<'_>) -> Option<()> {
        let (now, index) = (turn.now.steady, self.nonces.remove(&reply.nonce)?);
        let lookup = &mut self.lookups[index];
        let relay = lookup.relay.as_mut()?;
        let position = relay.sent.iter().position(|request| request.nonce == reply.nonce)?;
        let Request { etr, at, .. } = relay.sent.remove(position);
        lookup.effort.record(now, || {
            let prefixes = reply.records.iter().filter_map(|it| Some(it.eid.ip()?.network()));
            Event::Request { etr, round_trip: now - at, records: Some(prefixes.collect()) }
        });
        relay.reply = Reply::read(etr, lookup.address, reply);
        if relay.reply.is_some() {
            self.etr_round_trips.answered(etr, now, now - at);
            self.end_relay(index);
            self.conclude(turn, index);
        } else {
            relay.attempts.rule_out(etr);
            relay.cause = Cause::NoRecord;
            self.ask_next_etr(turn, index);
        }
        Some(())
    }

    /// Stops waiting for replies.
    pub(crate) fn end_relay(&mut self, index: usize) {
        let Some(relay) = &mut self.lookups[index].relay else { return };
        self.alarms.cancel(Task::Lookup(index), relay.alarm);
        for request in relay.sent.drain(..) {
            self.nonces.remove(&request.nonce);
        }
    }
}
