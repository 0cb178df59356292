//! Telling a router that a host or a more-specific has left it for another router.

use std::net::{IpAddr, SocketAddr};
use std::time::Duration;

use foldhash::HashMap;
use lisp_tree_node::Now;
use lisp_wire::{Prefix, Signed};

use crate::drops::Dropped;
use crate::notify::{Outbox, Outgoing, Queue, STEPS_PER_POLL, Step};
use crate::sites::SiteId;

const MAX_QUEUE_BYTES: usize = 64 << 20;
/// A site's share of the queue, so that one site's silent routers cannot fill it.
const MAX_BYTES_OF_SITE: usize = MAX_QUEUE_BYTES / 8;
/// What a Map-Notify is taken to cost beside its own bytes.
const OVERHEAD_BYTES: usize = 512;

/// The prefix that has moved, and the router that it has left.
type Topic = (Prefix, IpAddr);

/// The Map-Notifies about moves that await their acknowledgement.
pub(crate) struct Moves {
    queue: Queue<Topic>,
    /// Whose share each queued Map-Notify counts against, and with how many bytes.
    charges: HashMap<Topic, (SiteId, usize)>,
    bytes_of_site: HashMap<SiteId, usize>,
    /// The routers whose Map-Notify found no room since the last poll.
    dropped: Vec<SocketAddr>,
}

impl Default for Moves {
    fn default() -> Self {
        Self {
            queue: Queue::new(MAX_QUEUE_BYTES),
            charges: HashMap::default(),
            bytes_of_site: HashMap::default(),
            dropped: Vec::new(),
        }
    }
}

impl Moves {
    /// How many Map-Notifies await their acknowledgement.
    pub(crate) fn pending(&self) -> usize {
        self.queue.len()
    }

    /// Queues `notify`, which tells the old router of `prefix` the new mapping.
    pub(crate) fn moved(&mut self, prefix: Prefix, site: SiteId, notify: Outgoing, now: Now) {
        let peer = notify.peer();
        let topic = (prefix, peer.ip());
        let bytes = notify.bytes().len() + OVERHEAD_BYTES;
        self.queue.remove(topic);
        self.release(topic);
        let used = self.bytes_of_site.entry(site).or_default();
        if *used + bytes > MAX_BYTES_OF_SITE || self.queue.add(topic, notify, now).is_err() {
            self.dropped.push(peer);
            return;
        }
        *used += bytes;
        self.charges.insert(topic, (site, bytes));
    }

    /// Gives the bytes of the Map-Notify on `topic` back to its site.
    fn release(&mut self, topic: Topic) {
        if let Some((site, bytes)) = self.charges.remove(&topic) {
            *self.bytes_of_site.entry(site).or_default() -= bytes;
        }
    }

    /// Takes a Map-Notify-Ack, and tells whether it was for a move.
    pub(crate) fn acknowledge(&mut self, from: SocketAddr, ack: &Signed<'_>) -> bool {
        let Some(topic) = self.queue.acknowledge(from, ack) else { return false };
        self.release(topic);
        true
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
            match self.queue.step(now, out) {
                Step::Idle => break,
                Step::Sent => {}
                Step::GaveUp(topic) => self.release(topic),
            }
        }
    }
}
