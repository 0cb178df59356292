//! The messages of one look-up on their way.

use std::net::{IpAddr, Ipv4Addr};

use lisp_tree_daemon::{Route, Transport, Via};

use crate::Nanos;

const FIRST_REPLICA: u32 = 3;
const FIRST_ETR: u32 = 1 << 22;
const QUERY_PORT: u16 = 49152;

/// Who has an address. All are on loopback, where the product applies no rate limit.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Host {
    Itr,
    Resolver,
    Replica(usize),
    Etr(usize),
}

impl Host {
    /// How many replicas, or sites, there are addresses for.
    pub(super) const MOST: usize = (FIRST_ETR - FIRST_REPLICA) as usize;

    pub(super) fn address(self) -> IpAddr {
        let number = match self {
            Self::Itr => 1,
            Self::Resolver => 2,
            Self::Replica(replica) => FIRST_REPLICA + replica as u32,
            Self::Etr(site) => FIRST_ETR + site as u32,
        };
        Ipv4Addr::from_bits(127 << 24 | number).into()
    }

    pub(super) fn at(address: IpAddr) -> Self {
        let IpAddr::V4(address) = address else { return Self::Itr };
        match address.to_bits() & 0xff_ffff {
            0..=1 => Self::Itr,
            2 => Self::Resolver,
            number @ FIRST_REPLICA..FIRST_ETR => Self::Replica((number - FIRST_REPLICA) as usize),
            number => Self::Etr((number - FIRST_ETR) as usize),
        }
    }
}

/// How far a chain of messages has come since the ITR's request.
#[derive(Clone, Copy, Default)]
pub(super) struct Progress {
    pub(super) elapsed: Nanos,
    pub(super) hops: u32,
}

/// A message, with its route as the receiver sees it.
pub(super) struct Delivery {
    pub(super) progress: Progress,
    pub(super) route: Route,
    pub(super) message: Vec<u8>,
}

#[derive(Default)]
pub(super) struct Wire {
    /// What a node has just sent.
    sent: Vec<(Route, Vec<u8>)>,
    in_flight: Vec<Delivery>,
    /// For each exchange that is no plain datagram, its route at the server and at the client.
    exchanges: Vec<(Route, Route)>,
}

impl Transport for Wire {
    fn send(&mut self, route: Route, message: &[u8]) {
        self.sent.push((route, message.to_vec()));
    }

    fn query_port(&mut self, _: IpAddr) -> Option<u16> {
        Some(QUERY_PORT)
    }
}

impl Wire {
    /// Sets off what was sent at `start`, and gives the next message to arrive.
    pub(super) fn next(
        &mut self,
        start: Progress,
        one_way: impl Fn(Host, Host) -> Nanos,
    ) -> Option<Delivery> {
        for (sent, message) in self.sent.drain(..) {
            let (from, to) = (Host::at(sent.local.ip()), Host::at(sent.peer.ip()));
            let trips = match (from, to) {
                (Host::Itr, Host::Resolver) | (Host::Resolver, Host::Itr) => 0,
                _ if sent.via == Via::Tcp => 3, // after the handshake
                _ => 1,
            };
            let elapsed = start.elapsed + u64::from(trips) * one_way(from, to);
            let route = arriving(sent, &mut self.exchanges);
            let progress = Progress { elapsed, hops: start.hops + trips };
            self.in_flight.push(Delivery { progress, route, message });
        }
        let first = (0..self.in_flight.len()).min_by_key(|&at| self.in_flight[at].progress.elapsed);
        if first.is_none() {
            self.exchanges.clear();
        }
        first.map(|at| self.in_flight.remove(at))
    }
}

fn arriving(sent: Route, exchanges: &mut Vec<(Route, Route)>) -> Route {
    let mut route = Route::udp(sent.peer, sent.local);
    if matches!(sent.via, Via::Udp | Via::Accepted) {
        return exchanges.iter().find(|it| it.0 == sent).map_or(route, |it| it.1);
    }
    route.peer.set_port(QUERY_PORT / 2 + exchanges.len() as u16);
    route.via = if sent.via == Via::Stub { Via::Udp } else { Via::Accepted };
    exchanges.push((route, sent));
    route
}
