//! Delays every message that a node sends, and counts it.

use std::collections::HashMap;
use std::time::{Duration, Instant};

use dns_wire::{Flags, Rtype};
use eid_tree::Origin;
use lisp_tree_daemon::{Links, Route};
use lisp_wire::{CONTROL_PORT, Message, Prefix, Query, ReferralKind};
use parking_lot::Mutex;

use super::stage::{Map, Station};

/// What was sent during one run.
#[derive(Debug, Default)]
pub(super) struct Tally {
    pub(super) messages: u64,
    pub(super) bytes: u64,
    /// The DNS queries, DDT requests and shortcut requests that each server was sent.
    pub(super) queries: HashMap<usize, u64>,
    pub(super) paths: HashMap<Prefix, Path>,
    eid_of_nonce: HashMap<u64, Prefix>,
    /// When the last message arrives.
    quiet_from: Option<Instant>,
}

/// The messages that carried one look-up's question or its answer.
#[derive(Debug, Default)]
pub(super) struct Path {
    pub(super) hops: u64,
    /// The servers that were asked where the address is.
    pub(super) asked: Vec<usize>,
}

/// What a message is to a look-up.
enum Part {
    /// A query to the tree, for an EID or for something else, such as a key.
    Query(Option<Prefix>),
    /// A response, or a request to an ETR.
    Other(Option<Prefix>),
}

pub(super) struct Meter {
    map: Map,
    origin: Origin,
    tally: Mutex<Option<Tally>>,
}

impl Meter {
    pub(super) fn new(map: Map, origin: Origin) -> Self {
        Self { map, origin, tally: Mutex::new(None) }
    }

    /// Starts to delay and to count. Before that, sites register at full speed.
    pub(super) fn begin(&self, eids: &[Prefix]) {
        let paths = eids.iter().map(|&eid| (eid, Path::default())).collect();
        *self.tally.lock() = Some(Tally { paths, ..Tally::default() });
    }

    /// Waits for what is still on its way, so that it does not count for the next run.
    pub(super) async fn end(&self) -> Tally {
        const SETTLE: Duration = Duration::from_millis(20);
        let quiet_from = || self.tally.lock().as_ref().and_then(|tally| tally.quiet_from);
        while let Some(quiet) = quiet_from().filter(|&quiet| Instant::now() < quiet + SETTLE) {
            tokio::time::sleep_until((quiet + SETTLE).into()).await;
        }
        self.tally.lock().take().unwrap_or_default()
    }

    fn dns_part(&self, message: &[u8]) -> Option<Part> {
        let message = dns_wire::Message::parse(message).ok()?;
        let question = message.question.as_ref().filter(|question| question.rtype == Rtype::TXT);
        let eid = question.and_then(|question| self.origin.node(&question.name)?.prefix());
        Some(if message.flags.has(Flags::RESPONSE) { Part::Other(eid) } else { Part::Query(eid) })
    }
}

impl Tally {
    /// Registrations are no part of a look-up.
    fn lisp_part(&mut self, route: Route, message: &[u8]) -> Option<Part> {
        if let Ok(Query { request, ecm, .. }) = Query::decode(message, route.local) {
            let eid = request.eids.first()?.ip()?.address();
            self.eid_of_nonce.insert(request.nonce, eid);
            let is_passed_on = !request.itr_rlocs.contains(&route.local.ip());
            return Some(if ecm.ddt || is_passed_on { Part::Query } else { Part::Other }(Some(
                eid,
            )));
        }
        let eid = |nonce| self.eid_of_nonce.get(&nonce).copied();
        match Message::decode(message).ok()? {
            Message::Reply(reply) => Some(Part::Other(eid(reply.nonce))),
            // An acknowledgement travels beside the request, and holds nothing up.
            Message::Referral(referral) if referral.records.first()?.kind == ReferralKind::Ack => {
                Some(Part::Other(None))
            }
            Message::Referral(referral) => Some(Part::Other(eid(referral.nonce))),
            _ => None,
        }
    }

    fn count(&mut self, part: Part, to: Option<Station>, bytes: usize) {
        self.messages += 1;
        self.bytes += bytes as u64;
        let (Part::Query(eid) | Part::Other(eid)) = part;
        let mut path = eid.and_then(|eid| self.paths.get_mut(&eid));
        path.iter_mut().for_each(|path| path.hops += 1);
        if let (Part::Query(_), Some(Station::Server(server))) = (part, to) {
            *self.queries.entry(server).or_default() += 1;
            path.iter_mut().for_each(|path| path.asked.push(server));
        }
    }
}

impl Links for Meter {
    fn carry(&self, route: Route, message: &[u8]) -> Duration {
        let [from, to] = [route.local, route.peer].map(|end| self.map.station(end.ip()));
        let mut tally = self.tally.lock();
        // An ITR and its resolver count as one place, as in the paper.
        let is_local = (from, to) == (Some(Station::Resolver), Some(Station::Itr));
        let Some(tally) = tally.as_mut().filter(|_| !is_local) else {
            return Duration::ZERO;
        };
        let is_lisp = route.local.port() == CONTROL_PORT || route.peer.port() == CONTROL_PORT;
        let part = if is_lisp { tally.lisp_part(route, message) } else { self.dns_part(message) };
        let Some(part) = part else { return Duration::ZERO };
        tally.count(part, to, message.len());
        let delay = self.map.delay(route.local.ip(), route.peer.ip());
        tally.quiet_from = tally.quiet_from.max(Some(Instant::now() + delay));
        delay
    }
}
