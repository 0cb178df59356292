//! Map-Requests that the resolver sends in its own name.

use std::net::{IpAddr, SocketAddr};
use std::time::Duration;

use foldhash::HashMap;
use lisp_tree_node::Route;
use lisp_wire::sec::{self, Agreement, OneTimeKey};
use lisp_wire::{CONTROL_PORT, Eid, MapReply, MapRequest, Query};
use rand::RngExt;

use crate::context::Context;
use crate::report::trace::Event;

/// How a request is encapsulated.
#[derive(Clone, Copy)]
pub(crate) enum Encapsulation<'a> {
    Plain,
    /// With the D bit, which asks for a Map-Referral (RFC 8111 section 5).
    Ddt,
    /// With the S bit, and this one-time key wrapped for the Map-Server (RFC 9303).
    LispSec(&'a OneTimeKey, &'a Agreement),
}

/// A Map-Request that has been sent.
#[derive(Clone, Copy)]
pub(crate) struct SentRequest {
    pub(crate) nonce: u64,
    pub(crate) peer: IpAddr,
    pub(crate) at: Duration,
}

impl SentRequest {
    /// The trace event for the end of this request, with or without a reply.
    pub(crate) fn event(self, now: Duration, reply: Option<&MapReply<'_>>) -> Event {
        let records = reply.map(|reply| {
            reply.records.iter().filter_map(|record| Some(record.eid.ip()?.network())).collect()
        });
        Event::Request { etr: self.peer, round_trip: now - self.at, records }
    }
}

/// The requests in flight. Only its nonce ties a reply to one, as an ETR may reply from any address.
#[derive(Default)]
pub(crate) struct Requests {
    /// The ID that the sender gave with each request, by the request's nonce.
    owners: HashMap<u64, usize>,
    buffer: Vec<u8>,
}

impl Requests {
    /// Asks `peer` for `eid`. A request that cannot leave gives `None`, and counts as lost.
    pub(crate) fn send(
        &mut self,
        cx: &mut Context<'_>,
        owner: usize,
        eid: Eid<'_>,
        peer: IpAddr,
        encapsulation: Encapsulation<'_>,
    ) -> Option<SentRequest> {
        let source = cx.settings.sources.toward(peer)?;
        let local = SocketAddr::new(source, cx.out.map_request_port(source)?);
        let request = MapRequest::new(cx.random.random(), source, eid);
        let buffer = &mut self.buffer;
        buffer.clear();
        match encapsulation {
            Encapsulation::Plain => request.encapsulate(local, Query::MAX_HOPS, buffer),
            Encapsulation::Ddt => request.encapsulate_for_ddt(local, Query::MAX_HOPS, buffer),
            Encapsulation::LispSec(key, agreement) => {
                sec::resolver::encode_request(
                    &request,
                    local,
                    Query::MAX_HOPS,
                    key,
                    agreement,
                    buffer,
                );
            }
        }
        cx.out.send(Route::udp(local, SocketAddr::new(peer, CONTROL_PORT)), buffer);
        cx.counters.etr_requests += 1;
        self.owners.insert(request.nonce, owner);
        Some(SentRequest { nonce: request.nonce, peer, at: cx.now.steady })
    }

    pub(crate) fn owner(&self, nonce: u64) -> Option<usize> {
        self.owners.get(&nonce).copied()
    }

    /// Stops waiting for the replies to `requests`.
    pub(crate) fn forget(&mut self, requests: &[SentRequest]) {
        for request in requests {
            self.forget_nonce(request.nonce);
        }
    }

    pub(crate) fn forget_nonce(&mut self, nonce: u64) {
        self.owners.remove(&nonce);
    }
}
