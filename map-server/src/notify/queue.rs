//! Retransmission of messages until their response comes.

use std::collections::{BTreeMap, BTreeSet};
use std::net::SocketAddr;
use std::time::Duration;

use lisp_tree_node::Now;
use lisp_wire::Signed;

use super::message::Outgoing;
use super::outbox::Outbox;
use crate::drops::Dropped;
use crate::shares::Shares;

/// The seconds to wait after each try.
const WAITS: [u64; 7] = [3, 3, 3, 6, 12, 24, 3];
/// How many messages that share a peer and a nonce one acknowledgement is tried against.
const MAX_CANDIDATES: usize = 16;
/// A site may always have this much queued.
const GUARANTEED_BYTES: u64 = 16 << 10;

struct Pending {
    message: Outgoing,
    tries: usize,
    due: Duration,
}

/// What one [`Queue::step`] has done.
pub(crate) enum Step<T> {
    /// Nothing was due.
    Idle,
    Sent,
    /// The message on this topic has used up its tries, and is removed.
    GaveUp(T),
}

/// Messages that await a response, by topic. A newer message on a topic replaces the older one.
pub(crate) struct Queue<T> {
    pending: BTreeMap<T, Pending>,
    by_time: BTreeSet<(Duration, T)>,
    /// The topic is always `Some`. `None` sorts first, and so can start a range.
    by_nonce: BTreeSet<(u64, SocketAddr, Option<T>)>,
    bytes: usize,
    max_bytes: usize,
    /// The bytes of each site's messages.
    shares: Shares<u64>,
}

impl<T: Copy + Ord> Queue<T> {
    pub(crate) fn new(max_bytes: usize) -> Self {
        Self {
            pending: BTreeMap::new(),
            by_time: BTreeSet::new(),
            by_nonce: BTreeSet::new(),
            bytes: 0,
            max_bytes,
            shares: Shares::new(max_bytes as u64, GUARANTEED_BYTES),
        }
    }

    pub(crate) fn len(&self) -> usize {
        self.pending.len()
    }

    pub(crate) fn has_room(&self) -> bool {
        self.bytes < self.max_bytes
    }

    /// When [`step`](Self::step) next has work.
    pub(crate) fn deadline(&self) -> Option<Duration> {
        self.by_time.first().map(|&(due, _)| due)
    }

    /// The memory that `message` takes here, its indexes included.
    fn size_of(message: &Outgoing) -> usize {
        message.bytes().len() + 2 * size_of::<(T, Pending)>()
    }

    /// Queues `message`, to be sent at the next step.
    pub(crate) fn add(&mut self, topic: T, message: Outgoing, now: Now) -> Result<(), Dropped> {
        self.remove(topic);
        let size = Self::size_of(&message);
        let is_admitted = match message.site() {
            Some(site) => self.shares.admits(site, size as u64),
            None => self.has_room(),
        };
        if !is_admitted {
            tracing::warn!(peer = %message.peer(), "Map-Notify dropped: {}", Dropped::NotifyQueueFull);
            return Err(Dropped::NotifyQueueFull);
        }
        self.bytes += size;
        if let Some(site) = message.site() {
            self.shares.add(site, size as u64);
        }
        self.by_nonce.insert((message.nonce(), message.peer(), Some(topic)));
        self.by_time.insert((now.steady, topic));
        self.pending.insert(topic, Pending { message, tries: 0, due: now.steady });
        Ok(())
    }

    pub(crate) fn remove(&mut self, topic: T) {
        if let Some(Pending { message, due, .. }) = self.pending.remove(&topic) {
            let size = Self::size_of(&message);
            self.bytes -= size;
            if let Some(site) = message.site() {
                self.shares.remove(site, size as u64);
            }
            self.by_nonce.remove(&(message.nonce(), message.peer(), Some(topic)));
            self.by_time.remove(&(due, topic));
        }
    }

    /// The topics of the messages with `nonce`, and their peers from `first` on.
    fn with_nonce(&self, nonce: u64, first: SocketAddr) -> impl Iterator<Item = (SocketAddr, T)> {
        let candidates = self.by_nonce.range((nonce, first, None)..).take(MAX_CANDIDATES);
        candidates
            .take_while(move |&&(sent, ..)| sent == nonce)
            .filter_map(|&(_, peer, topic)| Some((peer, topic?)))
    }

    /// Removes the Map-Notify that `ack` acknowledges, and returns its topic.
    pub(crate) fn acknowledge(&mut self, from: SocketAddr, ack: &Signed<'_>) -> Option<T> {
        let nonce = ack.content.nonce;
        // A router may answer from another port than it listens on.
        let any_port = SocketAddr::new(from.ip(), 0);
        let (_, topic) = self
            .with_nonce(nonce, from)
            .chain(self.with_nonce(nonce, any_port))
            .filter(|(peer, _)| peer.ip() == from.ip())
            .find(|(_, topic)| self.pending[topic].message.is_acknowledged_by(ack))?;
        self.remove(topic);
        Some(topic)
    }

    /// Removes the Map-Request that had `nonce`, and returns its topic. Its Map-Reply may come
    /// from any address.
    pub(crate) fn answer(&mut self, nonce: u64) -> Option<T> {
        let (_, topic) = self.with_nonce(nonce, SocketAddr::from(([0; 4], 0))).next()?;
        self.remove(topic);
        Some(topic)
    }

    /// Sends one message that is due, or gives it up.
    pub(crate) fn step(&mut self, now: Now, out: &mut Outbox<'_>) -> Step<T> {
        let Some(&(due, topic)) = self.by_time.first().filter(|&&(due, _)| due <= now.steady)
        else {
            return Step::Idle;
        };
        let pending = self.pending.get_mut(&topic).expect("each timer has its message");
        let Some(&wait) = WAITS.get(pending.tries) else {
            tracing::debug!(peer = %pending.message.peer(), "no acknowledgement came");
            self.remove(topic);
            return Step::GaveUp(topic);
        };
        out.send(pending.message.peer(), pending.message.bytes());
        pending.tries += 1;
        pending.due = now.steady + Duration::from_secs(wait);
        self.by_time.remove(&(due, topic));
        self.by_time.insert((pending.due, topic));
        Step::Sent
    }
}
