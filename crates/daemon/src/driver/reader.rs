//! The task that reads one UDP socket.

use std::net::SocketAddr;
use std::sync::{Arc, Weak};
use std::time::Duration;

use lisp_tree_node::Route;
use tokio::sync::watch;

use crate::batch;

/// How many full batches a socket may take in a row. Each pause wakes another of tokio's threads.
const BATCHES_PER_TURN: usize = 4;

/// A running node, as the tasks that feed it see it.
pub(super) trait Inbox: Send + Sync {
    fn deliver(&self, route: Route, message: &[u8]);
    fn deliver_batch(&self, local: SocketAddr, datagrams: &[(SocketAddr, &[u8])]);
    /// A channel that closes when the tasks made for the node's messages have all started.
    fn take_backlog(&self) -> Option<watch::Sender<()>>;
}

/// Gives the datagrams of `socket` to `inbox`, until that is gone.
pub(super) async fn read_socket(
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
            let takes_full_batch =
                |_| batch::receive(&socket, local, |batch| inbox.deliver_batch(local, batch));
            if !(0..BATCHES_PER_TURN).all(takes_full_batch) {
                break;
            }
            let backlog = inbox.take_backlog();
            drop(inbox);
            // Under a flood, replies on the node's other sockets must still get their turn.
            tokio::task::yield_now().await;
            // Requests that are read faster than their exchanges start would only time out.
            // Leaving them for the kernel to drop costs less.
            if let Some(backlog) = backlog {
                backlog.closed().await;
            }
        }
    }
}
