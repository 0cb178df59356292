//! Telling a router that a host or a more-specific has left it for another router.

use std::net::{IpAddr, SocketAddr};
use std::time::Duration;

use lisp_tree_node::Now;
use lisp_wire::{Prefix, Signed};

use crate::drops::Dropped;
use crate::notify::{Outbox, Outgoing, Queue, STEPS_PER_POLL, Step};

const MAX_QUEUE_BYTES: usize = 32 << 20;

/// The Map-Notifies about moves that await their acknowledgement.
pub(crate) struct Moves {
    /// By the prefix that has moved and the router that it has left.
    queue: Queue<(Prefix, IpAddr)>,
    /// The routers whose Map-Notify found the queue full since the last poll.
    dropped: Vec<SocketAddr>,
}

impl Default for Moves {
    fn default() -> Self {
        Self { queue: Queue::new(MAX_QUEUE_BYTES), dropped: Vec::new() }
    }
}

impl Moves {
    /// How many Map-Notifies await their acknowledgement.
    pub(crate) fn pending(&self) -> usize {
        self.queue.len()
    }

    /// Queues `notify`, which tells the old router of `prefix` the new mapping.
    pub(crate) fn moved(&mut self, prefix: Prefix, notify: Outgoing, now: Now) {
        let peer = notify.peer();
        if self.queue.add((prefix, peer.ip()), notify, now).is_err() {
            self.dropped.push(peer);
        }
    }

    /// Takes a Map-Notify-Ack, and tells whether it was for a move.
    pub(crate) fn acknowledge(&mut self, from: SocketAddr, ack: &Signed<'_>) -> bool {
        self.queue.acknowledge(from, ack).is_some()
    }

    /// When [`poll`](Self::poll) next has work.
    pub(crate) fn deadline(&self, now: Now) -> Option<Duration> {
        if self.dropped.is_empty() { self.queue.deadline() } else { Some(now.steady) }
    }

    /// Sends some of the Map-Notifies that are due.
    pub(crate) fn poll(&mut self, now: Now, out: &mut Outbox<'_>) {
        for peer in self.dropped.drain(..) {
            out.count_drop(peer, Dropped::NotifyQueueFull);
        }
        for _ in 0..STEPS_PER_POLL {
            if let Step::Idle = self.queue.step(now, out) {
                break;
            }
        }
    }
}
