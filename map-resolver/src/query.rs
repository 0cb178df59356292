//! One DNS query on the wire, and matching its response.

use std::net::{IpAddr, SocketAddr};
use std::time::Duration;

use dns_wire::{Flags, Message, Writer};
use lisp_tree_daemon::{Route, Via};
use rand::RngExt;

use crate::fetch::Fetch;
use crate::resolver::{Resolver, Turn};
use crate::{Event, Response};

/// An exchange that a carrier makes has no local port, and fails with an empty message. Its ID
/// stands in for the port, in the ephemeral range; on the wire the carrier uses one of its own.
const CARRIED: u16 = 0x8000;

#[derive(Clone, Copy, Debug)]
pub(crate) struct Sent {
    pub(crate) route: Route,
    id: u16,
    pub(crate) at: Duration,
}

impl Sent {
    pub(crate) fn server(&self) -> IpAddr {
        self.route.peer.ip()
    }
}

impl Fetch {
    /// Adds the end of `query` to the trace.
    pub(crate) fn record(
        &self,
        now: Duration,
        query: Sent,
        round_trip: Duration,
        response: impl FnOnce() -> Response,
    ) {
        self.effort.record(now, || Event::Query {
            server: query.route.peer,
            zone: self.visit.zone,
            name: self.question.name.clone(),
            rtype: self.question.rtype,
            round_trip,
            response: response(),
        });
    }
}

impl Resolver {
    /// Sends a fetch's question to `server`. A query that cannot leave counts as lost.
    pub(crate) fn send_query(
        &mut self,
        turn: &mut Turn<'_>,
        index: usize,
        server: IpAddr,
        via: Via,
    ) -> Option<()> {
        let (settings, fetch) = (&self.settings, &mut self.fetches[index]);
        let source = settings.source(fetch.visit.zone, server)?;
        let mark = if via == Via::Udp { 0 } else { CARRIED };
        let mut ids = (0..16).map(|_| self.random.random::<u16>() | mark);
        let id = ids.find(|&id| !self.queries.contains_key(&(server, id)))?;
        let port = if via == Via::Udp { turn.out.query_port(source)? } else { id };
        let peer = settings.endpoint(fetch.visit.zone, server);
        let route = Route { local: SocketAddr::new(source, port), peer, via };

        // An upstream must pass on what it finds bogus, so that we can name the cause.
        let flags = Flags::RECURSION_DESIRED | Flags::CHECKING_DISABLED.when(settings.validates());
        let flags = flags.when(settings.is_recursive());
        Writer::query(&mut self.buffer, id, flags, &fetch.question, settings.validates());
        turn.out.send(route, &self.buffer);
        self.counts.queries += 1;
        fetch.sent.push(Sent { route, id, at: turn.now.steady });
        self.queries.insert((server, id), index);
        Some(())
    }

    pub(crate) fn forget_queries(&mut self, index: usize) {
        while let Some(query) = self.fetches[index].sent.pop() {
            self.queries.remove(&(query.server(), query.id));
        }
    }

    /// Takes `bytes` as the response to a query, and tells whether they were one.
    pub(crate) fn take_response(
        &mut self,
        turn: &mut Turn<'_>,
        route: Route,
        bytes: &[u8],
    ) -> Option<()> {
        let id = match route.via {
            Via::Udp => u16::from_be_bytes(*bytes.first_chunk()?),
            _ => route.local.port(),
        };
        let index = *self.queries.get(&(route.peer.ip(), id))?;
        let fetch = &mut self.fetches[index];
        let position = fetch.sent.iter().position(|sent| sent.id == id && sent.route == route)?;
        let awaited = position + 1 == fetch.sent.len();
        if let Some(statement) = self.caches.recall(turn.now, fetch, bytes) {
            if let Some(query) = self.close_query(index, position) {
                self.recalled(turn, index, query, statement, bytes);
            }
            return Some(());
        }
        let parsed = Message::parse(bytes);
        let response = parsed.as_ref().ok().filter(|it| it.responds_to(id, &fetch.question));
        // Anyone can send a datagram, so a wrong one must not end the wait for the right one.
        if response.is_none() && route.via == Via::Udp {
            return None;
        }
        match (self.close_query(index, position), response) {
            (Some(query), Some(response)) => self.responded(turn, index, query, response),
            (Some(query), None) if awaited => self.unanswered(turn, index, Some(query)),
            _ => {}
        }
        Some(())
    }

    /// Stops waiting for one of a fetch's queries. Returns it, unless another's response is parked.
    fn close_query(&mut self, index: usize, position: usize) -> Option<Sent> {
        let fetch = &mut self.fetches[index];
        let query = fetch.sent.remove(position);
        self.queries.remove(&(query.server(), query.id));
        fetch.parked.is_none().then_some(query)
    }
}
