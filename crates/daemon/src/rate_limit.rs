//! Response rate limiting, so that forged requests cannot aim a server at a third party.

use std::hash::BuildHasher;
use std::net::IpAddr;
use std::sync::OnceLock;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::Duration;

use ipnet::IpNet;
use serde::{Deserialize, Serialize};

const SLOTS: usize = 1 << 15;
const SECOND: u64 = 1_000_000_000;
/// A response that is limited by size counts as one datagram for each this many bytes or part.
const BYTES_PER_DATAGRAM: usize = 256;

/// The config table `rate_limit`.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct RateLimit {
    /// Datagrams a second to one IPv4 /24 or IPv6 /56, and the largest burst. 0 means no limit.
    pub per_second: u32,
    /// One in this many limited DNS responses goes out empty and truncated, which sends an
    /// honest client to TCP. 0 means none.
    pub slip: u32,
    /// Networks without a limit. Loopback never has one.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub exempt: Vec<IpNet>,
}

impl Default for RateLimit {
    fn default() -> Self {
        Self { per_second: 1000, slip: 2, exempt: Vec::new() }
    }
}

/// What to do with a response.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Verdict {
    /// Send it.
    Send,
    /// Send only its question, with the TC bit. For LISP this means the same as `Drop`.
    Slip,
    /// Send nothing.
    Drop,
}

/// Applies a [`RateLimit`] in 256 KiB, however many networks ask. Workers can share one.
///
/// Each network has two slots, chosen by a secret hash, that say until when its allowance is
/// spent. It is limited only if both are. Nothing is ever evicted, so a flood from elsewhere
/// cannot renew a victim's allowance, and a network that shares one slot with it is not limited.
#[derive(Debug)]
pub struct RateLimiter {
    slip: u32,
    /// The exempt networks in order, none inside another.
    exempt: Vec<IpNet>,
    /// The nanoseconds of allowance that one datagram spends.
    cost: u64,
    hasher: foldhash::quality::RandomState,
    /// Made on first use: a lab has thousands of nodes, and they never need it.
    spent_until: OnceLock<Box<[AtomicU64]>>,
    limited: AtomicU64,
}

impl RateLimiter {
    /// A limiter at which every network has its whole allowance.
    pub fn new(limit: &RateLimit) -> Self {
        Self {
            slip: limit.slip,
            exempt: outermost(&limit.exempt),
            cost: SECOND.checked_div(limit.per_second.into()).unwrap_or(0),
            hasher: Default::default(),
            spent_until: OnceLock::new(),
            limited: AtomicU64::new(0),
        }
    }

    /// Decides on one datagram to `peer`. `now` is [`Now::steady`](crate::Now::steady).
    #[inline]
    pub fn check(&self, now: Duration, peer: IpAddr) -> Verdict {
        self.check_datagrams(now, peer, 1)
    }

    /// Like [`check`](Self::check), for a response whose size in `bytes` counts too. A network
    /// that has any allowance left gets it, however large, and then waits that much longer.
    #[doc(hidden)]
    #[inline]
    pub fn check_bytes(&self, now: Duration, peer: IpAddr, bytes: usize) -> Verdict {
        self.check_datagrams(now, peer, bytes.div_ceil(BYTES_PER_DATAGRAM).max(1) as u64)
    }

    /// Adds the size of a response for which [`check`](Self::check) was called when its request
    /// came, before the size was known.
    #[doc(hidden)]
    #[inline]
    pub fn charge_bytes(&self, now: Duration, peer: IpAddr, bytes: usize) -> Verdict {
        match bytes.saturating_sub(1) / BYTES_PER_DATAGRAM {
            0 => Verdict::Send,
            further => self.check_datagrams(now, peer, further as u64),
        }
    }

    /// Whether `peer` has no limit.
    #[doc(hidden)]
    #[inline]
    pub fn is_exempt(&self, peer: IpAddr) -> bool {
        if peer.is_loopback() || self.cost == 0 {
            return true;
        }
        let after = self.exempt.partition_point(|network| network.network() <= peer);
        self.exempt[..after].last().is_some_and(|network| network.contains(&peer))
    }

    #[inline]
    fn check_datagrams(&self, now: Duration, peer: IpAddr, count: u64) -> Verdict {
        if self.is_exempt(peer) || self.spend(now.as_nanos() as u64, peer, count) {
            return Verdict::Send;
        }
        // Hashed, so that a client whose queries alternate with a flood's still gets its share.
        let draw = self.hasher.hash_one(self.limited.fetch_add(1, Relaxed));
        match draw.checked_rem(self.slip.into()) {
            Some(0) => Verdict::Slip,
            _ => Verdict::Drop,
        }
    }

    /// How many datagrams have been slipped or dropped.
    pub fn limited(&self) -> u64 {
        self.limited.load(Relaxed)
    }

    fn spend(&self, now: u64, peer: IpAddr, count: u64) -> bool {
        let hash = self.hasher.hash_one(match peer.to_canonical() {
            IpAddr::V4(v4) => u64::from(v4.to_bits() >> 8) | 1 << 63,
            IpAddr::V6(v6) => (v6.to_bits() >> 72) as u64,
        });
        let table = self.spent_until.get_or_init(|| (0..SLOTS).map(|_| 0.into()).collect());
        let slots = [hash, hash >> 32].map(|half| &table[half as usize % SLOTS]);
        let spent_until = slots[0].load(Relaxed).min(slots[1].load(Relaxed)).max(now);
        if spent_until + self.cost > now + SECOND {
            return false;
        }
        for slot in slots {
            slot.fetch_max(spent_until + self.cost * count, Relaxed);
        }
        true
    }
}

/// Those of `networks` that lie inside no other, in order, for a binary search. A large tree
/// exempts thousands of its own nodes.
fn outermost(networks: &[IpNet]) -> Vec<IpNet> {
    let mut networks: Vec<_> = networks.iter().map(IpNet::trunc).collect();
    networks.sort_unstable();
    networks.dedup_by(|next, kept| kept.contains(&*next));
    networks
}
