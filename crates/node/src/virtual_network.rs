use std::any::Any;
use std::collections::{BTreeMap, BTreeSet};
use std::net::IpAddr;
use std::time::Duration;

use foldhash::HashMap;

use crate::node::{Node, Now, Route, Transport, Via};

/// A message on its way, with its route as the sender gave it.
pub type Packet = (Route, Vec<u8>);

type Fate = Box<dyn FnMut(Route, &mut Vec<u8>) -> Vec<Duration>>;

trait AnyNode: Node + Any {}
impl<N: Node> AnyNode for N {}

/// Nodes that exchange messages on virtual time, in a fixed order.
pub struct VirtualNetwork {
    now: Now,
    nodes: Vec<(Box<dyn AnyNode>, Option<Duration>)>,
    hosts: HashMap<IpAddr, usize>,
    deadlines: BTreeSet<(Duration, usize)>,
    /// By time of arrival, then by order of sending.
    in_flight: BTreeMap<(Duration, u64), Packet>,
    sent: u64,
    /// The route that the opener of each connection used, by the route that its peer sees.
    connections: HashMap<Route, Route>,
    fate: Fate,
    unclaimed: Vec<Packet>,
}

impl VirtualNetwork {
    /// An empty network at `start`, on which every message takes a millisecond.
    pub fn new(start: Now) -> Self {
        Self {
            now: start,
            nodes: Vec::new(),
            hosts: HashMap::default(),
            deadlines: BTreeSet::new(),
            in_flight: BTreeMap::new(),
            sent: 0,
            connections: HashMap::default(),
            fate: Box::new(|_, _| vec![Duration::from_millis(1)]),
            unclaimed: Vec::new(),
        }
    }

    /// The virtual time.
    pub fn now(&self) -> Now {
        self.now
    }

    /// Lets `fate` see and change each message, and give a delay for each copy that arrives.
    pub fn set_fate(&mut self, fate: impl FnMut(Route, &mut Vec<u8>) -> Vec<Duration> + 'static) {
        self.fate = Box::new(fate);
    }

    /// Puts `node` at `addresses`, in place of any node there.
    pub fn add(&mut self, addresses: &[IpAddr], node: impl Node) {
        self.hosts.extend(addresses.iter().map(|&address| (address, self.nodes.len())));
        self.nodes.push((Box::new(node), None));
        self.step(self.nodes.len() - 1, |_, _, _| ());
    }

    /// Calls into the node at `address`, if there is one of type `N`.
    pub fn with<N: Node, R>(
        &mut self,
        address: IpAddr,
        work: impl FnOnce(&mut N, Now, &mut dyn Transport) -> R,
    ) -> Option<R> {
        self.step(*self.hosts.get(&address)?, |node, now, out| {
            Some(work((node as &mut dyn Any).downcast_mut()?, now, out))
        })
    }

    /// Sends a message, as a node or a host outside would.
    pub fn send(&mut self, route: Route, mut message: Vec<u8>) {
        for delay in (self.fate)(route, &mut message) {
            self.sent += 1;
            self.in_flight.insert((self.now.steady + delay, self.sent), (route, message.clone()));
        }
    }

    /// Runs for `duration`, and returns the messages that arrived where there is no node.
    pub fn run_for(&mut self, duration: Duration) -> Vec<Packet> {
        let end = self.now.steady + duration;
        loop {
            let arrival = self.in_flight.first_key_value().map(|(&(at, _), _)| at);
            let deadline = self.deadlines.first().copied();
            let next =
                arrival.into_iter().chain(deadline.map(|(at, _)| at)).fold(end, Duration::min);
            self.now = self.now + next.saturating_sub(self.now.steady);
            if arrival == Some(next) {
                let (_, (route, message)) = self.in_flight.pop_first().expect("it has an arrival");
                self.deliver(route, message);
            } else if let Some((_, index)) = deadline.filter(|&(at, _)| at == next) {
                self.step(index, |node, now, out| node.wake(now, out));
            } else {
                return std::mem::take(&mut self.unclaimed);
            }
        }
    }

    fn deliver(&mut self, sent: Route, message: Vec<u8>) {
        let Some(&index) = self.hosts.get(&sent.peer.ip()) else {
            return self.unclaimed.push((sent, message));
        };
        let mut route = Route::udp(sent.peer, sent.local);
        if sent.via == Via::Accepted || sent.via == Via::Udp {
            route = self.connections.remove(&sent).unwrap_or(route);
        }
        if !matches!(sent.via, Via::Udp | Via::Accepted) {
            // Each exchange gets a port of its own, below the one that queries come from.
            self.sent += 1;
            route.peer.set_port(20_000 + (self.sent % 20_000) as u16);
            route.via = if sent.via == Via::Stub { Via::Udp } else { Via::Accepted };
            self.connections.insert(route, sent);
        }
        self.step(index, |node, now, out| node.receive(now, route, &message, out));
    }

    fn step<R>(
        &mut self,
        index: usize,
        work: impl FnOnce(&mut dyn AnyNode, Now, &mut dyn Transport) -> R,
    ) -> R {
        let mut sent = Vec::new();
        let (node, deadline) = &mut self.nodes[index];
        let result = work(&mut **node, self.now, &mut sent);
        if let Some(old) = std::mem::replace(deadline, node.deadline()) {
            self.deadlines.remove(&(old, index));
        }
        self.deadlines.extend(deadline.map(|at| (at, index)));
        sent.into_iter().for_each(|(route, message)| self.send(route, message));
        result
    }
}
