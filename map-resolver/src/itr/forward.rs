//! Requests that go on to a Map-Server as they are: subscriptions (RFC 9437) and the shortcut.

use std::net::{IpAddr, SocketAddr};
use std::time::Duration;

use foldhash::fast::RandomState;
use lisp_tree_node::Route;
use lisp_wire::sec::PublicKey;
use lisp_wire::sec::resolver::Subscriber;
use lisp_wire::{CONTROL_PORT, Eid, Prefix, Query};
use lru::LruCache;

use crate::context::Context;
use crate::drops::RequestDrop;
use crate::itr::request::{Itr, ItrRequest};
use crate::lisp::agreements::Agreements;

/// ITRs ask again after a second or two.
const REPEAT_WITHIN: Duration = Duration::from_secs(3);
const REMEMBERED_REQUESTS: usize = 65_536;
const LONGEST_REQUEST: usize = 1500;

/// A request to subscribe or unsubscribe, waiting to learn its Map-Server.
pub(crate) struct Subscription {
    ecm: Vec<u8>,
    repeats: u8,
    /// Who gets a plain reply if the tree names no Map-Server. To unsubscribe, an ITR names nobody.
    itr: Option<Itr>,
    sender: SocketAddr,
    /// The subscription's key, if the request uses LISP-SEC.
    subscriber: Option<Subscriber>,
}

impl Subscription {
    pub(crate) fn itr(&self) -> Option<&Itr> {
        self.itr.as_ref()
    }

    pub(crate) fn sender(&self) -> SocketAddr {
        self.sender
    }
}

struct LastRequest {
    at: Duration,
    repeats: u8,
}

/// Passes requests on. The resolver never sees their replies, so it remembers the requests: a
/// repeat is its only sign that one was lost.
pub(crate) struct Forwarder {
    /// By the address asked for, and the ITR.
    recent: LruCache<(Prefix, IpAddr), LastRequest, RandomState>,
    agreements: Agreements,
    buffer: Vec<u8>,
}

impl Default for Forwarder {
    fn default() -> Self {
        Self {
            recent: LruCache::unbounded_with_hasher(RandomState::default()),
            agreements: Agreements::default(),
            buffer: Vec::new(),
        }
    }
}

impl Forwarder {
    /// Prepares the part of `request` that is about `eid`, at `address`, to be passed on later.
    pub(crate) fn subscription(
        &mut self,
        now: Duration,
        request: &ItrRequest<'_>,
        eid: Eid<'_>,
        address: Prefix,
    ) -> Result<Subscription, RequestDrop> {
        let mut ecm = Vec::new();
        encapsulate(request.query(), eid, &mut ecm)?;
        let itr = request.itr(eid);
        let repeats = itr.as_ref().map_or(0, |itr| self.count_repeats(now, address, itr));
        Ok(Subscription {
            ecm,
            repeats,
            itr,
            sender: request.sender(),
            subscriber: request.subscriber(),
        })
    }

    /// Hands a subscription to the Map-Server that has these `replicas`, of which there is at
    /// least one. One that uses LISP-SEC has its key wrapped under `wrapping_key`.
    pub(crate) fn forward(
        &mut self,
        cx: &mut Context<'_>,
        subscription: &Subscription,
        replicas: &[IpAddr],
        wrapping_key: Option<&PublicKey>,
    ) -> Result<(), RequestDrop> {
        let mut ecm = &subscription.ecm;
        if let Some(subscriber) = &subscription.subscriber {
            let agreement = wrapping_key.and_then(|key| self.agreements.with(key, cx.random));
            let agreement = agreement.ok_or(RequestDrop::CannotForward)?;
            let query = Query::decode(ecm, subscription.sender).map_err(RequestDrop::Malformed)?;
            self.buffer.clear();
            subscriber.encode_request(&query.ecm, agreement, &mut self.buffer);
            ecm = &self.buffer;
        }
        if subscription.itr.is_some() {
            // One replica holds a subscription: the first, so that a renewal finds it there, or
            // the next if the ITR has had to repeat its request.
            send(cx, replicas[usize::from(subscription.repeats) % replicas.len()], ecm);
        } else {
            for &replica in replicas {
                send(cx, replica, ecm);
            }
        }
        cx.counters.subscriptions += 1;
        Ok(())
    }

    /// Passes the part of `request` that is about `eid` to `map_server`. Tells whether that
    /// should be enough, which it is not if the ITR has just asked the same.
    pub(crate) fn shortcut(
        &mut self,
        cx: &mut Context<'_>,
        request: &ItrRequest<'_>,
        eid: Eid<'_>,
        map_server: IpAddr,
    ) -> bool {
        let Some((address, itr)) = eid.address().zip(request.itr(eid)) else { return false };
        if encapsulate(request.query(), eid, &mut self.buffer).is_err() {
            return false;
        }
        send(cx, map_server, &self.buffer);
        cx.counters.shortcuts += 1;
        self.count_repeats(cx.now.steady, address, &itr) == 0
    }

    /// Notes a request, and tells how many like it came just before.
    fn count_repeats(&mut self, now: Duration, address: Prefix, itr: &Itr) -> u8 {
        let key = (address, itr.route.peer.ip());
        let repeats = match self.recent.peek(&key) {
            Some(last) if now < last.at + REPEAT_WITHIN => last.repeats % 64 + 1,
            _ => 0,
        };
        self.recent.put(key, LastRequest { at: now, repeats });
        if self.recent.len() > REMEMBERED_REQUESTS {
            self.recent.pop_lru();
        }
        repeats
    }
}

/// Writes to `out` the ECM that passes `query` on, for `eid` alone.
fn encapsulate(query: &Query<'_>, eid: Eid<'_>, out: &mut Vec<u8>) -> Result<(), RequestDrop> {
    let mut single = Vec::new();
    let ecm = query.onward().filter(|ecm| ecm.payload.len() <= LONGEST_REQUEST);
    let mut ecm = ecm.ok_or(RequestDrop::CannotForward)?;
    if query.request.eids.len() > 1 {
        let mut request = query.request.clone();
        request.eids.retain(|other| other.address() == eid.address());
        request.eids.truncate(1);
        request.encode(&mut single);
        ecm.payload = &single;
    }
    out.clear();
    ecm.encode(out);
    Ok(())
}

fn send(cx: &mut Context<'_>, map_server: IpAddr, ecm: &[u8]) {
    if let Some(source) = cx.settings.sources.toward(map_server) {
        let local = SocketAddr::new(source, CONTROL_PORT);
        cx.out.send(Route::udp(local, SocketAddr::new(map_server, CONTROL_PORT)), ecm);
    }
}
