//! Many nodes on virtual time.

use std::any::Any;
use std::collections::BTreeSet;
use std::net::IpAddr;
use std::time::Duration;

use foldhash::HashMap;

use crate::in_flight::{Arrival, InFlight, Packet};
use crate::node::{Node, Now, Route, Transport};

/// Sees and may change a message, and gives the delay of each copy that arrives.
type Impairment = Box<dyn FnMut(Route, &mut Vec<u8>) -> Vec<Duration>>;

trait AnyNode: Node + Any {}
impl<N: Node> AnyNode for N {}

struct Host {
    node: Box<dyn AnyNode>,
    /// The deadline under which the node stands in `VirtualNetwork::deadlines`.
    deadline: Option<Duration>,
}

/// Nodes that exchange messages on virtual time, in a fixed order.
pub struct VirtualNetwork {
    now: Now,
    hosts: Vec<Host>,
    /// The index in `hosts` of the node at each address.
    addresses: HashMap<IpAddr, usize>,
    deadlines: BTreeSet<(Duration, usize)>,
    in_flight: InFlight,
    impairment: Impairment,
    /// The messages that arrived where there is no node.
    unclaimed: Vec<Packet>,
}

impl VirtualNetwork {
    /// An empty network at `start`, on which every message takes a millisecond.
    pub fn new(start: Now) -> Self {
        Self {
            now: start,
            hosts: Vec::new(),
            addresses: HashMap::default(),
            deadlines: BTreeSet::new(),
            in_flight: InFlight::default(),
            impairment: Box::new(|_, _| vec![Duration::from_millis(1)]),
            unclaimed: Vec::new(),
        }
    }

    /// The virtual time.
    pub fn now(&self) -> Now {
        self.now
    }

    /// Lets `fate` see and change each message, and give a delay for each copy that arrives.
    pub fn set_fate(&mut self, fate: impl FnMut(Route, &mut Vec<u8>) -> Vec<Duration> + 'static) {
        self.impairment = Box::new(fate);
    }

    /// Puts `node` at `addresses`, in place of any node there.
    pub fn add(&mut self, addresses: &[IpAddr], node: impl Node) {
        let index = self.hosts.len();
        self.hosts.push(Host { node: Box::new(node), deadline: None });
        self.addresses.extend(addresses.iter().map(|&address| (address, index)));
        self.update_deadline(index);
    }

    /// Calls into the node at `address`, if there is one of type `N`.
    pub fn with<N: Node, R>(
        &mut self,
        address: IpAddr,
        work: impl FnOnce(&mut N, Now, &mut dyn Transport) -> R,
    ) -> Option<R> {
        self.step(*self.addresses.get(&address)?, |node, now, out| {
            Some(work((node as &mut dyn Any).downcast_mut()?, now, out))
        })
    }

    /// Sends a message, as a node or a host outside would.
    pub fn send(&mut self, route: Route, mut message: Vec<u8>) {
        for delay in (self.impairment)(route, &mut message) {
            self.in_flight.send_at(self.now.steady + delay, route, message.clone());
        }
    }

    /// Runs for `duration`, and returns the messages that arrived where there is no node.
    pub fn run_for(&mut self, duration: Duration) -> Vec<Packet> {
        let end = self.now.steady + duration;
        loop {
            let deadline = self.deadlines.first().copied().filter(|&(at, _)| at <= end);
            let limit = deadline.map_or(end, |(at, _)| at);
            if self.in_flight.next_time().is_some_and(|at| at <= limit)
                && let Some(arrival) = self.in_flight.next_arrival()
            {
                self.advance_to(arrival.at);
                self.deliver(arrival);
            } else if let Some((at, index)) = deadline {
                self.advance_to(at);
                self.step(index, |node, now, out| node.wake(now, out));
            } else {
                self.advance_to(end);
                return std::mem::take(&mut self.unclaimed);
            }
        }
    }

    fn advance_to(&mut self, time: Duration) {
        self.now = self.now + time.saturating_sub(self.now.steady);
    }

    fn deliver(&mut self, Arrival { sent, message, .. }: Arrival) {
        match self.addresses.get(&sent.peer.ip()) {
            Some(&index) => {
                let route = self.in_flight.receiving_route(sent);
                self.step(index, |node, now, out| node.receive(now, route, &message, out));
            }
            None => self.unclaimed.push((sent, message)),
        }
    }

    /// Lets one node work, and sends what it has produced.
    fn step<R>(
        &mut self,
        index: usize,
        work: impl FnOnce(&mut dyn AnyNode, Now, &mut dyn Transport) -> R,
    ) -> R {
        let mut sent = Vec::new();
        let result = work(&mut *self.hosts[index].node, self.now, &mut sent);
        self.update_deadline(index);
        for (route, message) in sent {
            self.send(route, message);
        }
        result
    }

    fn update_deadline(&mut self, index: usize) {
        let host = &mut self.hosts[index];
        if let Some(old) = host.deadline {
            self.deadlines.remove(&(old, index));
        }
        host.deadline = host.node.deadline();
        if let Some(new) = host.deadline {
            self.deadlines.insert((new, index));
        }
    }
}
