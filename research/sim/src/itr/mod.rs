//! The ingress router under study: its map-cache, requests in flight and packet buffer.

mod buffer;
mod cache;
mod history;

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use buffer::Buffer;
pub(crate) use cache::Cache;
use history::History;

use crate::Options;
use crate::batch::{Arrival, Batch, Header};
use crate::model::{Answer, Request};
use crate::results::{BufferUse, CacheUse};
use crate::time::{Nanos, nanos};

pub(crate) struct Itr {
    cache: Cache,
    /// A bit for each scope that may miss in this batch, so that its packets are checked one by one.
    may_miss: Vec<u64>,
    buffer: Buffer,
    history: History,
    /// When each request in flight ends, its scope, and whether it brings a mapping.
    in_flight: BinaryHeap<Reverse<(Nanos, u32, bool)>>,
    most_in_flight: usize,
    /// The earlier of the next reply and the next sample.
    next_event: Nanos,
    packets: u64,
    misses: u64,
}

impl Itr {
    /// An ITR that starts empty, or with every mapping if they are `pushed` to it.
    pub(crate) fn new(scopes: usize, pushed: bool, options: &Options) -> Self {
        let limit = options.cache_limit.map_or(usize::MAX, usize::from);
        let idle = nanos(options.idle_timeout).max(1);
        Self {
            cache: if pushed { Cache::full(scopes) } else { Cache::new(scopes, idle, limit) },
            may_miss: vec![0; scopes.div_ceil(64)],
            buffer: Buffer::new(options.buffer_limit.unwrap_or(u64::MAX)),
            history: History::new(),
            in_flight: BinaryHeap::new(),
            most_in_flight: 0,
            next_event: 0,
            packets: 0,
            misses: 0,
        }
    }

    /// Forwards packets, and calls `look_up` for each Map-Request.
    pub(crate) fn forward(&mut self, batch: &Batch, look_up: &mut dyn FnMut(Request) -> Answer) {
        self.packets += batch.arrivals.len() as u64;
        self.may_miss.fill(0);
        for &span in &batch.spans {
            let may_miss = u64::from(!self.cache.hit_all(span));
            self.may_miss[span.scope as usize / 64] |= may_miss << (span.scope % 64);
        }
        for &Arrival { time, scope, header } in &batch.arrivals {
            if time >= self.next_event {
                self.catch_up(time);
            }
            let may_miss = self.may_miss[scope as usize / 64] >> (scope % 64) & 1 == 1;
            if may_miss && !self.cache.hit(scope, time) {
                self.miss(time, scope, &batch.headers[header as usize], look_up);
            }
        }
    }

    #[cold]
    fn miss(
        &mut self,
        time: Nanos,
        scope: u32,
        header: &Header,
        look_up: &mut dyn FnMut(Request) -> Answer,
    ) {
        self.misses += 1;
        if !self.buffer.awaits(scope) {
            let answer = look_up(Request { time, eid: header.destination, scope });
            let end = time.saturating_add(answer.latency);
            self.in_flight.push(Reverse((end, scope, answer.mapped)));
            self.most_in_flight = self.most_in_flight.max(self.in_flight.len());
            self.next_event = self.next_event.min(end);
        }
        self.buffer.offer(scope, header);
    }

    #[cold]
    fn catch_up(&mut self, now: Nanos) {
        while self.history.due() <= now {
            let due = self.history.due();
            self.take_replies(due);
            self.history.record(self.cache.size(due) as u64);
        }
        self.take_replies(now);
        let next_reply = self.in_flight.peek().map_or(Nanos::MAX, |&Reverse((end, ..))| end);
        self.next_event = self.history.due().min(next_reply);
    }

    fn take_replies(&mut self, now: Nanos) {
        while let Some(&Reverse((end, scope, mapped))) = self.in_flight.peek()
            && end <= now
        {
            self.in_flight.pop();
            self.buffer.release(scope, mapped);
            if mapped {
                self.cache.insert(scope, end);
            }
        }
    }

    /// Waits for the last replies, and sums up.
    pub(crate) fn finish(mut self) -> (CacheUse, BufferUse) {
        self.take_replies(Nanos::MAX);
        let cache = CacheUse {
            misses: self.misses,
            miss_rate: self.misses as f64 / self.packets.max(1) as f64,
            max_entries: self.cache.peak as u64,
            displaced: self.cache.displaced,
            max_in_flight: self.most_in_flight as u64,
            entries_over_time: self.history.points(),
        };
        (cache, self.buffer.usage)
    }
}

#[cfg(test)]
mod tests {
    use std::num::NonZeroUsize;
    use std::time::Duration;

    use rand::{RngExt, SeedableRng};

    use super::*;
    use crate::random::Random;

    const MS: Nanos = 1_000_000;

    /// Runs `(ms, address, is TCP)` to one scope, whose look-ups take 100 ms.
    fn run(options: &Options, mapped: bool, trace: &[(u64, &str, bool)]) -> [u64; 5] {
        let mut batch = Batch::default();
        for &(ms, address, is_tcp) in trace {
            batch.push(
                ms * MS,
                0,
                Header { destination: address.parse().unwrap(), size: 50, is_tcp },
            );
        }
        batch.compute_spans(1);
        let mut itr = Itr::new(1, false, options);
        let mut requests = 0;
        itr.forward(&batch, &mut |_| {
            requests += 1;
            Answer { latency: 100 * MS, hops: 4, mapped }
        });
        let (cache, buffer) = itr.finish();
        [requests, cache.misses, buffer.buffered, buffer.dropped, buffer.max_bytes]
    }

    #[test]
    fn results_do_not_depend_on_how_packets_are_batched() {
        let header = Header { destination: "10.0.0.1".parse().unwrap(), size: 50, is_tcp: true };
        let mut random = Random::seed_from_u64(1);
        let packets: Vec<_> = (0..20_000).map(|at| (at * MS, random.random_range(0..70))).collect();
        let run = |size: usize, cache_limit| {
            let idle_timeout = Duration::from_millis(150);
            let options = Options { idle_timeout, cache_limit, ..Options::default() };
            let mut itr = Itr::new(70, false, &options);
            for part in packets.chunks(size) {
                let mut batch = Batch::default();
                for &(time, scope) in part {
                    batch.push(time, scope, header);
                }
                batch.compute_spans(70);
                itr.forward(&batch, &mut |_| Answer { latency: 40 * MS, hops: 4, mapped: true });
            }
            format!("{:?}", itr.finish())
        };
        for limit in [None, NonZeroUsize::new(40)] {
            let one_by_one = run(1, limit.or(NonZeroUsize::new(1000)));
            assert!([1, 30, 200, 20_000].iter().all(|&size| run(size, limit) == one_by_one));
        }
    }

    const BURST: [(u64, &str, bool); 6] = [
        (0, "10.0.0.1", true),
        (10, "10.0.0.1", true),
        (20, "10.0.0.2", true),
        (30, "10.0.0.1", false),
        (99, "10.0.0.1", false),
        (100, "10.0.0.1", true),
    ];

    #[test]
    fn only_repeated_tcp_packets_are_dropped_while_a_request_is_in_flight() {
        assert_eq!(run(&Options::default(), true, &BURST), [1, 5, 4, 1, 200]);
    }

    #[test]
    fn a_full_buffer_drops_packets() {
        let options = Options { buffer_limit: Some(1), ..Options::default() };
        assert_eq!(run(&options, true, &BURST), [1, 5, 1, 4, 50]);
    }

    #[test]
    fn a_failed_look_up_drops_its_packets_and_is_tried_again() {
        assert_eq!(run(&Options::default(), false, &BURST), [2, 6, 0, 6, 200]);
    }

    #[test]
    fn an_entry_lapses_after_three_idle_minutes() {
        let trace = [0, 180_099, 360_098, 540_098].map(|ms| (ms, "10.0.0.1", false));
        assert_eq!(run(&Options::default(), true, &trace)[0], 2);
    }
}
