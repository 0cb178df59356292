//! Tells ITRs that a mapping has changed, by Solicit-Map-Requests (RFC 9301 section 6.1).

use std::collections::{BTreeMap, VecDeque};
use std::net::{IpAddr, SocketAddr};
use std::time::Duration;

use lisp_tree_daemon::{Now, Route, Transport};
use lisp_wire::{AddressBuf, CONTROL_PORT, MapRequest, Prefix};
use lru::LruCache;

/// How many replies are remembered, and how many SMRs may wait.
const CAPACITY: usize = 65_536;
/// Time for the new registration to arrive, which the ITR's request should find.
const FIRST_WAIT: Duration = Duration::from_millis(500);
/// Between two SMRs to one ITR.
const PACE: Duration = Duration::from_secs(3);
/// The ITR's answer goes to its resolver, so nothing tells whether an SMR has arrived.
const COPIES: u8 = 2;

/// A mapping that an ITR may have in its cache.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) struct Cached {
    pub(crate) etr: IpAddr,
    pub(crate) itr: IpAddr,
    pub(crate) address: Prefix,
}

pub(crate) struct Solicitor {
    /// With the end of each one's TTL.
    replies: LruCache<Cached, Duration>,
    /// From an ETR to an ITR: the addresses, and how many more copies each needs.
    queues: BTreeMap<(IpAddr, IpAddr), VecDeque<(Prefix, u8)>>,
    next_round: Duration,
}

impl Solicitor {
    pub(crate) fn new() -> Self {
        Self { replies: LruCache::unbounded(), queues: BTreeMap::new(), next_round: Duration::ZERO }
    }

    pub(crate) fn remember(&mut self, cached: Cached, until: Duration) {
        self.replies.put(cached, until);
        if self.replies.len() > CAPACITY {
            self.replies.pop_lru();
        }
    }

    /// The remembered replies that `is_stale` picks. They are then forgotten.
    pub(crate) fn take(&mut self, now: Now, is_stale: impl Fn(Cached) -> bool) -> Vec<Cached> {
        let live = self.replies.iter().filter(|&(_, &until)| now.steady < until);
        let stale: Vec<_> = live.map(|(&cached, _)| cached).filter(|&it| is_stale(it)).collect();
        stale.iter().for_each(|cached| _ = self.replies.pop(cached));
        stale
    }

    pub(crate) fn solicit(&mut self, now: Now, stale: impl IntoIterator<Item = Cached>) {
        let waiting: usize = self.queues.values().map(VecDeque::len).sum();
        for Cached { etr, itr, address } in stale.into_iter().take(CAPACITY - waiting) {
            self.queues.entry((etr, itr)).or_default().push_back((address, COPIES));
        }
        self.next_round = self.next_round.max(now.steady + FIRST_WAIT);
    }

    pub(crate) fn deadline(&self) -> Option<Duration> {
        (!self.queues.is_empty()).then_some(self.next_round)
    }

    pub(crate) fn wake(&mut self, now: Now, out: &mut dyn Transport) {
        if self.deadline().is_none_or(|deadline| now.steady < deadline) {
            return;
        }
        self.next_round = now.steady + PACE;
        self.queues.retain(|&(etr, itr), queue| {
            let Some((address, copies)) = queue.pop_front() else { return false };
            queue.extend((copies > 1).then_some((address, copies - 1)));
            // Some routers look the record up, and others the source EID.
            let source = AddressBuf::from(address.address());
            let mut smr = MapRequest::new(now.wall.as_nanos() as u64, etr, address);
            (smr.smr, smr.source_eid) = (true, source.as_address());
            let mut bytes = Vec::new();
            smr.encode(&mut bytes);
            let [from, to] = [etr, itr].map(|end| SocketAddr::new(end, CONTROL_PORT));
            out.send(Route::udp(from, to), &bytes);
            !queue.is_empty()
        });
    }
}
