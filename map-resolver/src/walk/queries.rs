//! DNS queries on the wire.

use std::net::{IpAddr, SocketAddr};
use std::time::Duration;

use dns_wire::{Cookie, Flags, Question, Writer};
use eid_tree::Node;
use foldhash::HashMap;
use lisp_tree_node::{Route, Via};
use rand::RngExt;

use crate::context::Context;
use crate::dns::cookies::Cookies;
use crate::drops::ResponseDrop;

/// An exchange over a connection has no local port that the resolver knows, and fails with an
/// empty message, which has no ID. So its route has the ID in place of the port. This bit keeps
/// that number in the range of ephemeral ports.
const EPHEMERAL: u16 = 0x8000;

/// A query that has been sent.
#[derive(Clone, Copy, Debug)]
pub(super) struct SentQuery {
    pub(super) route: Route,
    pub(super) id: u16,
    pub(super) at: Duration,
    pub(super) had_server_cookie: bool,
}

impl SentQuery {
    pub(super) fn server(&self) -> IpAddr {
        self.route.peer.ip()
    }
}

/// Whom a query goes to, and how.
#[derive(Clone, Copy)]
pub(super) struct Destination {
    pub(super) zone: Node,
    pub(super) server: IpAddr,
    pub(super) via: Via,
    pub(super) recursion_desired: bool,
}

/// The queries in flight.
#[derive(Default)]
pub(super) struct Queries {
    /// The walk behind each query, by server and ID.
    walks: HashMap<(IpAddr, u16), usize>,
    cookies: Cookies,
    buffer: Vec<u8>,
}

impl Queries {
    /// Sends `question`. A query that cannot leave gives `None`, and counts as lost.
    pub(super) fn send(
        &mut self,
        cx: &mut Context<'_>,
        walk: usize,
        question: &Question,
        Destination { zone, server, via, recursion_desired }: Destination,
    ) -> Option<SentQuery> {
        let settings = cx.settings;
        let source = settings.source(zone, server)?;
        let fixed_bits = if via == Via::Udp { 0 } else { EPHEMERAL };
        let mut ids = (0..16).map(|_| cx.random.random::<u16>() | fixed_bits);
        let id = ids.find(|&id| !self.walks.contains_key(&(server, id)))?;
        let port = if via == Via::Udp { cx.out.query_port(source)? } else { id };
        let local = SocketAddr::new(source, port);
        let route = Route { local, peer: settings.endpoint(zone, server), via };

        // With CD an upstream passes on what it finds bogus, so that the cause can be named here.
        let flags = Flags::RECURSION_DESIRED | Flags::CHECKING_DISABLED.when(settings.validates());
        let flags = flags.when(recursion_desired);
        let cookie = if via == Via::Udp { self.cookies.for_query(server, cx.random) } else { None };
        let had_server_cookie = cookie.is_some_and(|cookie| !cookie.server.is_empty());
        Writer::request(&mut self.buffer, id, flags, question, Some(settings.validates()))
            .finish_with_cookie(usize::MAX, cookie);
        cx.out.send(route, &self.buffer);
        cx.counters.queries += 1;
        self.walks.insert((server, id), walk);
        Some(SentQuery { route, id, at: cx.now.steady, had_server_cookie })
    }

    /// The walk and the ID of the query that `message` may be the response to.
    pub(super) fn find(&self, route: Route, message: &[u8]) -> Option<(usize, u16)> {
        let id = match route.via {
            Via::Udp => u16::from_be_bytes(*message.first_chunk()?),
            _ => route.local.port(),
        };
        Some((*self.walks.get(&(route.peer.ip(), id))?, id))
    }

    /// Checks and keeps the `cookie` of a response that came along `route`.
    pub(super) fn take_cookie(
        &mut self,
        route: Route,
        cookie: Option<Cookie<'_>>,
    ) -> Result<(), ResponseDrop> {
        match cookie {
            Some(cookie) if route.via == Via::Udp => {
                self.cookies.on_response(route.peer.ip(), cookie)
            }
            _ => Ok(()),
        }
    }

    pub(super) fn forget(&mut self, query: &SentQuery) {
        self.walks.remove(&(query.server(), query.id));
    }
}
