//! The messages on their way across a virtual network.

use std::cmp::{Ordering, Reverse};
use std::collections::BinaryHeap;
use std::time::Duration;

use foldhash::HashMap;

use crate::node::{Route, Via};

/// Exchanges that are not plain datagrams get client ports from here up, below the query ports.
const FIRST_CLIENT_PORT: u16 = 20_000;
const CLIENT_PORTS: u64 = 20_000;

/// A message with its route.
pub type Packet = (Route, Vec<u8>);

/// A message that has reached its peer's address.
#[derive(Debug)]
pub struct Arrival {
    /// When it arrives.
    pub at: Duration,
    /// The number that [`InFlight::send_at`] gave it.
    pub number: u64,
    /// Its route as the sender gave it. [`InFlight::receiving_route`] turns it round.
    pub sent: Route,
    /// Its bytes.
    pub message: Vec<u8>,
}

impl Ord for Arrival {
    fn cmp(&self, other: &Self) -> Ordering {
        (self.at, self.number).cmp(&(other.at, other.number))
    }
}

impl PartialOrd for Arrival {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl PartialEq for Arrival {
    fn eq(&self, other: &Self) -> bool {
        self.cmp(other).is_eq()
    }
}

impl Eq for Arrival {}

/// Messages in the order in which they arrive, and the open exchanges that they belong to.
#[derive(Debug, Default)]
pub struct InFlight {
    queue: BinaryHeap<Reverse<Arrival>>,
    sent: u64,
    /// The route that the client of each open exchange used, by the route that its server sees.
    exchanges: HashMap<Route, Route>,
    opened: u64,
}

impl InFlight {
    /// Sends a message that arrives at `at`, and returns its number. They count up from 0.
    #[inline]
    pub fn send_at(&mut self, at: Duration, route: Route, message: Vec<u8>) -> u64 {
        let number = self.sent;
        self.sent += 1;
        self.queue.push(Reverse(Arrival { at, number, sent: route, message }));
        number
    }

    /// When the next message arrives.
    pub fn next_time(&self) -> Option<Duration> {
        self.queue.peek().map(|next| next.0.at)
    }

    /// Takes the next message to arrive. Of two that arrive together, the one sent first is next.
    #[inline]
    pub fn next_arrival(&mut self) -> Option<Arrival> {
        self.queue.pop().map(|next| next.0)
    }

    /// The route on which a node receives the message that was `sent`. A query that is not a
    /// plain datagram opens an exchange, and the response closes it, so call this once for each.
    #[inline]
    pub fn receiving_route(&mut self, sent: Route) -> Route {
        let mut route = Route::udp(sent.peer, sent.local);
        match sent.via {
            Via::Udp | Via::Accepted if self.exchanges.is_empty() => route,
            Via::Udp | Via::Accepted => self.exchanges.remove(&sent).unwrap_or(route),
            Via::Stub | Via::Tcp | Via::Tls => {
                self.opened += 1;
                route.peer.set_port(FIRST_CLIENT_PORT + (self.opened % CLIENT_PORTS) as u16);
                if sent.via != Via::Stub {
                    route.via = Via::Accepted;
                }
                self.exchanges.insert(route, sent);
                route
            }
        }
    }

    /// Forgets every message and open exchange, and numbers messages from 0 again.
    pub fn clear(&mut self) {
        self.queue.clear();
        self.exchanges.clear();
        self.sent = 0;
    }
}
