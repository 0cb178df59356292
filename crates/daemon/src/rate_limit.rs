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
    limit: RateLimit,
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
            limit: limit.clone(),
            cost: SECOND.checked_div(limit.per_second.into()).unwrap_or(0),
            hasher: Default::default(),
            spent_until: OnceLock::new(),
            limited: AtomicU64::new(0),
        }
    }

    /// Judges one datagram to `peer`. `now` is [`Now::steady`](crate::Now::steady).
    #[inline]
    pub fn check(&self, now: Duration, peer: IpAddr) -> Verdict {
        if peer.is_loopback() || self.cost == 0 || self.spend(now.as_nanos() as u64, peer) {
            return Verdict::Send;
        }
        // Hashed, so that a client whose queries alternate with a flood's still gets its share.
        let turn = self.hasher.hash_one(self.limited.fetch_add(1, Relaxed));
        match turn.checked_rem(self.limit.slip.into()) {
            Some(0) => Verdict::Slip,
            _ => Verdict::Drop,
        }
    }

    /// How many datagrams have been slipped or dropped.
    pub fn limited(&self) -> u64 {
        self.limited.load(Relaxed)
    }

    fn spend(&self, now: u64, peer: IpAddr) -> bool {
        if self.limit.exempt.iter().any(|network| network.contains(&peer)) {
            return true;
        }
        let hash = self.hasher.hash_one(match peer.to_canonical() {
            IpAddr::V4(v4) => u64::from(v4.to_bits() >> 8) | 1 << 63,
            IpAddr::V6(v6) => (v6.to_bits() >> 72) as u64,
        });
        let table = self.spent_until.get_or_init(|| (0..SLOTS).map(|_| 0.into()).collect());
        let slots = [hash, hash >> 32].map(|half| &table[half as usize % SLOTS]);
        let until = slots[0].load(Relaxed).min(slots[1].load(Relaxed)).max(now) + self.cost;
        let allowed = until <= now + SECOND;
        if allowed {
            slots.iter().for_each(|slot| _ = slot.fetch_max(until, Relaxed));
        }
        allowed
    }
}
