//! The map-cache.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::collections::binary_heap::PeekMut;

use crate::Nanos;

/// Scopes that are evicted when idle, or least recently used first when there are too many.
///
/// A hit only moves its entry's deadline. The queue learns of that when the old deadline comes up.
pub(super) struct Cache {
    idle: Nanos,
    limit: usize,
    /// For each scope, when it lapses. 0 if it is not cached.
    deadlines: Vec<Nanos>,
    /// Each entry once, under its deadline or an earlier one.
    queue: BinaryHeap<Reverse<(Nanos, u32)>>,
    pub(super) peak: usize,
    pub(super) displaced: u64,
}

impl Cache {
    pub(super) fn new(scopes: usize, idle: Nanos, limit: usize) -> Self {
        let (deadlines, queue) = (vec![0; scopes], BinaryHeap::new());
        Self { idle, limit, deadlines, queue, peak: 0, displaced: 0 }
    }

    /// A cache that holds every scope for ever.
    pub(super) fn full(scopes: usize) -> Self {
        let mut cache = Self::new(scopes, Nanos::MAX, scopes);
        (0..scopes as u32).for_each(|scope| cache.insert(scope, 0));
        cache
    }

    #[inline]
    pub(super) fn hit(&mut self, scope: u32, now: Nanos) -> bool {
        let deadline = &mut self.deadlines[scope as usize];
        let cached = now < *deadline;
        if cached {
            *deadline = now.saturating_add(self.idle);
        }
        cached
    }

    /// Adds a scope that has missed.
    pub(super) fn insert(&mut self, scope: u32, now: Nanos) {
        if self.size(now) >= self.limit {
            self.displaced += u64::from(self.evict_oldest(Nanos::MAX));
        }
        let deadline = now.saturating_add(self.idle);
        self.deadlines[scope as usize] = deadline;
        self.queue.push(Reverse((deadline, scope)));
        self.peak = self.peak.max(self.queue.len());
    }

    pub(super) fn size(&mut self, now: Nanos) -> usize {
        while self.evict_oldest(now) {}
        self.queue.len()
    }

    /// Evicts the entry with the earliest deadline, unless that is after `latest`.
    fn evict_oldest(&mut self, latest: Nanos) -> bool {
        while let Some(mut oldest) = self.queue.peek_mut()
            && let Reverse((queued, scope)) = *oldest
            && queued <= latest
        {
            let deadline = &mut self.deadlines[scope as usize];
            if *deadline == queued {
                *deadline = 0;
                PeekMut::pop(oldest);
                return true;
            }
            *oldest = Reverse((*deadline, scope));
        }
        false
    }
}

#[cfg(test)]
mod tests {
    use rand::{RngExt, SeedableRng};

    use super::*;
    use crate::random::Random;

    #[test]
    fn agrees_with_a_plain_list_in_order_of_use() {
        let mut random = Random::seed_from_u64(1);
        for limit in [1, 12, usize::MAX] {
            let (mut cache, mut list, mut now) = (Cache::new(50, 100, limit), Vec::new(), 0);
            for _ in 0..20_000 {
                now += random.random_range(1..8);
                let scope = random.random_range(0..50);
                list.retain(|&(_, used)| now - used < 100);
                let listed = list.iter().position(|&(it, _)| it == scope).map(|at| list.remove(at));
                assert_eq!(cache.hit(scope, now), listed.is_some());
                if listed.is_none() {
                    cache.insert(scope, now);
                }
                list.push((scope, now));
                list.drain(..list.len().saturating_sub(limit));
                assert_eq!(cache.size(now), list.len());
            }
        }
    }
}
