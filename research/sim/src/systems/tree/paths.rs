//! The delay and the hops of one look-up's messages, on the virtual network's queue.

use std::time::Duration;

use lisp_tree_node::{Arrival, InFlight, Packet, Via};

use super::host::Host;
use super::layout::Layout;
use crate::latency::Place;
use crate::time::{Nanos, nanos};
use crate::world::World;

/// How far a chain of messages has come since the ITR's request.
#[derive(Clone, Copy, Default)]
pub(super) struct Progress {
    pub(super) elapsed: Nanos,
    pub(super) hops: u32,
}

/// The messages in flight, each delayed by the distance between its two hosts.
pub(super) struct Paths<'a> {
    world: &'a World,
    layout: &'a Layout,
    in_flight: InFlight,
    /// For each message of this look-up, by its number, the hops that it will have come.
    hops: Vec<u32>,
}

impl<'a> Paths<'a> {
    pub(super) fn new(world: &'a World, layout: &'a Layout) -> Self {
        Self { world, layout, in_flight: InFlight::default(), hops: Vec::new() }
    }

    /// Sends a message from a host that the look-up has reached at `start`.
    pub(super) fn send(&mut self, start: Progress, (route, message): Packet) {
        let from = Host::at(route.local.ip());
        let to = Host::at(route.peer.ip());
        let trips = match (from, to) {
            // As in the paper, the ITR and its resolver count as one place.
            (Host::Itr, Host::Resolver) | (Host::Resolver, Host::Itr) => 0,
            // The handshake takes two trips before the query leaves.
            _ if route.via == Via::Tcp => 3,
            _ => 1,
        };
        let one_way = self.world.latency.one_way(self.place(from), self.place(to));
        let arrival = Duration::from_nanos(start.elapsed + u64::from(trips) * one_way);
        self.in_flight.send_at(arrival, route, message);
        self.hops.push(start.hops + trips);
    }

    /// The next message to arrive, with its route as the receiver sees it.
    pub(super) fn next_arrival(&mut self) -> Option<(Progress, Packet)> {
        let Some(Arrival { at, number, sent, message }) = self.in_flight.next_arrival() else {
            // The look-up is over. The next one numbers its messages from 0 again.
            self.in_flight.clear();
            self.hops.clear();
            return None;
        };
        let route = self.in_flight.receiving_route(sent);
        let hops = self.hops[number as usize];
        Some((Progress { elapsed: nanos(at), hops }, (route, message)))
    }

    fn place(&self, host: Host) -> Place {
        match host {
            Host::Itr | Host::Resolver => self.world.itr(),
            Host::Replica(replica) => self.layout.replicas[replica].1,
            Host::Etr(site) => self.world.sites[site].place,
        }
    }
}
