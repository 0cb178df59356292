//! What a resolver remembers about zones. About an address it always asks.

use std::net::IpAddr;
use std::sync::Arc;
use std::time::Duration;

use dns_wire::dnssec::{Ds, PublicKey};
use eid_tree::{Delegated, Node};
use lisp_tree_daemon::ClockCache;
use lisp_wire::Prefix;
use smallvec::SmallVec;

use crate::Limits;
use crate::proven::Proven;
use crate::verify::Verified;

/// No TTL counts for more than a day.
const LONGEST_TTL: u32 = 86_400;
/// A stale entry serves this long before its source is tried again (RFC 8767 section 5).
pub(crate) const RECHECK_SECONDS: u32 = 30;

pub(crate) type Servers = SmallVec<[IpAddr; 2]>;

/// How long a record set may be kept, in seconds.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Lifetime {
    pub(crate) ttl: u32,
    /// Until its signature expires. Past that it does not even serve stale.
    pub(crate) signed: u32,
}

impl Lifetime {
    pub(crate) fn unsigned(ttl: u32) -> Self {
        Self { ttl, signed: u32::MAX }
    }

    pub(crate) fn min(self, other: Self) -> Self {
        Self { ttl: self.ttl.min(other.ttl), signed: self.signed.min(other.signed) }
    }

    /// Long enough for the look-ups that wait for the records, even if their TTL is 0.
    pub(crate) fn for_waiters(self) -> Self {
        Self { ttl: self.ttl.max(5), ..self }
    }
}

#[derive(Debug)]
pub(crate) struct Entry<V> {
    pub(crate) value: V,
    pub(crate) fresh_until: Duration,
    usable_until: Duration,
    /// It has outlived its TTL, and serves because its source is unreachable.
    pub(crate) stale: bool,
}

/// Values by node, of which those not used lately give way.
#[derive(Debug)]
pub(crate) struct Cache<V> {
    entries: ClockCache<Node, Entry<V>>,
    stale_seconds: u32,
    /// A bit for each depth that has had an entry: a tree has cuts at few of its 35.
    depths: u64,
}

impl<V> Cache<V> {
    pub(crate) fn new(limits: &Limits) -> Self {
        Self {
            entries: ClockCache::new(limits.zones),
            stale_seconds: limits.stale_seconds,
            depths: 0,
        }
    }

    pub(crate) fn insert(&mut self, node: Node, value: V, lifetime: Lifetime, now: Duration) {
        let after = |seconds: u32| now + Duration::from_secs(seconds.min(lifetime.signed).into());
        let ttl = lifetime.ttl.min(LONGEST_TTL);
        // RFC 8767 section 7: a TTL of 0 forbids stale use too.
        let usable = if ttl == 0 { 0 } else { ttl.saturating_add(self.stale_seconds) };
        let entry =
            Entry { value, fresh_until: after(ttl), usable_until: after(usable), stale: false };
        self.entries.insert(node, entry);
        self.depths |= 1 << node.depth();
    }

    pub(crate) fn expire(&mut self, node: Node) {
        if let Some(entry) = self.entries.get(&node) {
            (entry.fresh_until, entry.usable_until) = (Duration::ZERO, Duration::ZERO);
        }
    }

    pub(crate) fn prefetch(&self, node: Node) {
        if self.depths >> node.depth() & 1 == 1 {
            self.entries.prefetch(&node);
        }
    }

    pub(crate) fn entry(&mut self, node: Node, now: Duration) -> Option<&Entry<V>> {
        self.entries.get(&node).map(|entry| &*entry).filter(|entry| now < entry.fresh_until)
    }

    pub(crate) fn get(&mut self, node: Node, now: Duration) -> Option<&V> {
        self.entry(node, now).map(|entry| &entry.value)
    }

    pub(crate) fn fresh(&self, now: Duration) -> impl Iterator<Item = (Node, &Entry<V>)> {
        self.entries.iter().filter(move |(_, entry)| now < entry.fresh_until)
    }

    /// The nodes at or above `node` that may have entries, deepest first.
    fn path(&self, node: Node) -> impl Iterator<Item = Node> + use<V> {
        let mut depths = self.depths & ((2 << node.depth()) - 1);
        std::iter::from_fn(move || {
            let depth = depths.checked_ilog2()?;
            depths ^= 1 << depth;
            Some(node.ancestor(depth as usize))
        })
    }

    /// The deepest node at or above `node` whose value is `wanted`.
    pub(crate) fn deepest(
        &mut self,
        node: Node,
        now: Duration,
        wanted: impl Fn(&V) -> bool,
    ) -> Option<Node> {
        self.path(node).find(|&node| self.get(node, now).is_some_and(&wanted))
    }

    /// Lets an expired entry serve a little longer. Tells whether `node` now has a value.
    pub(crate) fn revive(&mut self, node: Node, now: Duration) -> bool {
        let Some(entry) = self.entries.get(&node) else { return false };
        if entry.fresh_until <= now {
            let recheck = now + Duration::from_secs(RECHECK_SECONDS.into());
            (entry.fresh_until, entry.stale) = (recheck.min(entry.usable_until), true);
        }
        now < entry.fresh_until
    }

    /// Revives the first entry on the way from below `zone` down to `node`.
    pub(crate) fn revive_below(&mut self, zone: Node, node: Node, now: Duration) -> Option<Node> {
        let below = self.path(node).take_while(|node| node.depth() > zone.depth());
        Vec::from_iter(below).into_iter().rfind(|&node| self.revive(node, now))
    }
}

/// What a signed parent says about a child.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Trust {
    Secure(Arc<[Ds]>),
    Insecure,
}

/// What stands at a node that is not an address.
#[derive(Clone, Debug)]
pub(crate) enum Note {
    Delegated(Delegated),
    /// The root denies this whole space.
    NoSuchSpace {
        secure: bool,
    },
}

#[derive(Debug)]
pub(crate) struct Caches {
    pub(crate) referrals: Cache<Servers>,
    pub(crate) trust: Cache<Trust>,
    pub(crate) keys: Cache<Arc<[PublicKey]>>,
    pub(crate) notes: Cache<Note>,
    /// The Map-Server of each zone that has answered.
    pub(crate) shortcuts: Cache<Servers>,
    pub(crate) verified: Verified,
    pub(crate) proven: Proven,
}

impl Caches {
    pub(crate) fn new(limits: &Limits) -> Self {
        Self {
            referrals: Cache::new(limits),
            trust: Cache::new(limits),
            keys: Cache::new(limits),
            notes: Cache::new(limits),
            shortcuts: Cache::new(limits),
            verified: Verified::new(limits.signatures),
            proven: Proven::new(limits.answers),
        }
    }

    pub(crate) fn sizes(&self) -> [(&'static str, usize); 7] {
        [
            ("referrals", self.referrals.entries.count()),
            ("ds", self.trust.entries.count()),
            ("keys", self.keys.entries.count()),
            ("delegated", self.notes.entries.count()),
            ("shortcuts", self.shortcuts.entries.count()),
            ("signatures", self.verified.len()),
            ("answers", self.proven.len()),
        ]
    }

    /// Starts to bring what a look-up of `address` needs first into the processor's cache.
    pub(crate) fn prefetch_zone(&self, address: Prefix) {
        for zone in self.referrals.path(Node::Prefix(address)).take(2) {
            self.referrals.prefetch(zone);
            self.keys.prefetch(zone);
        }
    }

    /// The cut at or above `node` that is proven to be unsigned, if one is.
    pub(crate) fn insecure_cut(&mut self, node: Node, now: Duration) -> Option<Node> {
        self.trust.deepest(node, now, |trust| *trust == Trust::Insecure)
    }

    /// Keys that were checked against other DS records than these must be checked again.
    pub(crate) fn set_trust(&mut self, cut: Node, trust: Trust, life: Lifetime, now: Duration) {
        if self.trust.entries.peek(&cut).is_none_or(|old| old.value != trust) {
            self.keys.expire(cut);
        }
        self.trust.insert(cut, trust, life.for_waiters(), now);
    }
}
