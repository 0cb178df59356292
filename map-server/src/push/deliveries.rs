//! Messages that are repeated until they are acknowledged (RFC 9301 section 5.7).

use std::collections::{BTreeMap, BTreeSet};
use std::net::{IpAddr, Ipv4Addr, SocketAddr};
use std::time::Duration;

use lisp_tree_daemon::{Now, Route, Sources, Transport};
use lisp_wire::{CONTROL_PORT, Group, Key, Prefix, Signed};

/// The seconds to wait after each try.
const WAITS: [u64; 7] = [3, 3, 3, 6, 12, 24, 3];
const MAX_BYTES: usize = 128 << 20;
/// How many deliveries that share an address and a nonce one acknowledgement is tried against.
const MAX_CANDIDATES: usize = 16;
/// A Map-Reply may come from anywhere.
pub(crate) const ANYWHERE: SocketAddr = SocketAddr::new(IpAddr::V4(Ipv4Addr::UNSPECIFIED), 0);

/// What a message is about. A newer message on a topic takes the older one's place.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Topic {
    Subscription(usize),
    /// Telling a router that a prefix has left it.
    Move(Prefix, IpAddr),
    /// Telling a router a group's replication list.
    List(Group, IpAddr),
    /// Asking a resolver for the site of a group's source.
    Source(Group),
}

pub(crate) struct Delivery {
    pub(crate) peer: SocketAddr,
    pub(crate) nonce: u64,
    pub(crate) bytes: Vec<u8>,
    /// What must have signed the acknowledgement.
    pub(crate) key: Option<Key>,
}

struct Pending {
    delivery: Delivery,
    tries: usize,
    due: Duration,
}

#[derive(Default)]
pub(crate) struct Deliveries {
    pending: BTreeMap<Topic, Pending>,
    due: BTreeSet<(Duration, Topic)>,
    awaited: BTreeSet<(u64, SocketAddr, Topic)>,
    bytes: usize,
    last_nonce: u64,
}

impl Delivery {
    fn awaited(&self, topic: Topic) -> (u64, SocketAddr, Topic) {
        (self.nonce, if matches!(topic, Topic::Source(_)) { ANYWHERE } else { self.peer }, topic)
    }

    fn size(&self) -> usize {
        self.bytes.len() + 2 * size_of::<(Topic, Pending)>()
    }
}

impl Deliveries {
    pub(crate) fn len(&self) -> usize {
        self.pending.len()
    }

    pub(crate) fn has_room(&self) -> bool {
        self.bytes < MAX_BYTES
    }

    pub(crate) fn deadline(&self) -> Option<Duration> {
        self.due.first().map(|&(due, _)| due)
    }

    /// A nonce above all before it, even those before a restart.
    pub(crate) fn next_nonce(&mut self, now: Now) -> u64 {
        self.last_nonce = (self.last_nonce + 1).max(now.wall.as_micros() as u64);
        self.last_nonce
    }

    pub(crate) fn add(&mut self, topic: Topic, delivery: Delivery, now: Now) {
        self.remove(topic);
        if !self.has_room() {
            return tracing::warn!(peer = %delivery.peer, "Map-Notify dropped: too many await their acknowledgement");
        }
        self.bytes += delivery.size();
        self.awaited.insert(delivery.awaited(topic));
        self.due.insert((now.steady, topic));
        self.pending.insert(topic, Pending { delivery, tries: 0, due: now.steady });
    }

    pub(crate) fn remove(&mut self, topic: Topic) -> Option<Delivery> {
        let Pending { delivery, due, .. } = self.pending.remove(&topic)?;
        self.bytes -= delivery.size();
        self.awaited.remove(&delivery.awaited(topic));
        self.due.remove(&(due, topic));
        Some(delivery)
    }

    /// Ends the delivery to `peer` that had `nonce`, if it `accepts` the response.
    pub(crate) fn settle(
        &mut self,
        peer: SocketAddr,
        nonce: u64,
        accepts: impl Fn(&Delivery) -> bool,
    ) -> Option<Topic> {
        // A router may answer from another port than it listens on.
        let from = |port| {
            self.awaited.range((nonce, SocketAddr::new(peer.ip(), port), Topic::Subscription(0))..)
        };
        let matching = |port| {
            from(port).take(MAX_CANDIDATES).filter(|it| it.0 == nonce && it.1.ip() == peer.ip())
        };
        let &(.., topic) = matching(peer.port())
            .chain(matching(0))
            .find(|it| accepts(&self.pending[&it.2].delivery))?;
        self.remove(topic).map(|_| topic)
    }

    /// Sends one message that is due, and returns it instead if its tries are used up.
    /// The outer `None` means that nothing is due.
    pub(crate) fn step(
        &mut self,
        now: Now,
        sources: &Sources,
        out: &mut dyn Transport,
    ) -> Option<Option<(Topic, Delivery)>> {
        let &(due, topic) = self.due.first().filter(|&&(due, _)| due <= now.steady)?;
        let pending = self.pending.get_mut(&topic)?;
        let Some(&wait) = WAITS.get(pending.tries) else {
            return Some(self.remove(topic).map(|delivery| (topic, delivery)));
        };
        send(sources, pending.delivery.peer, &pending.delivery.bytes, out);
        (pending.tries, pending.due) = (pending.tries + 1, now.steady + Duration::from_secs(wait));
        self.due.remove(&(due, topic));
        self.due.insert((pending.due, topic));
        Some(None)
    }
}

impl Delivery {
    /// Whether `ack` is signed as this was, and is about the same EID.
    pub(crate) fn is_acknowledged_by(&self, ack: &Signed<'_>) -> bool {
        let Ok(lisp_wire::Message::Notify(notify)) = lisp_wire::Message::decode(&self.bytes) else {
            return false;
        };
        let subject =
            |it: &Signed<'_>| it.content.records.first().and_then(|record| record.eid.address());
        let (sent, echoed) = (subject(&notify), subject(ack));
        (echoed.is_none() || echoed == sent)
            && self.key.as_ref().is_none_or(|key| ack.verify(key).is_ok())
    }
}

pub(crate) fn send(sources: &Sources, peer: SocketAddr, bytes: &[u8], out: &mut dyn Transport) {
    if let Some(source) = sources.toward(peer.ip()) {
        out.send(Route::udp(SocketAddr::new(source, CONTROL_PORT), peer), bytes);
    }
}
