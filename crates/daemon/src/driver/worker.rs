//! A node under its lock, with its outbox and its timer.

use std::net::SocketAddr;
use std::sync::{Arc, Weak};
use std::time::Duration;

use lisp_tree_node::{Node, Now, Route};
use parking_lot::Mutex;
use tokio::sync::{Notify, watch};

use super::network::Network;
use super::outbox::Outbox;
use super::reader::Inbox;

/// Prefetching gains nothing for a smaller batch.
const SMALLEST_PREFETCHED_BATCH: usize = 4;
/// How long the timer sleeps when the node has no deadline.
const IDLE: Duration = Duration::from_secs(3600);

pub(super) struct Worker<N> {
    state: Mutex<State<N>>,
    earlier_deadline: Arc<Notify>,
}

struct State<N> {
    node: N,
    outbox: Outbox,
    /// When the timer next fires.
    timer: Duration,
}

impl<N: Node> Worker<N> {
    /// Starts the timer of `node`. It has no sockets yet.
    pub(super) fn start(node: N, network: Network) -> Arc<Self> {
        let worker = Arc::new_cyclic(|worker: &Weak<Self>| {
            let outbox = Outbox::new(worker.clone(), network);
            let state = Mutex::new(State { node, outbox, timer: Duration::ZERO });
            Self { state, earlier_deadline: Arc::default() }
        });
        let timer = Self::run_timer(Arc::downgrade(&worker), worker.earlier_deadline.clone());
        worker.with_outbox(|outbox| outbox.tasks().spawn(timer));
        worker
    }

    /// Lets `work` use the node, and then sends what the node has produced.
    pub(super) fn with<R>(&self, work: impl FnOnce(&mut N, Now, &mut Outbox) -> R) -> R {
        let state = &mut *self.state.lock();
        let result = state.batch(Now::real(), work);
        if let Some(deadline) = state.node.deadline().filter(|&deadline| deadline < state.timer) {
            state.timer = deadline;
            self.earlier_deadline.notify_one();
        }
        result
    }

    pub(super) fn with_outbox<R>(&self, work: impl FnOnce(&mut Outbox) -> R) -> R {
        work(&mut self.state.lock().outbox)
    }

    async fn run_timer(worker: Weak<Self>, earlier_deadline: Arc<Notify>) {
        while let Some(wait) = worker.upgrade().map(|worker| worker.fire_timer()) {
            let _ = tokio::time::timeout(wait, earlier_deadline.notified()).await;
        }
    }

    /// Wakes the node if its deadline has come, and returns the time until its next one.
    fn fire_timer(&self) -> Duration {
        let mut state = self.state.lock();
        let now = Now::real();
        if state.node.deadline().is_some_and(|deadline| deadline <= now.steady) {
            state.batch(now, |node, now, outbox| node.wake(now, outbox));
        }
        let idle = now.steady + IDLE;
        state.timer = state.node.deadline().map_or(idle, |deadline| deadline.min(idle));
        state.timer.saturating_sub(now.steady)
    }
}

impl<N> State<N> {
    fn batch<R>(&mut self, now: Now, work: impl FnOnce(&mut N, Now, &mut Outbox) -> R) -> R {
        self.outbox.begin_batch(now.steady);
        let result = work(&mut self.node, now, &mut self.outbox);
        self.outbox.end_batch();
        result
    }
}

impl<N: Node> Inbox for Worker<N> {
    fn deliver(&self, route: Route, message: &[u8]) {
        self.with(|node, now, outbox| node.receive(now, route, message, outbox));
    }

    fn deliver_batch(&self, local: SocketAddr, datagrams: &[(SocketAddr, &[u8])]) {
        self.with(|node, now, outbox| {
            if datagrams.len() >= SMALLEST_PREFETCHED_BATCH {
                node.prefetch(local, datagrams);
            }
            for &(peer, bytes) in datagrams {
                node.receive(now, Route::udp(local, peer), bytes, outbox);
            }
        });
    }

    fn take_backlog(&self) -> Option<watch::Sender<()>> {
        self.with_outbox(Outbox::take_backlog)
    }
}
