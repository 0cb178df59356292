//! Writing the Map-Reply to an ITR.

use std::net::{IpAddr, SocketAddr};

use eid_tree::MAX_REPLY_BYTES;
use lisp_tree_daemon::Verdict;
use lisp_tree_node::Route;
use lisp_wire::{
    Action, CONTROL_PORT, InstanceForm, IpEid, MapReply, MapRequest, Query, Record, sec,
};

use crate::context::Context;
use crate::drops::RequestDrop;
use crate::itr::request::Itr;
use crate::lisp::target::{Purpose, Target};
use crate::report::outcome::{Authentication, Mapping, Narrowing, Outcome};
use crate::report::trace::Event;

/// How long a LISP-SEC ITR may remember that a mapping cannot be authenticated.
const CANT_SIGN_TTL_MINUTES: u32 = 1;

/// The priority with which a lispers.net router behind a NAT registers its RTRs.
const RTR_PRIORITY: u8 = 254;

/// Which reply an ITR is to get, given a look-up's narrowed outcome.
#[derive(Clone, Copy)]
pub(crate) enum Reply<'a> {
    /// The outcome, which is all that there is to say.
    Outcome,
    /// The site's whole prefix with its holes, if it can be sent.
    Whole(&'a Outcome),
    /// The outcome, although the whole prefix was due.
    Narrowed(Narrowing),
}

#[derive(Default)]
pub(crate) struct Replier {
    buffer: Vec<u8>,
}

impl Replier {
    /// Tells `itr` the outcome of a look-up. It is told nothing of a failure, and so asks again.
    pub(crate) fn send(
        &mut self,
        cx: &mut Context<'_>,
        itr: &Itr,
        target: Target,
        outcome: &Outcome,
        reply: Reply<'_>,
    ) {
        if matches!(outcome, Outcome::Failed(_)) {
            return;
        }
        if itr.one_time_key.is_some() && !outcome.is_authenticated() {
            cx.counters.unauthenticated += 1;
            self.encode_cant_sign(itr, target);
        } else if let Outcome::Mapping(mapping) = outcome
            && is_rtr_of(itr, mapping)
        {
            self.refer_to(cx, itr, target, mapping.etr);
            return;
        } else {
            let encoded = match reply {
                Reply::Outcome => {
                    self.encode(cx, itr, target, outcome);
                    Ok(())
                }
                Reply::Whole(whole) => self.encode_whole(cx, itr, target, whole),
                Reply::Narrowed(reason) => Err(reason),
            };
            if let Err(reason) = encoded {
                cx.counters.count_narrowing(reason);
                self.encode(cx, itr, target, outcome);
            }
        }
        // The request has paid for a small reply. A large one uses up more of the rate limit.
        let peer = itr.route.peer;
        if cx.settings.limiter.charge_bytes(cx.now.steady, peer.ip(), self.buffer.len())
            == Verdict::Send
        {
            cx.out.send(itr.route, &self.buffer);
        } else {
            cx.counters.dropped_requests.record_at(cx.now, peer, &RequestDrop::RateLimited);
        }
    }

    /// Has `map_server` reply to `itr` itself, by sending it a request in the ITR's name.
    fn refer_to(&mut self, cx: &mut Context<'_>, itr: &Itr, target: Target, map_server: IpAddr) {
        let Some(source) = cx.settings.sources.toward(map_server) else { return };
        let eid = IpEid::new(target.address, itr.form);
        self.buffer.clear();
        MapRequest::encapsulated(itr.nonce, itr.route.peer, eid, Query::MAX_HOPS, &mut self.buffer);
        let local = SocketAddr::new(source, CONTROL_PORT);
        cx.out.send(Route::udp(local, SocketAddr::new(map_server, CONTROL_PORT)), &self.buffer);
        cx.counters.shortcuts += 1;
    }

    /// What a trace says of the reply to an ITR without LISP-SEC, unless it is just the outcome.
    pub(crate) fn describe(&mut self, outcome: &Outcome, reply: Reply<'_>) -> Option<Event> {
        let Outcome::Mapping(narrowed) = outcome else { return None };
        let reason = match reply {
            Reply::Outcome => return None,
            Reply::Narrowed(reason) => reason,
            Reply::Whole(whole) => {
                let message = MapReply::new(0, whole.records(InstanceForm::default()));
                self.buffer.clear();
                message.encode(&mut self.buffer);
                if self.buffer.len() <= MAX_REPLY_BYTES {
                    let eids = message.records.iter().filter_map(|record| record.eid.ip());
                    let records = eids.map(IpEid::network).collect();
                    return Some(Event::WholeReply { records, reply: whole.to_string() });
                }
                Narrowing::TooManyHoles
            }
        };
        Some(Event::NarrowedReply { prefix: narrowed.prefix, reason })
    }

    fn encode_whole(
        &mut self,
        cx: &Context<'_>,
        itr: &Itr,
        target: Target,
        whole: &Outcome,
    ) -> Result<(), Narrowing> {
        if itr.one_time_key.is_some() && !whole.is_authenticated() {
            return Err(Narrowing::HoleUnauthenticated);
        }
        self.encode(cx, itr, target, whole);
        if self.buffer.len() > MAX_REPLY_BYTES { Err(Narrowing::TooManyHoles) } else { Ok(()) }
    }

    fn encode(&mut self, cx: &Context<'_>, itr: &Itr, target: Target, outcome: &Outcome) {
        let mut reply = MapReply::new(itr.nonce, outcome.records(itr.form));
        if let Some(first) = reply.records.first_mut() {
            if let Purpose::Group(group) = target.purpose {
                // Only the entry that was asked for is sure to have no more specific one.
                first.eid = group.into();
            } else if let Outcome::Negative(_) = outcome {
                *first = first.or_via(cx.settings.proxy_etrs.as_locators());
            }
        }
        self.buffer.clear();
        match &itr.one_time_key {
            Some(key) => sec::encode_reply(&reply, key, false, &mut self.buffer),
            None => reply.encode(&mut self.buffer),
        }
    }

    /// The resolver signs nothing that it has not authenticated. It sends a negative reply with
    /// the E bit, which leaves it to the ITR to ask without LISP-SEC (RFC 9303 section 6.7).
    fn encode_cant_sign(&mut self, itr: &Itr, target: Target) {
        let eid = match target.purpose {
            Purpose::Group(group) => group.into(),
            _ => lisp_wire::Eid::from(IpEid::new(target.address, itr.form)),
        };
        let mut record = Record::negative(eid, CANT_SIGN_TTL_MINUTES);
        record.action = Action::SEND_MAP_REQUEST;
        self.buffer.clear();
        if let Some(key) = &itr.one_time_key {
            sec::encode_reply(&MapReply::new(itr.nonce, [record]), key, true, &mut self.buffer);
        }
    }
}

/// Whether `mapping` is of a router behind a NAT, and `itr` is one of its RTRs. The Map-Server
/// gives the resolver only the RTRs, and the translated addresses only to an RTR that asks itself.
fn is_rtr_of(itr: &Itr, mapping: &Mapping) -> bool {
    let locators = mapping.locators.as_locators();
    mapping.authentication < Authentication::Locators
        && locators.iter().all(|locator| locator.priority == RTR_PRIORITY)
        && locators.ips().any(|rtr| rtr == itr.route.peer.ip())
}
