//! Counts of dropped messages, by reason.

use std::collections::{BTreeMap, VecDeque};
use std::fmt::{Display, Write};
use std::net::{IpAddr, SocketAddr};

use crate::node::Now;

/// How many peers' last drops are kept. The peer that has been in the table longest gives way.
const REMEMBERED_PEERS: usize = 1024;

/// Why a node dropped a message. Each kind of node has an enum of these.
pub trait DropReason: Display {
    /// The reason in kebab-case, for metrics and JSON.
    fn name(&self) -> &'static str;
}

/// The last message from or to one peer that a node dropped.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct LastDrop {
    /// When, in seconds since 1970, if that is known.
    pub time: Option<u64>,
    /// The [name](DropReason::name) of the reason.
    pub reason: &'static str,
    /// The reason in words.
    pub message: String,
}

/// How many messages a node has dropped for each reason, and each recent peer's last one.
#[derive(Clone, Debug, Default)]
pub struct DropCounts {
    counts: BTreeMap<&'static str, u64>,
    last: BTreeMap<IpAddr, LastDrop>,
    /// The keys of `last`, oldest first.
    peers: VecDeque<IpAddr>,
}

impl DropCounts {
    /// Counts a dropped message from `peer`. It is logged at debug level, since any host can
    /// cause drops as fast as it can send.
    #[cold]
    pub fn record_at(&mut self, now: Now, peer: SocketAddr, reason: &dyn DropReason) {
        self.count(Some(now.wall.as_secs()), peer, reason);
    }

    /// Like [`record_at`](Self::record_at), for a caller that is not given the time.
    #[cold]
    pub fn record(&mut self, peer: SocketAddr, reason: &dyn DropReason) {
        self.count(None, peer, reason);
    }

    /// The count for the reason called `name`.
    pub fn get(&self, name: &str) -> u64 {
        self.counts.get(name).copied().unwrap_or(0)
    }

    /// Each reason's name and count, ordered by name.
    pub fn iter(&self) -> impl Iterator<Item = (&'static str, u64)> {
        self.counts.iter().map(|(&name, &count)| (name, count))
    }

    /// The last drop of each recent peer, ordered by address.
    pub fn last_drops(&self) -> impl Iterator<Item = (IpAddr, &LastDrop)> {
        self.last.iter().map(|(&peer, last)| (peer, last))
    }

    /// Adds the drops of `other`, such as another worker of the same server.
    pub fn merge(&mut self, other: &Self) {
        for (name, count) in other.iter() {
            *self.counts.entry(name).or_default() += count;
        }
        for (peer, theirs) in other.last_drops() {
            if self.last.get(&peer).is_none_or(|ours| ours.time <= theirs.time) {
                self.last_of(peer).clone_from(theirs);
            }
        }
    }

    fn count(&mut self, time: Option<u64>, peer: SocketAddr, reason: &dyn DropReason) {
        tracing::debug!(%peer, reason = reason.name(), "dropped a message: {reason}");
        *self.counts.entry(reason.name()).or_default() += 1;
        let last = self.last_of(peer.ip());
        last.time = time;
        last.reason = reason.name();
        last.message.clear();
        let _ = write!(last.message, "{reason}");
    }

    /// The entry of `peer`. A new peer takes over the oldest entry, so that a flood from forged
    /// addresses does not allocate a string for each.
    fn last_of(&mut self, peer: IpAddr) -> &mut LastDrop {
        let mut reused = None;
        if !self.last.contains_key(&peer) {
            if self.peers.len() == REMEMBERED_PEERS {
                reused = self.peers.pop_front().and_then(|oldest| self.last.remove(&oldest));
            }
            self.peers.push_back(peer);
        }
        self.last.entry(peer).or_insert_with(|| reused.unwrap_or_default())
    }
}

#[cfg(test)]
mod tests {
    use std::net::Ipv4Addr;
    use std::time::Duration;

    use super::*;

    struct Reason(&'static str);

    impl Display for Reason {
        fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
            write!(f, "it is {}", self.0)
        }
    }

    impl DropReason for Reason {
        fn name(&self) -> &'static str {
            self.0
        }
    }

    fn peer(number: u32) -> SocketAddr {
        (Ipv4Addr::from_bits(number), 4342).into()
    }

    #[test]
    fn workers_add_up_and_the_later_drop_of_a_peer_is_kept() {
        let at = |seconds| Now::default() + Duration::from_secs(seconds);
        let mut first = DropCounts::default();
        first.record_at(at(9), peer(1), &Reason("late"));
        let mut second = DropCounts::default();
        second.record_at(at(2), peer(1), &Reason("short"));
        second.record_at(at(3), peer(2), &Reason("late"));
        first.merge(&second);
        assert_eq!(Vec::from_iter(first.iter()), [("late", 2), ("short", 1)]);
        let last = first.last_drops().map(|(_, last)| (last.time, last.message.as_str()));
        assert_eq!(Vec::from_iter(last), [(Some(9), "it is late"), (Some(3), "it is late")]);
    }

    #[test]
    fn forged_addresses_cannot_grow_the_table() {
        let mut drops = DropCounts::default();
        for number in 0..5000 {
            drops.record(peer(number), &Reason("short"));
        }
        assert_eq!(drops.get("short"), 5000);
        assert_eq!(drops.last_drops().count(), REMEMBERED_PEERS);
        assert_eq!(drops.last_drops().last().unwrap().0, peer(4999).ip());
    }
}
