//! The table of look-ups in flight, with the bounds that keep a silent subtree from filling it.

use std::collections::hash_map;
use std::hash::BuildHasher;
use std::time::Duration;

use foldhash::HashMap;
use foldhash::fast::RandomState;
use hashbrown::HashTable;
use lisp_wire::Prefix;
use rand::RngExt;
use rand::rngs::StdRng;
use slab::Slab;
use smallvec::{SmallVec, smallvec};

use crate::config::file::Limits;
use crate::lisp::target::Target;

/// How many may join any look-up, however many wait for those of a silent subtree.
const GUARANTEED_JOINS: usize = 4;

/// Those who wait for one look-up.
pub(crate) type Askers<A> = SmallVec<[A; 1]>;

/// A target with its hash, which is worked out once for the whole look-up.
#[derive(Clone, Copy)]
pub(super) struct Key {
    target: Target,
    hash: u64,
}

impl Key {
    pub(super) fn target(&self) -> Target {
        self.target
    }
}

struct Entry<A, L> {
    key: Key,
    askers: Askers<A>,
    started: Duration,
    /// The zone or site against whose quota the look-up counts.
    quota: Option<Prefix>,
    lookup: L,
}

/// Look-ups of type `L`, each with askers of type `A`.
pub(super) struct Table<A, L> {
    limits: Limits,
    entries: Slab<Entry<A, L>>,
    /// The IDs of the look-ups that others may join, by target.
    joinable: HashTable<usize>,
    hasher: RandomState,
    /// How many askers wait for a look-up that another began.
    joined: usize,
    /// How many look-ups wait for each zone or site.
    quotas: HashMap<Prefix, usize>,
}

impl<A, L> Table<A, L> {
    pub(super) fn new(limits: Limits) -> Self {
        Self {
            limits,
            entries: Slab::new(),
            joinable: HashTable::new(),
            hasher: RandomState::default(),
            joined: 0,
            quotas: HashMap::default(),
        }
    }

    pub(super) fn len(&self) -> usize {
        self.entries.len()
    }

    pub(super) fn key(&self, target: Target) -> Key {
        Key { target, hash: self.hasher.hash_one(target) }
    }

    pub(super) fn get_mut(&mut self, id: usize) -> Option<(Target, &mut L)> {
        self.entries.get_mut(id).map(|entry| (entry.key.target, &mut entry.lookup))
    }

    pub(super) fn find_joinable(&self, key: &Key) -> Option<usize> {
        self.joinable.find(key.hash, |&id| self.entries[id].key.target == key.target).copied()
    }

    /// Adds `asker` to a look-up, or gives it back if too many wait already.
    pub(super) fn join(&mut self, id: usize, asker: A) -> Result<(), A> {
        let is_full = self.joined >= self.limits.pending.saturating_mul(4);
        if is_full && self.entries[id].askers.len() > GUARANTEED_JOINS {
            return Err(asker);
        }
        self.joined += 1;
        self.entries[id].askers.push(asker);
        Ok(())
    }

    pub(super) fn insert(&mut self, key: Key, asker: A, lookup: L, now: Duration) -> usize {
        let askers = smallvec![asker];
        self.entries.insert(Entry { key, askers, started: now, quota: None, lookup })
    }

    pub(super) fn make_joinable(&mut self, id: usize) {
        let hash_of = |&id: &usize| self.entries[id].key.hash;
        self.joinable.insert_unique(hash_of(&id), id, hash_of);
    }

    pub(super) fn remove(&mut self, id: usize) -> Askers<A> {
        self.release_quota(id);
        let Entry { key, askers, .. } = self.entries.remove(id);
        self.joined -= askers.len() - 1;
        if let Ok(entry) = self.joinable.find_entry(key.hash, |&other| other == id) {
            entry.remove();
        }
        askers
    }

    /// Whether `prefix`, a zone or a site, may have no more look-ups. One may use half of the
    /// table, and the other half stays free for the rest.
    pub(super) fn is_over_quota(&self, prefix: Prefix) -> bool {
        self.len() >= self.limits.pending / 2
            && self.quotas.get(&prefix).is_some_and(|&count| count >= self.limits.pending_per_zone)
    }

    /// Counts a look-up against the quota of `prefix`, unless the table is too empty to need that.
    pub(super) fn charge_quota(&mut self, id: usize, prefix: Prefix) {
        if self.len() > (self.limits.pending / 2).saturating_sub(self.limits.pending_per_zone) {
            *self.quotas.entry(prefix).or_default() += 1;
            self.entries[id].quota = Some(prefix);
        }
    }

    pub(super) fn release_quota(&mut self, id: usize) {
        if let Some(prefix) = self.entries[id].quota.take()
            && let hash_map::Entry::Occupied(mut count) = self.quotas.entry(prefix)
        {
            *count.get_mut() -= 1;
            if *count.get() == 0 {
                count.remove();
            }
        }
    }

    /// The look-up to end if the table is full: the oldest of a few, since those that linger
    /// wait for silent servers.
    pub(super) fn to_evict(&self, random: &mut StdRng) -> Option<usize> {
        if self.len() < self.limits.pending {
            return None;
        }
        let sample = (0..8).map(|_| random.random_range(..self.len()));
        let oldest = sample.filter_map(|id| Some((self.entries.get(id)?.started, id))).min();
        oldest.map(|(_, id)| id).or_else(|| self.entries.iter().next().map(|(id, _)| id))
    }

    /// Every asker, with what it asked for.
    pub(super) fn into_askers(self) -> impl Iterator<Item = (Target, A)> {
        self.entries.into_iter().flat_map(|(_, Entry { key, askers, .. })| {
            askers.into_iter().map(move |asker| (key.target, asker))
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::context::testing::prefix;

    fn table() -> Table<u32, ()> {
        Table::new(Limits { pending: 4, pending_per_zone: 2, ..Limits::default() })
    }

    #[test]
    fn askers_join_a_look_up_up_to_four_times_the_table_size() {
        let mut table = table();
        let key = table.key(Target::mapping(prefix("10.0.0.1")));
        let id = table.insert(key, 0, (), Duration::ZERO);
        assert_eq!(table.find_joinable(&key), None);
        table.make_joinable(id);
        assert_eq!(table.find_joinable(&key), Some(id));
        assert_eq!((1..100).find_map(|asker| table.join(id, asker).err()), Some(17));
        assert_eq!(table.remove(id).len(), 17);
        assert_eq!(table.find_joinable(&key), None);
    }

    #[test]
    fn a_flood_for_one_address_keeps_nobody_from_joining_another_look_up() {
        let mut table = table();
        let [flooded, other] = ["10.0.0.1", "20.0.0.1"].map(|address| {
            let key = table.key(Target::mapping(prefix(address)));
            table.insert(key, 0, (), Duration::ZERO)
        });
        assert_eq!((1..100).find_map(|asker| table.join(flooded, asker).err()), Some(17));
        assert_eq!((1..100).find_map(|asker| table.join(other, asker).err()), Some(5));
    }

    #[test]
    fn one_zone_is_held_to_its_quota_while_others_are_not() {
        let mut table = table();
        let busy = prefix("10.0.0.0/8");
        let ids = ["10.0.0.1", "10.0.0.2"].map(|address| {
            let key = table.key(Target::mapping(prefix(address)));
            let id = table.insert(key, 0, (), Duration::ZERO);
            table.charge_quota(id, busy);
            id
        });
        assert!(table.is_over_quota(busy));
        assert!(!table.is_over_quota(prefix("11.0.0.0/8")));
        table.remove(ids[0]);
        assert!(!table.is_over_quota(busy));
    }
}
