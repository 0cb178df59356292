//! A bounded cache for the paths where every packet counts.

use std::collections::VecDeque;
use std::hash::{BuildHasher, Hash};

use foldhash::fast::RandomState;
use hashbrown::HashTable;
use hashbrown::hash_table::Entry;

const CACHE_LINE: usize = 64;

/// Has the processor bring `value` into its cache, without waiting for it.
#[doc(hidden)]
#[inline]
pub fn prefetch<T: ?Sized>(value: &T) {
    let start = std::ptr::from_ref(value).cast::<u8>();
    let size = size_of_val(value);
    for offset in (0..size).step_by(CACHE_LINE).chain(size.checked_sub(1)) {
        branches::prefetch_read_data::<u8, 0>(start.wrapping_add(offset));
    }
}

/// A cache with CLOCK eviction: the oldest value gives way, but gets a second chance if it has been
/// used. Unlike in an LRU list, a hit touches no memory but its own.
#[derive(Debug)]
pub struct ClockCache<K, V> {
    slots: HashTable<Slot<K, V>>,
    hasher: RandomState,
    order: VecDeque<K>,
    capacity: usize,
}

#[derive(Debug)]
struct Slot<K, V> {
    key: K,
    value: V,
    used: bool,
}

impl<K: Copy + Eq + Hash, V> ClockCache<K, V> {
    /// A cache of at most `capacity` values, and at least one.
    pub fn new(capacity: usize) -> Self {
        Self {
            slots: HashTable::new(),
            hasher: RandomState::default(),
            order: VecDeque::new(),
            capacity: capacity.max(1),
        }
    }

    /// How many values it holds.
    pub fn count(&self) -> usize {
        self.slots.len()
    }

    /// Every value, in no order.
    pub fn iter(&self) -> impl Iterator<Item = (K, &V)> {
        self.slots.iter().map(|slot| (slot.key, &slot.value))
    }

    /// Starts to bring the value at `key` into the processor's cache.
    #[doc(hidden)]
    pub fn prefetch(&self, key: &K) {
        if let Some(slot) = self.slots.iter_hash(self.hasher.hash_one(key)).next() {
            prefetch(slot);
        }
    }

    /// The value at `key`. This does not count as a use.
    pub fn peek(&self, key: &K) -> Option<&V> {
        Some(&self.slots.find(self.hasher.hash_one(key), |slot| slot.key == *key)?.value)
    }

    /// The value at `key`, to use.
    pub fn get(&mut self, key: &K) -> Option<&mut V> {
        let slot = self.slots.find_mut(self.hasher.hash_one(key), |slot| slot.key == *key)?;
        slot.used = true;
        Some(&mut slot.value)
    }

    /// Sets the value at `key`.
    pub fn insert(&mut self, key: K, value: V) {
        self.get_or_renew(key, |_| false, |_| Some(value));
    }

    /// The value at `key` if it `is_current`, or else what `renew` makes, given the old one.
    pub fn get_or_renew(
        &mut self,
        key: K,
        is_current: impl FnOnce(&V) -> bool,
        renew: impl FnOnce(Option<&V>) -> Option<V>,
    ) -> Option<&V> {
        if self.count() == self.capacity && self.peek(&key).is_none() {
            self.make_room();
        }
        let hash = |key: &K| self.hasher.hash_one(key);
        match self.slots.entry(hash(&key), |slot| slot.key == key, |slot| hash(&slot.key)) {
            Entry::Occupied(entry) => {
                let slot = entry.into_mut();
                if !is_current(&slot.value) {
                    slot.value = renew(Some(&slot.value))?;
                }
                slot.used = true;
                Some(&slot.value)
            }
            Entry::Vacant(entry) => {
                let slot = entry.insert(Slot { key, value: renew(None)?, used: false }).into_mut();
                self.order.push_back(key);
                Some(&slot.value)
            }
        }
    }

    fn make_room(&mut self) {
        // The search is kept short, so that no one message pays for a whole round.
        for chances in (0..16).rev() {
            let Some(oldest) = self.order.pop_front() else { return };
            let hash = self.hasher.hash_one(oldest);
            let Ok(mut entry) = self.slots.find_entry(hash, |slot| slot.key == oldest) else {
                return;
            };
            if !std::mem::take(&mut entry.get_mut().used) || chances == 0 {
                entry.remove();
                return;
            }
            self.order.push_back(oldest);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_value_in_use_outlasts_a_flood_of_others() {
        let mut cache = ClockCache::new(4);
        let mut made = 0;
        for key in (1..100).flat_map(|key| [0, key]) {
            let make = |_: Option<&_>| {
                made += 1;
                Some(key * 2)
            };
            assert_eq!(cache.get_or_renew(key, |_| true, make), Some(&(key * 2)));
            assert!(cache.count() <= 4 && cache.order.len() == cache.count());
        }
        assert_eq!(made, 100);
        assert_eq!(cache.get_or_renew(0, |_| false, |old| Some(old? + 1)), Some(&1));
        assert_eq!(cache.get_or_renew(0, |_| false, |_| None), None);
    }
}
