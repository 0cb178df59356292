//! When each entry of a part's table next needs attention.

use std::time::Duration;

#[derive(Clone, Copy)]
struct Timer {
    nanoseconds: u64,
    id: usize,
}

/// At most one timer for each ID, where IDs are the small numbers that a `Slab` gives out.
///
/// Nearly every timer is cancelled before it fires, so this binary heap tracks each timer's
/// position, which the standard one cannot. Setting and cancelling allocate nothing.
#[derive(Default)]
pub(crate) struct Timers {
    heap: Vec<Timer>,
    /// The position in `heap` of each ID's timer.
    positions: Vec<Option<u32>>,
}

impl Timers {
    /// When the earliest timer fires.
    pub(crate) fn next(&self) -> Option<Duration> {
        Some(Duration::from_nanos(self.heap.first()?.nanoseconds))
    }

    pub(crate) fn set(&mut self, id: usize, at: Duration) {
        self.cancel(id);
        if self.positions.len() <= id {
            self.positions.resize(id + 1, None);
        }
        let timer = Timer { nanoseconds: at.as_nanos() as u64, id };
        self.heap.push(timer);
        self.sift(self.heap.len() - 1, timer);
    }

    pub(crate) fn cancel(&mut self, id: usize) {
        if let Some(position) = self.positions.get_mut(id).and_then(Option::take)
            && let Some(last) = self.heap.pop()
            && last.id != id
        {
            self.sift(position as usize, last);
        }
    }

    /// Removes the earliest timer if it is due, and gives its ID.
    pub(crate) fn pop_due(&mut self, now: Duration) -> Option<usize> {
        if now < self.next()? {
            return None;
        }
        let id = self.heap[0].id;
        self.cancel(id);
        Some(id)
    }

    /// Moves the vacant `position` up or down the heap until `timer` belongs there.
    fn sift(&mut self, mut position: usize, timer: Timer) {
        loop {
            let parent = position.wrapping_sub(1) / 2;
            let left = 2 * position + 1;
            let earlier_child = left + usize::from(self.time_at(left + 1) < self.time_at(left));
            let next = if position > 0 && timer.nanoseconds < self.time_at(parent) {
                parent
            } else if self.time_at(earlier_child) < timer.nanoseconds {
                earlier_child
            } else {
                break;
            };
            self.put(position, self.heap[next]);
            position = next;
        }
        self.put(position, timer);
    }

    fn time_at(&self, position: usize) -> u64 {
        self.heap.get(position).map_or(u64::MAX, |timer| timer.nanoseconds)
    }

    fn put(&mut self, position: usize, timer: Timer) {
        self.heap[position] = timer;
        self.positions[timer.id] = Some(position as u32);
    }
}

/// The earlier of two deadlines, of which either may be absent.
pub(crate) fn earliest(first: Option<Duration>, second: Option<Duration>) -> Option<Duration> {
    match (first, second) {
        (Some(first), Some(second)) => Some(first.min(second)),
        _ => first.or(second),
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeMap;

    use rand::rngs::StdRng;
    use rand::{RngExt, SeedableRng};

    use super::*;

    #[test]
    fn the_earliest_timer_comes_first_whatever_was_set_and_cancelled() {
        let mut random = StdRng::seed_from_u64(1);
        let mut timers = Timers::default();
        let mut model = BTreeMap::new();
        for _ in 0..20_000 {
            let id = random.random_range(..100);
            let at = Duration::from_millis(random.random_range(..50));
            match random.random_range(..4u8) {
                0 => {
                    timers.cancel(id);
                    model.remove(&id);
                }
                1 => {
                    let first = model.values().copied().min().filter(|&first| first <= at);
                    let due = timers.pop_due(at).map(|id| model.remove(&id).unwrap());
                    assert_eq!(due, first);
                }
                _ => {
                    timers.set(id, at);
                    model.insert(id, at);
                }
            }
            assert_eq!(timers.next(), model.values().copied().min());
        }
    }
}
