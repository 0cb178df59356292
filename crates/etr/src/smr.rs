//! Tells ITRs that a mapping has changed, by Solicit-Map-Requests (RFC 9301 section 6.1).

use std::collections::{BTreeMap, VecDeque};
use std::net::{IpAddr, SocketAddr};
use std::time::Duration;

use lisp_tree_node::{Now, Route, Transport};
use lisp_wire::{AddressBuf, CONTROL_PORT, MapRequest, Prefix};
use lru::LruCache;

/// How many replies are remembered, and how many SMRs may wait.
const CAPACITY: usize = 65_536;
/// The first SMR waits this long, so that the ITR's request finds the new registration.
const FIRST_WAIT: Duration = Duration::from_millis(500);
/// The time between two SMRs to one ITR.
const INTERVAL: Duration = Duration::from_secs(3);
/// Each SMR is sent twice: the ITR then asks its resolver, so the ETR never learns of a loss.
const COPIES: u8 = 2;

/// A mapping that an ITR may have in its map-cache.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) struct CacheEntry {
    pub(crate) etr: IpAddr,
    pub(crate) itr: IpAddr,
    pub(crate) prefix: Prefix,
}

struct PendingSmr {
    prefix: Prefix,
    copies_left: u8,
}

/// Remembers which ITR was told what, and paces the SMRs to each.
pub(crate) struct SmrSender {
    /// The replies that were sent, each with the end of its TTL.
    replies: LruCache<CacheEntry, Duration>,
    /// The SMRs that wait, by ETR and ITR.
    queues: BTreeMap<(IpAddr, IpAddr), VecDeque<PendingSmr>>,
    next_round: Duration,
}

impl SmrSender {
    pub(crate) fn new() -> Self {
        Self { replies: LruCache::unbounded(), queues: BTreeMap::new(), next_round: Duration::ZERO }
    }

    pub(crate) fn remember(&mut self, entry: CacheEntry, until: Duration) {
        self.replies.put(entry, until);
        if self.replies.len() > CAPACITY {
            self.replies.pop_lru();
        }
    }

    /// Forgets and returns the unexpired replies that `is_stale` picks.
    pub(crate) fn take_stale(
        &mut self,
        now: Now,
        is_stale: impl Fn(CacheEntry) -> bool,
    ) -> Vec<CacheEntry> {
        let live = self.replies.iter().filter(|&(_, &until)| now.steady < until);
        let stale: Vec<_> =
            live.map(|(&entry, _)| entry).filter(|&entry| is_stale(entry)).collect();
        for entry in &stale {
            self.replies.pop(entry);
        }
        stale
    }

    /// Queues an SMR for each of `stale`.
    pub(crate) fn solicit(&mut self, now: Now, stale: impl IntoIterator<Item = CacheEntry>) {
        let waiting: usize = self.queues.values().map(VecDeque::len).sum();
        for CacheEntry { etr, itr, prefix } in stale.into_iter().take(CAPACITY - waiting) {
            let queue = self.queues.entry((etr, itr)).or_default();
            queue.push_back(PendingSmr { prefix, copies_left: COPIES });
        }
        self.next_round = self.next_round.max(now.steady + FIRST_WAIT);
    }

    pub(crate) fn deadline(&self) -> Option<Duration> {
        (!self.queues.is_empty()).then_some(self.next_round)
    }

    /// Sends each ITR its next SMR, if a round is due.
    pub(crate) fn wake(&mut self, now: Now, out: &mut dyn Transport) {
        if self.deadline().is_none_or(|deadline| now.steady < deadline) {
            return;
        }
        self.next_round = now.steady + INTERVAL;
        for (&(etr, itr), queue) in &mut self.queues {
            let Some(PendingSmr { prefix, copies_left }) = queue.pop_front() else { continue };
            if copies_left > 1 {
                queue.push_back(PendingSmr { prefix, copies_left: copies_left - 1 });
            }
            let [from, to] = [etr, itr].map(|address| SocketAddr::new(address, CONTROL_PORT));
            out.send(Route::udp(from, to), &encode(now, etr, prefix));
        }
        self.queues.retain(|_, queue| !queue.is_empty());
    }
}

/// The SMR for `prefix`. Some routers look its record up and others its source EID, so both name
/// the mapping, with its instance.
fn encode(now: Now, etr: IpAddr, prefix: Prefix) -> Vec<u8> {
    let source_eid = AddressBuf::of_eid(prefix.into());
    let mut smr = MapRequest::new(now.wall.as_nanos() as u64, etr, prefix);
    smr.smr = true;
    smr.source_eid = source_eid.as_address();
    let mut bytes = Vec::new();
    smr.encode(&mut bytes);
    bytes
}
