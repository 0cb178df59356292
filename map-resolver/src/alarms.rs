//! When each task in flight next needs attention.

use std::time::Duration;

/// Something in flight, by its place in its table.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Task {
    Lookup(usize),
    Fetch(usize),
}

impl Task {
    fn number(self) -> usize {
        match self {
            Self::Lookup(index) => 2 * index,
            Self::Fetch(index) => 2 * index + 1,
        }
    }

    fn numbered(number: usize) -> Self {
        [Self::Lookup, Self::Fetch][number % 2](number / 2)
    }
}

#[derive(Clone, Copy)]
struct Alarm {
    nanoseconds: u64,
    task: usize,
}

/// At most one alarm for each task. Nearly all are cancelled, so the heap knows where each is.
#[derive(Default)]
pub(crate) struct Alarms {
    heap: Vec<Alarm>,
    /// By the task's number.
    places: Vec<Option<u32>>,
}

impl Alarms {
    pub(crate) fn next(&self) -> Option<Duration> {
        Some(Duration::from_nanos(self.heap.first()?.nanoseconds))
    }

    pub(crate) fn set(&mut self, task: Task, at: Duration) {
        self.cancel(task);
        let alarm = Alarm { nanoseconds: at.as_nanos() as u64, task: task.number() };
        if self.places.len() <= alarm.task {
            self.places.resize(alarm.task + 1, None);
        }
        self.heap.push(alarm);
        self.settle(self.heap.len() - 1, alarm);
    }

    pub(crate) fn cancel(&mut self, task: Task) {
        if let Some(place) = self.places.get_mut(task.number()).and_then(Option::take)
            && let Some(last) = self.heap.pop()
            && last.task != task.number()
        {
            self.settle(place as usize, last);
        }
    }

    pub(crate) fn pop_due(&mut self, now: Duration) -> Option<Task> {
        self.next().filter(|&at| at <= now)?;
        let task = Task::numbered(self.heap[0].task);
        self.cancel(task);
        Some(task)
    }

    /// Moves the gap at `place` up or down until `alarm` fits it.
    fn settle(&mut self, mut place: usize, alarm: Alarm) {
        loop {
            let time = |place: usize| self.heap.get(place).map_or(u64::MAX, |it| it.nanoseconds);
            let (parent, left) = (place.wrapping_sub(1) / 2, 2 * place + 1);
            let child = left + usize::from(time(left + 1) < time(left));
            let next = if place > 0 && alarm.nanoseconds < time(parent) {
                parent
            } else if time(child) < alarm.nanoseconds {
                child
            } else {
                return self.put(place, alarm);
            };
            self.put(place, self.heap[next]);
            place = next;
        }
    }

    fn put(&mut self, place: usize, alarm: Alarm) {
        (self.heap[place], self.places[alarm.task]) = (alarm, Some(place as u32));
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeMap;

    use rand::rngs::StdRng;
    use rand::{RngExt, SeedableRng};

    use super::*;

    #[test]
    fn the_earliest_alarm_comes_first_whatever_was_set_and_cancelled() {
        let mut random = StdRng::seed_from_u64(1);
        let (mut alarms, mut model) = (Alarms::default(), BTreeMap::new());
        for _ in 0..20_000 {
            let task = Task::numbered(random.random_range(..100));
            let at = Duration::from_millis(random.random_range(..50));
            match random.random_range(..4u8) {
                0 => {
                    alarms.cancel(task);
                    model.remove(&task.number());
                }
                1 => {
                    let first = model.values().copied().min().filter(|&first| first <= at);
                    let due = alarms.pop_due(at).map(|task| model.remove(&task.number()).unwrap());
                    assert_eq!(due, first);
                }
                _ => {
                    alarms.set(task, at);
                    model.insert(task.number(), at);
                }
            }
            assert_eq!(alarms.next(), model.values().copied().min());
        }
    }
}
