//! Delays every message that a node sends, counts it, and may lose it.

use std::collections::HashMap;
use std::net::IpAddr;
use std::time::{Duration, Instant};

use dns_wire::{Flags, Rtype};
use eid_tree::Origin;
use lisp_tree_daemon::Links;
use lisp_tree_node::Route;
use lisp_wire::{CONTROL_PORT, Message, Prefix, Query, ReferralKind};
use parking_lot::Mutex;

use super::options::Options;
use super::outages::Outages;
use super::testbed::{Host, Topology};

/// How long nothing must be sent before a run counts as over.
const SETTLE: Duration = Duration::from_millis(20);
/// The same where messages are lost: longer than a node waits before it sends one again.
const SETTLE_AFTER_LOSS: Duration = Duration::from_millis(2200);

/// What was sent during one run.
#[derive(Debug, Default)]
pub(super) struct Counts {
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

/// A message's role in a look-up, with the EID that is looked up if the message has one.
enum MessageRole {
    /// A query to the tree, for an EID or for something else, such as a key.
    Query(Option<Prefix>),
    /// A response, or a request to an ETR.
    Other(Option<Prefix>),
}

pub(super) struct Meter {
    topology: Topology,
    origin: Origin,
    counts: Mutex<Option<Counts>>,
    outages: Mutex<Outages>,
    settle: Duration,
}

impl Meter {
    pub(super) fn new(topology: Topology, origin: Origin, options: &Options) -> Self {
        let outages = Mutex::new(Outages::new(options.faults.loss, options.seed));
        let settle = if options.faults.drop_messages() { SETTLE_AFTER_LOSS } else { SETTLE };
        Self { topology, origin, counts: Mutex::new(None), outages, settle }
    }

    /// In later runs, nothing reaches or leaves `addresses`.
    pub(super) fn kill(&self, addresses: &[IpAddr]) {
        self.outages.lock().kill(addresses);
    }

    /// An ITR and its resolver count as one place, as in the paper.
    fn is_local(&self, route: Route) -> bool {
        let ends = [route.local, route.peer].map(|end| self.topology.host(end.ip()));
        ends == [Some(Host::Resolver), Some(Host::Itr)]
    }

    /// Starts to delay and to count. Before that, sites register at full speed.
    pub(super) fn begin(&self, eids: &[Prefix]) {
        let paths = eids.iter().map(|&eid| (eid, Path::default())).collect();
        *self.counts.lock() = Some(Counts { paths, ..Counts::default() });
    }

    /// Waits for the messages in flight, so that their replies do not count for the next run.
    pub(super) async fn end(&self) -> Counts {
        let quiet_from = || self.counts.lock().as_ref().and_then(|counts| counts.quiet_from);
        while let Some(quiet) = quiet_from().filter(|&quiet| Instant::now() < quiet + self.settle) {
            tokio::time::sleep_until((quiet + self.settle).into()).await;
        }
        self.counts.lock().take().unwrap_or_default()
    }

    fn dns_role(&self, message: &[u8]) -> Option<MessageRole> {
        let message = dns_wire::Message::parse(message).ok()?;
        let question = message.question.as_ref().filter(|question| question.rtype == Rtype::TXT);
        let eid = question.and_then(|question| self.origin.node(&question.name)?.prefix());
        Some(if message.flags.has(Flags::RESPONSE) {
            MessageRole::Other(eid)
        } else {
            MessageRole::Query(eid)
        })
    }
}

impl Counts {
    /// Gives `None` for registrations, which are no part of a look-up.
    fn lisp_role(&mut self, route: Route, message: &[u8]) -> Option<MessageRole> {
        if let Ok(Query { request, ecm, .. }) = Query::decode(message, route.local) {
            let eid = request.eids.first()?.ip()?.address();
            self.eid_of_nonce.insert(request.nonce, eid);
            let is_passed_on = !request.itr_rlocs.contains(&route.local.ip());
            let is_query = ecm.ddt || is_passed_on;
            return Some(if is_query {
                MessageRole::Query(Some(eid))
            } else {
                MessageRole::Other(Some(eid))
            });
        }
        let eid = |nonce| self.eid_of_nonce.get(&nonce).copied();
        match Message::decode(message).ok()? {
            Message::Reply(reply) => Some(MessageRole::Other(eid(reply.nonce))),
            // An MS-ACK is no hop: the request goes on to the ETR without waiting for it.
            Message::Referral(referral) if referral.records.first()?.kind == ReferralKind::Ack => {
                Some(MessageRole::Other(None))
            }
            Message::Referral(referral) => Some(MessageRole::Other(eid(referral.nonce))),
            _ => None,
        }
    }

    fn count(&mut self, role: MessageRole, to: Option<Host>, bytes: usize) {
        self.messages += 1;
        self.bytes += bytes as u64;
        let (MessageRole::Query(eid) | MessageRole::Other(eid)) = role;
        let mut path = eid.and_then(|eid| self.paths.get_mut(&eid));
        if let Some(path) = &mut path {
            path.hops += 1;
        }
        if let (MessageRole::Query(_), Some(Host::Server(server))) = (role, to) {
            *self.queries.entry(server).or_default() += 1;
            if let Some(path) = path {
                path.asked.push(server);
            }
        }
    }
}

impl Links for Meter {
    fn carry(&self, route: Route, message: &[u8]) -> Duration {
        let mut counts = self.counts.lock();
        let Some(counts) = counts.as_mut().filter(|_| !self.is_local(route)) else {
            return Duration::ZERO;
        };
        let is_lisp = route.local.port() == CONTROL_PORT || route.peer.port() == CONTROL_PORT;
        let role = if is_lisp { counts.lisp_role(route, message) } else { self.dns_role(message) };
        let Some(role) = role else { return Duration::ZERO };
        counts.count(role, self.topology.host(route.peer.ip()), message.len());
        let delay = self.topology.delay(route.local.ip(), route.peer.ip());
        counts.quiet_from = counts.quiet_from.max(Some(Instant::now() + delay));
        delay
    }

    fn loses(&self, route: Route) -> bool {
        let is_running = self.counts.lock().is_some();
        is_running && !self.is_local(route) && self.outages.lock().loses(route)
    }
}
