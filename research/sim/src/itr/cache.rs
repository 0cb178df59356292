//! The map-cache.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use crate::batch::Span;
use crate::time::Nanos;

/// How often in one idle time all entries are searched for those that may expire next.
const SEARCHES: Nanos = 16;

/// Scopes that are evicted when idle, or least recently used first when there are too many.
///
/// A hit only moves its entry's deadline. The queue learns of that when the old deadline comes up.
pub(crate) struct Cache {
    idle: Nanos,
    limit: usize,
    /// For each scope, when it expires. 0 if it is not cached.
    deadlines: Vec<Nanos>,
    /// The entries that may expire by `horizon`, each under its deadline or an earlier one.
    soon: BinaryHeap<Reverse<(Nanos, u32)>>,
    horizon: Nanos,
    /// The entries that cannot expire by `horizon`, in no order.
    later: Vec<u32>,
    pub(super) peak: usize,
    pub(super) displaced: u64,
}

impl Cache {
    pub(crate) fn new(scopes: usize, idle: Nanos, limit: usize) -> Self {
        let deadlines = vec![0; scopes];
        let soon = BinaryHeap::new();
        let later = Vec::new();
        Self { idle, limit, deadlines, soon, horizon: 0, later, peak: 0, displaced: 0 }
    }

    /// A cache that holds every scope for ever.
    pub(super) fn full(scopes: usize) -> Self {
        let mut cache = Self::new(scopes, Nanos::MAX, usize::MAX);
        for scope in 0..scopes as u32 {
            cache.insert(scope, 0);
        }
        cache
    }

    pub(crate) fn hit(&mut self, scope: u32, now: Nanos) -> bool {
        let deadline = &mut self.deadlines[scope as usize];
        let cached = now < *deadline;
        if cached {
            *deadline = now.saturating_add(self.idle);
        }
        cached
    }

    /// Counts all of a span's packets as hits in one step, and returns true, if none can miss.
    pub(super) fn hit_all(&mut self, Span { scope, first, last }: Span) -> bool {
        let deadline = &mut self.deadlines[scope as usize];
        let sure = self.limit == usize::MAX && first < *deadline && last - first < self.idle;
        if sure {
            *deadline = last.saturating_add(self.idle);
        }
        sure
    }

    /// Adds a scope that has missed.
    pub(crate) fn insert(&mut self, scope: u32, now: Nanos) {
        if self.size(now) >= self.limit {
            self.displaced += u64::from(self.evict_oldest(Nanos::MAX).is_some());
        }
        self.deadlines[scope as usize] = now.saturating_add(self.idle);
        self.enqueue(scope);
        self.peak = self.peak.max(self.soon.len() + self.later.len());
    }

    pub(super) fn size(&mut self, now: Nanos) -> usize {
        while self.evict_oldest(now).is_some() {}
        self.soon.len() + self.later.len()
    }

    fn enqueue(&mut self, scope: u32) {
        match self.deadlines[scope as usize] {
            deadline if deadline <= self.horizon => self.soon.push(Reverse((deadline, scope))),
            _ => self.later.push(scope),
        }
    }

    /// Evicts the entry with the earliest deadline, unless that is after `latest`, and gives both.
    pub(crate) fn evict_oldest(&mut self, latest: Nanos) -> Option<(Nanos, u32)> {
        loop {
            if self.soon.is_empty() && latest > self.horizon {
                self.widen_horizon();
            }
            let &Reverse((queued, scope)) = self.soon.peek()?;
            if queued > latest {
                return None;
            }
            self.soon.pop();
            if self.deadlines[scope as usize] == queued {
                self.deadlines[scope as usize] = 0;
                return Some((queued, scope));
            }
            self.enqueue(scope);
        }
    }

    fn widen_horizon(&mut self) {
        let deadline = |scope: u32| self.deadlines[scope as usize];
        let Some(earliest) = self.later.iter().copied().map(deadline).min() else { return };
        self.horizon = earliest.saturating_add(self.idle / SEARCHES);
        let due = self.later.extract_if(.., |scope| deadline(*scope) <= self.horizon);
        self.soon.extend(due.map(|scope| Reverse((deadline(scope), scope))));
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
            let mut cache = Cache::new(50, 100, limit);
            let mut list = Vec::new();
            let mut now = 0;
            for _ in 0..20_000 {
                now += random.random_range(1..8);
                let scope = random.random_range(0..50);
                list.retain(|&(_, used)| now - used < 100);
                let listed =
                    list.iter().position(|&(listed, _)| listed == scope).map(|at| list.remove(at));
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
