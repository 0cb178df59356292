//! The [`Transport`] of a node on real sockets.

use std::future::Future;
use std::io;
use std::net::{IpAddr, SocketAddr};
use std::ops::Range;
use std::pin::Pin;
use std::sync::{Arc, Weak};
use std::time::Duration;

use foldhash::HashMap;
use smallvec::SmallVec;
use tokio::sync::{oneshot, watch};
use tokio::task::JoinSet;
use tokio::time::{sleep, timeout};

use crate::batch::{self, BATCH, Socket};
use crate::driver::{Inbox, read_socket};
use crate::{sockets, stream};
use lisp_tree_node::{Route, Transport, Via};

/// Queries leave from one of this many ports on each address, chosen anew for each batch.
const QUERY_PORTS: usize = 32;
const PORT_IN_USE: Duration = Duration::from_secs(2);
/// How long a port waits for replies after its last query, and a connection for its response.
const REPLY_WAIT: Duration = Duration::from_secs(6);
/// The most connections, query ports and delayed datagrams that one node has at a time.
const MAX_TASKS: usize = 8192;

/// The response that a [`DnsClient`] will bring.
pub type Reply = Pin<Box<dyn Future<Output = io::Result<Vec<u8>>> + Send>>;

/// Makes the DNS exchanges that are not plain datagrams.
pub trait DnsClient: Send + Sync {
    /// Sends `query` along `route`. The response must have the query's ID.
    fn exchange(&self, route: Route, query: Vec<u8>) -> Reply;
}

/// Sees every message that a node sends, and may delay it. A lab uses this to model distance.
pub trait Links: Send + Sync {
    /// How long `message` takes along `route`.
    fn carry(&self, route: Route, message: &[u8]) -> Duration;
}

/// How a node reaches the world. The default is the system's network, with plain TCP as carrier.
#[derive(Clone, Default)]
#[non_exhaustive]
pub struct Network {
    /// What lies between nodes.
    pub links: Option<Arc<dyn Links>>,
    /// What makes exchanges that are not datagrams.
    pub carrier: Option<Arc<dyn DnsClient>>,
}

pub(crate) struct Outbox {
    pub(crate) now: Duration,
    pub(crate) tasks: JoinSet<()>,
    /// Whoever waits to reply on each accepted connection.
    pub(crate) accepted: HashMap<Route, oneshot::Sender<Vec<u8>>>,
    /// Closes when the tasks that were made for messages have all had their first turn.
    pub(crate) backlog: Option<watch::Sender<()>>,
    inbox: Weak<dyn Inbox>,
    network: Network,
    runtime: tokio::runtime::Handle,
    /// Each socket's reading task owns it, so it closes when that ends.
    sockets: HashMap<SocketAddr, Weak<Socket>>,
    /// The query ports of each address, each with the time at which it was opened.
    ports: HashMap<IpAddr, Vec<(u16, Duration)>>,
    ports_of_this_batch: SmallVec<[(IpAddr, u16); 2]>,
    datagrams: Vec<(Route, Range<usize>)>,
    bytes: Vec<u8>,
}

impl Outbox {
    pub(crate) fn new(inbox: Weak<dyn Inbox>, network: Network) -> Self {
        Self {
            now: Duration::ZERO,
            tasks: JoinSet::new(),
            accepted: HashMap::default(),
            backlog: None,
            inbox,
            network,
            runtime: tokio::runtime::Handle::current(),
            sockets: HashMap::default(),
            ports: HashMap::default(),
            ports_of_this_batch: SmallVec::new(),
            datagrams: Vec::new(),
            bytes: Vec::new(),
        }
    }

    pub(crate) fn spawn(&mut self, task: impl Future<Output = ()> + Send + 'static) {
        while self.tasks.try_join_next().is_some() {}
        self.tasks.spawn_on(task, &self.runtime);
    }

    /// Starts to read from `socket`, for `lifetime` at most.
    pub(crate) fn adopt(&mut self, local: SocketAddr, socket: Socket, lifetime: Option<Duration>) {
        let socket = Arc::new(socket);
        self.sockets.insert(local, Arc::downgrade(&socket));
        let reading = read_socket(self.inbox.clone(), local, socket);
        match lifetime {
            Some(lifetime) => self.spawn(async move { _ = timeout(lifetime, reading).await }),
            None => self.spawn(reading),
        }
    }

    fn choose_query_port(&mut self, local: IpAddr) -> Option<u16> {
        let (now, open) = (self.now, self.ports.entry(local).or_default());
        open.retain(|&(_, opened)| now < opened + PORT_IN_USE);
        let fresh = (open.len() < QUERY_PORTS).then(|| self.open_query_port(local));
        let open = self.ports.get_mut(&local)?;
        match fresh {
            Some(Ok(port)) => {
                open.push((port, now));
                Some(port)
            }
            Some(Err(error)) if open.is_empty() => {
                tracing::warn!(%local, %error, "cannot open a port for queries");
                None
            }
            _ => Some(open[rand::random_range(..open.len())].0),
        }
    }

    fn open_query_port(&mut self, local: IpAddr) -> io::Result<u16> {
        self.sockets.retain(|_, socket| socket.strong_count() > 0);
        let socket = {
            let _runtime = self.runtime.enter();
            sockets::bind_udp(SocketAddr::new(local, 0), false)?
        };
        let address = socket.local_addr()?;
        self.adopt(address, socket, Some(PORT_IN_USE + REPLY_WAIT));
        Ok(address.port())
    }

    /// Sends the waiting datagrams, each socket's in as few calls as possible.
    pub(crate) fn flush(&mut self) {
        self.datagrams.sort_unstable_by_key(|(route, bytes)| (route.local.port(), bytes.start));
        for group in self.datagrams.chunk_by(|a, b| a.0.local == b.0.local) {
            let Some(socket) = self.sockets.get(&group[0].0.local).and_then(Weak::upgrade) else {
                continue;
            };
            for datagrams in group.chunks(BATCH) {
                let datagrams =
                    datagrams.iter().map(|(route, at)| (route.peer, &self.bytes[at.clone()]));
                batch::send(&socket, &datagrams.collect::<SmallVec<[_; BATCH]>>());
            }
        }
        self.datagrams.clear();
        self.bytes.clear();
        self.ports_of_this_batch.clear();
    }

    fn send_later(&mut self, delay: Duration, route: Route, message: Vec<u8>) {
        let delay = async move {
            if !delay.is_zero() {
                sleep(delay).await;
            }
        };
        let (inbox, carrier) = (self.inbox.clone(), self.network.carrier.clone());
        let socket = self.sockets.get(&route.local).and_then(Weak::upgrade);
        let waiting = self.accepted.remove(&route);
        let place = self.backlog.get_or_insert_default().subscribe();
        self.spawn(async move {
            drop(place);
            delay.await;
            match route.via {
                Via::Udp => {
                    socket.iter().for_each(|socket| batch::send(socket, &[(route.peer, &message)]))
                }
                Via::Accepted => _ = waiting.map(|waiting| waiting.send(message)),
                _ => {
                    let response =
                        exchange(carrier, route, message).await.unwrap_or_else(|error| {
                            tracing::debug!(peer = %route.peer, %error, "DNS exchange failed");
                            Vec::new()
                        });
                    if let Some(inbox) = inbox.upgrade() {
                        inbox.deliver(route, &response);
                    }
                }
            }
        });
    }
}

async fn exchange(
    carrier: Option<Arc<dyn DnsClient>>,
    route: Route,
    query: Vec<u8>,
) -> io::Result<Vec<u8>> {
    match (carrier, route.via) {
        (Some(carrier), _) => timeout(REPLY_WAIT, carrier.exchange(route, query)).await?,
        (None, Via::Tcp) => {
            timeout(REPLY_WAIT, stream::exchange(route.local.ip(), route.peer, &query)).await?
        }
        (None, _) => Err(io::ErrorKind::Unsupported.into()),
    }
}

impl Transport for Outbox {
    fn send(&mut self, route: Route, message: &[u8]) {
        let delay =
            self.network.links.as_ref().map_or(Duration::ZERO, |links| links.carry(route, message));
        if route.via == Via::Udp && delay.is_zero() {
            let start = self.bytes.len();
            self.bytes.extend_from_slice(message);
            return self.datagrams.push((route, start..self.bytes.len()));
        }
        while self.tasks.try_join_next().is_some() {}
        if self.tasks.len() < MAX_TASKS {
            self.send_later(delay, route, message.to_vec());
        }
    }

    fn query_port(&mut self, local: IpAddr) -> Option<u16> {
        if let Some(&(_, port)) = self.ports_of_this_batch.iter().find(|it| it.0 == local) {
            return Some(port);
        }
        self.choose_query_port(local).inspect(|&port| self.ports_of_this_batch.push((local, port)))
    }
}
