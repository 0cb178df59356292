//! A bounded cache for the paths where every packet counts.

use std::collections::VecDeque;
use std::collections::hash_map::Entry;
use std::hash::Hash;

use foldhash::HashMap;

/// Values that were used lately. The oldest gives way, unless it has been used since it last
/// came up for that. Unlike in an LRU list, a hit touches no memory but its own.
#[derive(Debug)]
pub struct Recent<K, V> {
    /// Each value, and whether it has been used again.
    values: HashMap<K, (V, bool)>,
    order: VecDeque<K>,
    capacity: usize,
}

impl<K: Copy + Eq + Hash, V> Recent<K, V> {
    /// A cache of at most `capacity` values, and at least one.
    pub fn new(capacity: usize) -> Self {
        Self { values: HashMap::default(), order: VecDeque::new(), capacity: capacity.max(1) }
    }

    /// How many values it holds.
    pub fn count(&self) -> usize {
        self.values.len()
    }

    /// The value at `key`. This does not count as a use.
    pub fn peek(&self, key: &K) -> Option<&V> {
        self.values.get(key).map(|(value, _)| value)
    }

    /// The value at `key` if it `is_current`, or else what `renew` makes, given the old one.
    pub fn get_or_renew(
        &mut self,
        key: K,
        is_current: impl FnOnce(&V) -> bool,
        renew: impl FnOnce(Option<&V>) -> Option<V>,
    ) -> Option<&V> {
        if self.count() == self.capacity && !self.values.contains_key(&key) {
            self.make_room();
        }
        match self.values.entry(key) {
            Entry::Occupied(entry) => {
                let (value, used) = entry.into_mut();
                if !is_current(value) {
                    *value = renew(Some(value))?;
                }
                *used = true;
                Some(value)
            }
            Entry::Vacant(entry) => {
                let (value, _) = entry.insert((renew(None)?, false));
                self.order.push_back(key);
                Some(value)
            }
        }
    }

    fn make_room(&mut self) {
        // The search is kept short, so that no one message pays for a whole round.
        for chances in (0..16).rev() {
            let Some(oldest) = self.order.pop_front() else { return };
            let used = self.values.get_mut(&oldest).is_some_and(|(_, used)| std::mem::take(used));
            if !used || chances == 0 {
                return drop(self.values.remove(&oldest));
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
        let (mut cache, mut made) = (Recent::new(4), 0);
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
