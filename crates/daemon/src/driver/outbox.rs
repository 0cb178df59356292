//! The [`Transport`] of a node on real sockets.

use std::net::{IpAddr, SocketAddr};
use std::ops::Range;
use std::sync::{Arc, Weak};
use std::time::Duration;

use foldhash::HashMap;
use lisp_tree_node::{Route, Transport, Via};
use smallvec::SmallVec;
use tokio::sync::{oneshot, watch};
use tokio::time::{sleep, timeout};

use super::dropped::Dropped;
use super::network::Network;
use super::query_ports::{PORT_IN_USE, QueryPorts};
use super::reader::Inbox;
use super::tasks::Tasks;
use crate::batch::{self, BATCH, Socket};

/// How long a port waits for replies after its last query, and a connection for its response.
const REPLY_WAIT: Duration = Duration::from_secs(6);
const PORT_LIFETIME: Duration = PORT_IN_USE.saturating_add(REPLY_WAIT);
/// The most connections, query ports and delayed datagrams that one node has at a time.
const MAX_TASKS: usize = 8192;

/// Collects the datagrams that a node sends during one batch, and starts a task for each other
/// message.
pub(super) struct Outbox {
    network: Arc<Network>,
    tasks: Tasks,
    /// The time of the batch.
    now: Duration,
    dns_ports: QueryPorts,
    map_request_ports: QueryPorts,
    /// The datagrams of the batch, each with its place in `bytes`.
    datagrams: Vec<(Route, Range<usize>)>,
    bytes: Vec<u8>,
    /// Each accepted connection that waits for the node's response.
    accepted: HashMap<Route, oneshot::Sender<Vec<u8>>>,
    /// Closes when the tasks that were made for messages have all started.
    backlog: Option<watch::Sender<()>>,
}

/// How a message that has a task of its own leaves.
enum Exit {
    Socket(Arc<Socket>),
    Accepted(oneshot::Sender<Vec<u8>>),
    /// Through the DNS client, whose response goes to this inbox.
    Exchange(Weak<dyn Inbox>),
}

impl Outbox {
    pub(super) fn new(inbox: Weak<dyn Inbox>, network: Network) -> Self {
        Self {
            network: Arc::new(network),
            tasks: Tasks::new(inbox),
            now: Duration::ZERO,
            dns_ports: QueryPorts::default(),
            map_request_ports: QueryPorts::default(),
            datagrams: Vec::new(),
            bytes: Vec::new(),
            accepted: HashMap::default(),
            backlog: None,
        }
    }

    pub(super) fn tasks(&mut self) -> &mut Tasks {
        &mut self.tasks
    }

    pub(super) fn listen(&mut self, local: SocketAddr, socket: Socket) {
        self.tasks.listen(&self.network, local, socket);
    }

    pub(super) fn take_backlog(&mut self) -> Option<watch::Sender<()>> {
        self.backlog.take()
    }

    /// Gives the next message that the node sends on the accepted connection `route`.
    pub(super) fn await_response(&mut self, route: Route) -> oneshot::Receiver<Vec<u8>> {
        let (sender, response) = oneshot::channel();
        self.accepted.insert(route, sender);
        response
    }

    /// Forgets the connection `route`, unless something still waits on it.
    pub(super) fn forget_if_closed(&mut self, route: Route) {
        if self.accepted.get(&route).is_some_and(oneshot::Sender::is_closed) {
            self.accepted.remove(&route);
        }
    }

    pub(super) fn begin_batch(&mut self, now: Duration) {
        self.now = now;
    }

    /// Sends the datagrams of the batch, each socket's in as few calls as possible.
    pub(super) fn end_batch(&mut self) {
        self.datagrams.sort_unstable_by_key(|(route, bytes)| (route.local.port(), bytes.start));
        for group in self.datagrams.chunk_by(|a, b| a.0.local == b.0.local) {
            let Some(socket) = self.tasks.socket(group[0].0.local) else {
                for (route, _) in group {
                    Dropped::NoSocket(route.local).record(&self.network, route.peer);
                }
                continue;
            };
            for chunk in group.chunks(BATCH) {
                let chunk = chunk.iter().map(|(route, at)| (route.peer, &self.bytes[at.clone()]));
                send_datagrams(&self.network, &socket, &chunk.collect::<SmallVec<[_; BATCH]>>());
            }
        }
        self.datagrams.clear();
        self.bytes.clear();
        self.dns_ports.end_batch();
        self.map_request_ports.end_batch();
    }

    fn send_by_task(
        &mut self,
        delay: Duration,
        route: Route,
        message: &[u8],
    ) -> Result<(), Dropped> {
        if self.tasks.count() >= MAX_TASKS {
            return Err(Dropped::TooManyExchanges);
        }
        let exit = match route.via {
            Via::Udp => {
                Exit::Socket(self.tasks.socket(route.local).ok_or(Dropped::NoSocket(route.local))?)
            }
            Via::Accepted => {
                Exit::Accepted(self.accepted.remove(&route).ok_or(Dropped::ConnectionClosed)?)
            }
            _ => Exit::Exchange(self.tasks.inbox()),
        };
        let network = self.network.clone();
        let message = message.to_vec();
        let place_in_backlog = self.backlog.get_or_insert_default().subscribe();
        self.tasks.spawn(async move {
            drop(place_in_backlog);
            if !delay.is_zero() {
                sleep(delay).await;
            }
            exit.send(&network, route, message).await;
        });
        Ok(())
    }
}

impl Exit {
    async fn send(self, network: &Network, route: Route, message: Vec<u8>) {
        match self {
            Self::Socket(socket) => send_datagrams(network, &socket, &[(route.peer, &message)]),
            Self::Accepted(connection) => {
                if connection.send(message).is_err() {
                    Dropped::ConnectionClosed.record(network, route.peer);
                }
            }
            Self::Exchange(inbox) => {
                let result = timeout(REPLY_WAIT, network.exchange(route, message)).await;
                let result = result.unwrap_or_else(|elapsed| Err(elapsed.into()));
                // An empty response tells the node that the exchange failed.
                let response = result.unwrap_or_else(|error| {
                    Dropped::ExchangeFailed(error).record(network, route.peer);
                    Vec::new()
                });
                if let Some(inbox) = inbox.upgrade() {
                    inbox.deliver(route, &response);
                }
            }
        }
    }
}

fn send_datagrams(network: &Network, socket: &Socket, datagrams: &[(SocketAddr, &[u8])]) {
    batch::send(socket, datagrams, &|peer, error| Dropped::SendFailed(error).record(network, peer));
}

impl Transport for Outbox {
    fn send(&mut self, route: Route, message: &[u8]) {
        let links = self.network.links.as_ref();
        let delay = links.map_or(Duration::ZERO, |links| links.carry(route, message));
        if links.is_some_and(|links| links.loses(route)) {
            return;
        }
        if route.via == Via::Udp && delay.is_zero() {
            let start = self.bytes.len();
            self.bytes.extend_from_slice(message);
            self.datagrams.push((route, start..self.bytes.len()));
        } else if let Err(dropped) = self.send_by_task(delay, route, message) {
            dropped.record(&self.network, route.peer);
        }
    }

    fn query_port(&mut self, local: IpAddr) -> Option<u16> {
        let open = || self.tasks.open_port(&self.network, local, PORT_LIFETIME);
        self.dns_ports.port(self.now, local, open)
    }

    fn map_request_port(&mut self, local: IpAddr) -> Option<u16> {
        let open = || self.tasks.open_port(&self.network, local, PORT_LIFETIME);
        self.map_request_ports.port(self.now, local, open)
    }
}
