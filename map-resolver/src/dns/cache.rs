//! A cache of what is known about zones, with TTLs and stale data (RFC 8767).

use std::time::Duration;

use eid_tree::Node;
use lisp_tree_node::ClockCache;

use crate::config::file::Limits;

/// No TTL counts for more than a day.
const LONGEST_TTL: u32 = 86_400;
/// A stale entry serves this long before its source is tried again (RFC 8767 section 5).
pub(crate) const RECHECK_SECONDS: u32 = 30;

/// How long an RRset may be kept, in seconds.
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

/// Values by node. When the cache is full, one that has not been used lately is evicted.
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

    pub(crate) fn len(&self) -> usize {
        self.entries.count()
    }

    /// The value that `node` had last, even if it has expired.
    pub(crate) fn last_known(&self, node: Node) -> Option<&V> {
        self.entries.peek(&node).map(|entry| &entry.value)
    }

    pub(crate) fn expire(&mut self, node: Node) {
        if let Some(entry) = self.entries.get(&node) {
            entry.fresh_until = Duration::ZERO;
            entry.usable_until = Duration::ZERO;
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
    pub(crate) fn path(&self, node: Node) -> impl Iterator<Item = Node> + use<V> {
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
            entry.fresh_until = recheck.min(entry.usable_until);
            entry.stale = true;
        }
        now < entry.fresh_until
    }

    /// Revives the first entry on the way from below `zone` down to `node`.
    pub(crate) fn revive_below(&mut self, zone: Node, node: Node, now: Duration) -> Option<Node> {
        let below = self.path(node).take_while(|node| node.depth() > zone.depth());
        Vec::from_iter(below).into_iter().rfind(|&node| self.revive(node, now))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::context::testing::prefix;

    const SECOND: Duration = Duration::from_secs(1);

    #[test]
    fn an_expired_entry_can_be_revived_but_not_past_its_signature() {
        let zone = Node::Prefix(prefix("10.0.0.0/8"));
        let address = Node::Prefix(prefix("10.1.2.3"));
        let mut cache = Cache::new(&Limits::default());
        cache.insert(zone, (), Lifetime { ttl: 10, signed: 25 }, Duration::ZERO);
        assert_eq!(cache.deepest(address, 9 * SECOND, |()| true), Some(zone));
        assert_eq!(cache.deepest(address, 10 * SECOND, |()| true), None);
        assert_eq!(cache.revive_below(Node::Origin, address, 10 * SECOND), Some(zone));
        assert!(cache.entry(zone, 24 * SECOND).unwrap().stale);
        assert!(!cache.revive(zone, 25 * SECOND));
    }
}
