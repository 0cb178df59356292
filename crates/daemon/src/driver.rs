//! Runs a [`Node`] on tokio: one task for each socket and one for the deadline.

use std::net::SocketAddr;
use std::sync::{Arc, Weak};
use std::time::Duration;

use parking_lot::Mutex;
use tokio::sync::{Notify, oneshot, watch};

use crate::error::ListenError;
use crate::outbox::{Network, Outbox};
use crate::{batch, sockets};
use lisp_tree_node::{Node, Now, Route, Transport};

/// How long a message on an accepted connection waits for the node's reply.
const ACCEPTED_WAIT: Duration = Duration::from_secs(10);

/// Smaller batches gain nothing from being seen ahead.
const FORESEEN: usize = 4;
/// How many full batches a socket may take in a row. Each pause wakes another of tokio's threads.
const BATCHES_PER_TURN: usize = 4;

/// A running node, as the tasks that feed it see it.
pub(crate) trait Inbox: Send + Sync {
    fn deliver(&self, route: Route, message: &[u8]);
    fn deliver_batch(&self, local: SocketAddr, datagrams: &[(SocketAddr, &[u8])]);
    fn take_backlog(&self) -> Option<watch::Sender<()>>;
}

struct Shared<N> {
    state: Mutex<State<N>>,
    earlier_deadline: Arc<Notify>,
}

struct State<N> {
    node: N,
    outbox: Outbox,
    /// When the deadline task will next look.
    alarm: Duration,
}

impl<N: Node> Shared<N> {
    fn with<R>(&self, work: impl FnOnce(&mut State<N>, Now) -> R) -> R {
        let mut state = self.state.lock();
        let now = Now::real();
        state.outbox.now = now.steady;
        let result = work(&mut state, now);
        state.outbox.flush();
        if let Some(deadline) = state.node.deadline().filter(|&deadline| deadline < state.alarm) {
            state.alarm = deadline;
            self.earlier_deadline.notify_one();
        }
        result
    }
}

impl<N: Node> Inbox for Shared<N> {
    fn deliver(&self, route: Route, message: &[u8]) {
        self.with(|State { node, outbox, .. }, now| node.receive(now, route, message, outbox));
    }

    fn deliver_batch(&self, local: SocketAddr, datagrams: &[(SocketAddr, &[u8])]) {
        self.with(|State { node, outbox, .. }, now| {
            if datagrams.len() >= FORESEEN {
                node.prefetch(local, datagrams);
            }
            for &(peer, bytes) in datagrams {
                node.receive(now, Route::udp(local, peer), bytes, outbox);
            }
        });
    }

    fn take_backlog(&self) -> Option<watch::Sender<()>> {
        self.state.lock().outbox.backlog.take()
    }
}

pub(crate) async fn read_socket(
    inbox: Weak<dyn Inbox>,
    local: SocketAddr,
    socket: Arc<batch::Socket>,
) {
    loop {
        // A socket that the system has no room to watch is polled instead.
        if socket.readable().await.is_err() {
            tokio::time::sleep(Duration::from_millis(1)).await;
        }
        loop {
            let Some(inbox) = inbox.upgrade() else { return };
            let take =
                |_| batch::receive(&socket, local, |batch| inbox.deliver_batch(local, batch));
            if !(0..BATCHES_PER_TURN).all(take) {
                break;
            }
            let backlog = inbox.take_backlog();
            drop(inbox);
            // Under a flood, replies on the node's other sockets must still get their turn.
            tokio::task::yield_now().await;
            // Work that is taken on faster than it is done times out. The kernel drops for less.
            if let Some(backlog) = backlog {
                backlog.closed().await;
            }
        }
    }
}

async fn keep_deadlines<N: Node>(shared: Weak<Shared<N>>, earlier_deadline: Arc<Notify>) {
    let wake = |state: &mut State<N>, now: Now| {
        if state.node.deadline().is_some_and(|deadline| deadline <= now.steady) {
            state.node.wake(now, &mut state.outbox);
        }
        let idle = now.steady + Duration::from_secs(3600);
        state.alarm = state.node.deadline().map_or(idle, |deadline| deadline.min(idle));
        state.alarm.saturating_sub(now.steady)
    };
    while let Some(wait) = shared.upgrade().map(|shared| shared.with(wake)) {
        let _ = tokio::time::timeout(wait, earlier_deadline.notified()).await;
    }
}

/// A node at work on real sockets. Dropping this stops it.
pub struct Running<N> {
    shared: Arc<Shared<N>>,
}

impl<N: Node> Running<N> {
    /// Starts `node` on the current tokio runtime, with a UDP socket on each of `addresses`.
    pub fn start(node: N, addresses: &[SocketAddr], network: Network) -> Result<Self, ListenError> {
        Self::bind(node, addresses, network, false)
    }

    /// Starts `count` workers that share `addresses`; the system deals the datagrams out.
    pub fn start_workers(
        count: usize,
        mut worker: impl FnMut() -> N,
        addresses: &[SocketAddr],
        network: &Network,
    ) -> Result<Vec<Self>, ListenError> {
        let count = if cfg!(unix) { count.max(1) } else { 1 };
        (0..count).map(|_| Self::bind(worker(), addresses, network.clone(), count > 1)).collect()
    }

    fn bind(
        node: N,
        addresses: &[SocketAddr],
        network: Network,
        shared: bool,
    ) -> Result<Self, ListenError> {
        let bind = |&address| {
            sockets::bind_udp(address, shared).map_err(|e| ListenError::Bind(address, e))
        };
        let sockets = addresses.iter().map(bind).collect::<Result<Vec<_>, _>>()?;
        let shared = Arc::new_cyclic(|shared: &Weak<Shared<N>>| {
            let outbox = Outbox::new(shared.clone(), network);
            let state = Mutex::new(State { node, outbox, alarm: Duration::ZERO });
            Shared { state, earlier_deadline: Arc::default() }
        });
        let deadlines = keep_deadlines(Arc::downgrade(&shared), shared.earlier_deadline.clone());
        shared.with(|State { outbox, .. }, _| {
            addresses
                .iter()
                .zip(sockets)
                .for_each(|(&local, socket)| outbox.adopt(local, socket, None));
            outbox.spawn(deadlines);
        });
        Ok(Self { shared })
    }

    /// Calls into the node between two batches of messages.
    pub fn with<R>(&self, work: impl FnOnce(&mut N, Now, &mut dyn Transport) -> R) -> R {
        self.shared.with(|State { node, outbox, .. }, now| work(node, now, outbox))
    }

    /// A reference to the node that does not keep it running.
    pub fn handle(&self) -> Handle<N> {
        Handle(Arc::downgrade(&self.shared))
    }

    /// Stops the node, and waits until its sockets are closed.
    pub async fn stop(self) {
        let mut tasks = std::mem::take(&mut self.shared.state.lock().outbox.tasks);
        drop(self);
        tasks.shutdown().await;
    }
}

/// A reference to a [`Running`] node.
pub struct Handle<N>(Weak<Shared<N>>);

impl<N: Node> Handle<N> {
    /// Calls into the node, unless it has stopped.
    pub fn with<R>(&self, work: impl FnOnce(&mut N, Now, &mut dyn Transport) -> R) -> Option<R> {
        Some(Running { shared: self.0.upgrade()? }.with(work))
    }

    /// Gives the node a message from a connection that a peer opened, and waits for its reply.
    pub async fn call(&self, route: Route, message: &[u8]) -> Option<Vec<u8>> {
        let (sender, reply) = oneshot::channel();
        self.0.upgrade()?.with(|State { node, outbox, .. }, now| {
            outbox.accepted.insert(route, sender);
            node.receive(now, route, message, outbox);
        });
        let reply = tokio::time::timeout(ACCEPTED_WAIT, reply).await;
        if reply.is_err() {
            self.0.upgrade()?.state.lock().outbox.accepted.remove(&route);
        }
        reply.ok()?.ok()
    }
}

impl<N> Clone for Handle<N> {
    fn clone(&self) -> Self {
        Self(self.0.clone())
    }
}
