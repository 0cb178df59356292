//! What a resolver remembers about zones. Answers about addresses are never kept.

use std::net::IpAddr;
use std::sync::Arc;
use std::time::Duration;

use dns_wire::dnssec::{Ds, PublicKey};
use eid_tree::{Delegated, Node};
use foldhash::fast::RandomState;
use lru::LruCache;
use smallvec::SmallVec;

use crate::Limits;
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

/// Values by node, of which the least recently used gives way.
#[derive(Debug)]
pub(crate) struct Cache<V> {
    entries: LruCache<Node, Entry<V>, RandomState>,
    capacity: usize,
    stale_seconds: u32,
    /// A bit for each depth that has had an entry: a tree has cuts at few of its 35.
    depths: u64,
}

impl<V> Cache<V> {
    pub(crate) fn new(limits: &Limits) -> Self {
        Self {
            entries: LruCache::unbounded_with_hasher(RandomState::default()),
            capacity: limits.zones,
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
        self.entries.put(node, entry);
        self.depths |= 1 << node.depth();
        if self.entries.len() > self.capacity {
            self.entries.pop_lru();
        }
    }

    pub(crate) fn remove(&mut self, node: Node) {
        self.entries.pop(&node);
    }

    pub(crate) fn entry(&mut self, node: Node, now: Duration) -> Option<&Entry<V>> {
        // One look-up asks for the same node several times in a row.
        let is_latest = self.entries.peek_mru().is_some_and(|(latest, _)| *latest == node);
        let entry = match is_latest {
            true => self.entries.peek_mru().map(|(_, entry)| entry),
            false => self.entries.get(&node),
        };
        entry.filter(|entry| now < entry.fresh_until)
    }

    pub(crate) fn get(&mut self, node: Node, now: Duration) -> Option<&V> {
        self.entry(node, now).map(|entry| &entry.value)
    }

    pub(crate) fn fresh(&self, now: Duration) -> impl Iterator<Item = (Node, &Entry<V>)> {
        let entries = self.entries.iter().map(|(&node, entry)| (node, entry));
        entries.filter(move |(_, entry)| now < entry.fresh_until)
    }

    /// The nodes at or above `node` that may have entries, from the top.
    fn path(&self, node: Node) -> impl DoubleEndedIterator<Item = Node> + use<V> {
        let depths = self.depths;
        (0..=node.depth()).filter(move |d| depths >> d & 1 == 1).map(move |d| node.ancestor(d))
    }

    /// The deepest node at or above `node` whose value is `wanted`.
    pub(crate) fn deepest(
        &mut self,
        node: Node,
        now: Duration,
        wanted: impl Fn(&V) -> bool,
    ) -> Option<Node> {
        self.path(node).rev().find(|&node| self.get(node, now).is_some_and(&wanted))
    }

    /// Lets an expired entry serve a little longer. Tells whether `node` now has a value.
    pub(crate) fn revive(&mut self, node: Node, now: Duration) -> bool {
        let Some(entry) = self.entries.get_mut(&node) else { return false };
        if entry.fresh_until <= now {
            let recheck = now + Duration::from_secs(RECHECK_SECONDS.into());
            (entry.fresh_until, entry.stale) = (recheck.min(entry.usable_until), true);
        }
        now < entry.fresh_until
    }

    /// Revives the first entry on the way from below `zone` down to `node`.
    pub(crate) fn revive_below(&mut self, zone: Node, node: Node, now: Duration) -> Option<Node> {
        self.path(node).find(|&node| node.depth() > zone.depth() && self.revive(node, now))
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
        }
    }

    pub(crate) fn sizes(&self) -> [(&'static str, usize); 6] {
        [
            ("referrals", self.referrals.entries.len()),
            ("ds", self.trust.entries.len()),
            ("keys", self.keys.entries.len()),
            ("delegated", self.notes.entries.len()),
            ("shortcuts", self.shortcuts.entries.len()),
            ("signatures", self.verified.len()),
        ]
    }

    /// The cut at or above `node` that is proven to be unsigned, if one is.
    pub(crate) fn insecure_cut(&mut self, node: Node, now: Duration) -> Option<Node> {
        self.trust.deepest(node, now, |trust| *trust == Trust::Insecure)
    }

    /// Keys that were checked against other DS records than these must be checked again.
    pub(crate) fn set_trust(&mut self, cut: Node, trust: Trust, life: Lifetime, now: Duration) {
        if self.trust.entries.peek(&cut).is_none_or(|old| old.value != trust) {
            self.keys.remove(cut);
        }
        self.trust.insert(cut, trust, life.for_waiters(), now);
    }
}
