//! Choosing among servers that can give the same answer.

use std::net::IpAddr;
use std::num::NonZeroUsize;
use std::time::Duration;

use lru::LruCache;
use smallvec::SmallVec;

const REMEMBERED_SERVERS: NonZeroUsize = NonZeroUsize::new(65_536).unwrap();
/// An estimate this old counts for nothing, so that a slow or dead server is tried again.
const FORGET_AFTER: Duration = Duration::from_secs(60);
/// The most that a long round trip can stretch a time-out to.
const LONGEST_TIMEOUT: Duration = Duration::from_secs(2);
/// For this long after a time-out, silence from a server more likely means loss than delay.
const LOSSY_FOR: Duration = Duration::from_secs(5);
/// How many tries of one question get a shorter time-out while a server counts as lossy.
const SHORT_TRIES: u8 = 2;
/// The fewest and the most responses that an estimate is the mean of.
const MIN_SAMPLES: u32 = 4;
const MAX_SAMPLES: u32 = 16_384;
/// The count of a server's recent responses is halved once in this many seconds.
const HALF_LIFE_SECONDS: u64 = 4;

#[derive(Clone, Copy, Debug)]
struct Estimate {
    smoothed: Duration,
    /// How many responses have come lately.
    recent: u32,
    /// The server let its last query time out.
    silent: bool,
    updated: Duration,
    lossy_until: Duration,
}

impl Estimate {
    const UNKNOWN: Self = Self {
        smoothed: Duration::ZERO,
        recent: 0,
        silent: false,
        updated: Duration::ZERO,
        lossy_until: Duration::ZERO,
    };

    fn age(&mut self, now: Duration) {
        let period = |time: Duration| time.as_secs() / HALF_LIFE_SECONDS;
        let halvings = period(now).saturating_sub(period(self.updated));
        self.recent >>= halvings.min(31);
        self.updated = now;
    }

    /// A busy server's estimate is the mean over seconds, not over its last few responses. Of many
    /// queries in flight the slowest are answered last, and would alone set the time-out.
    fn add_sample(&mut self, sample: Duration) {
        self.recent = (self.recent + 1).min(MAX_SAMPLES);
        let samples = if self.smoothed.is_zero() { 1 } else { self.recent.max(MIN_SAMPLES) };
        self.smoothed = (self.smoothed * (samples - 1) + sample) / samples;
    }
}

/// Smoothed round-trip times of the 65,536 servers that were asked last.
#[derive(Debug)]
pub struct RoundTrips {
    estimates: LruCache<IpAddr, Estimate, foldhash::fast::RandomState>,
}

impl Default for RoundTrips {
    fn default() -> Self {
        Self { estimates: LruCache::unbounded_with_hasher(Default::default()) }
    }
}

impl RoundTrips {
    fn current(&self, server: IpAddr, now: Duration) -> Option<&Estimate> {
        self.estimates.peek(&server).filter(|estimate| now < estimate.updated + FORGET_AFTER)
    }

    fn update(&mut self, server: IpAddr, now: Duration, sample: Duration, silent: bool) {
        let estimate = self.estimates.get_or_insert_mut(server, || Estimate::UNKNOWN);
        estimate.silent = silent;
        estimate.age(now);
        if silent {
            estimate.lossy_until = now + LOSSY_FOR;
        } else {
            estimate.add_sample(sample);
        }
        if self.estimates.len() > REMEMBERED_SERVERS.get() {
            self.estimates.pop_lru();
        }
    }

    /// Notes that `server` answered a query after `elapsed`.
    pub fn answered(&mut self, server: IpAddr, now: Duration, elapsed: Duration) {
        self.update(server, now, elapsed, false);
    }

    /// Notes that `server` gave no usable answer: the others now come first for a while.
    pub fn failed(&mut self, server: IpAddr, now: Duration) {
        self.update(server, now, Duration::ZERO, true);
    }

    /// Each server with its round-trip time, or with none if its last query failed.
    pub fn iter(&self) -> impl Iterator<Item = (IpAddr, Option<Duration>)> {
        let estimates = self.estimates.iter();
        estimates
            .map(|(&server, estimate)| (server, (!estimate.silent).then_some(estimate.smoothed)))
    }
}

/// The tries of one question among a set of servers.
#[derive(Clone, Debug)]
pub struct Attempts {
    /// Each server that is still worth asking, and how often it has been.
    servers: SmallVec<[(IpAddr, u8); 4]>,
    left: u8,
    made: u8,
}

impl Attempts {
    /// Allows each of `servers` one try, and 5 to 16 in all.
    pub fn new(servers: impl IntoIterator<Item = IpAddr>) -> Self {
        let mut attempts = Self { servers: SmallVec::new(), left: 0, made: 0 };
        for server in servers {
            attempts.servers.push((server, 0));
        }
        attempts.left = (attempts.servers.len() + 1).clamp(5, 16) as u8;
        attempts
    }

    /// The server to ask now, and how long to wait before the next try: at least `patience`, or
    /// a third of it for the first tries on a lossy path. Losses add up along a recursive
    /// look-up, and at full patience would outlast an ITR's.
    ///
    /// The least tried comes first; among those, one not heard from lately, then the fastest.
    pub fn next(
        &mut self,
        times: &RoundTrips,
        now: Duration,
        patience: Duration,
    ) -> Option<(IpAddr, Duration)> {
        self.left = self.left.checked_sub(1)?;
        let rated = self.servers.iter_mut().map(|entry| {
            let estimate = times.current(entry.0, now).unwrap_or(&Estimate::UNKNOWN);
            (entry, estimate)
        });
        let ((server, tries), &Estimate { smoothed, lossy_until, .. }) = rated
            .min_by_key(|((_, tries), estimate)| (*tries, estimate.silent, estimate.smoothed))?;
        *tries += 1;
        self.made += 1;
        let is_short = now < lossy_until && !smoothed.is_zero() && self.made <= SHORT_TRIES;
        let least = if is_short { patience / 3 } else { patience };
        Some((*server, (smoothed * 2).min(LONGEST_TIMEOUT).max(least)))
    }

    /// Asks `server` no more: its answer was of no use, and would be again.
    pub fn rule_out(&mut self, server: IpAddr) {
        self.servers.retain(|&mut (candidate, _)| candidate != server);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const MS: Duration = Duration::from_millis(1);

    fn order(times: &RoundTrips, now: Duration) -> Vec<u8> {
        let mut attempts = Attempts::new([1, 2, 3].map(|host| IpAddr::from([10, 0, 0, host])));
        let tries = std::iter::from_fn(|| attempts.next(times, now, MS));
        tries.map(|(server, _)| server.to_string().as_bytes()[7] - b'0').collect()
    }

    #[test]
    fn the_fastest_comes_first_and_the_silent_last_until_it_is_forgotten() {
        let mut times = RoundTrips::default();
        times.failed([10, 0, 0, 1].into(), MS);
        times.answered([10, 0, 0, 2].into(), 30_000 * MS, 80 * MS);
        times.answered([10, 0, 0, 3].into(), 30_000 * MS, 20 * MS);
        assert_eq!(order(&times, 31_000 * MS), [3, 2, 1, 3, 2]);
        assert_eq!(order(&times, 61_000 * MS), [1, 3, 2, 1, 3]);
    }

    #[test]
    fn a_few_slow_responses_move_the_estimate_only_of_a_quiet_server() {
        let server = IpAddr::from([10, 0, 0, 1]);
        let after_ten_slow_at = |now| {
            let mut times = RoundTrips::default();
            for _ in 0..1000 {
                times.answered(server, MS, 10 * MS);
            }
            for _ in 0..10 {
                times.answered(server, now, 1020 * MS);
            }
            times.current(server, now).unwrap().smoothed
        };
        assert!(after_ten_slow_at(1000 * MS) <= 20 * MS);
        assert!(after_ten_slow_at(50_000 * MS) > 800 * MS);
    }

    #[test]
    fn only_the_first_tries_on_a_lately_lossy_path_are_short() {
        let mut times = RoundTrips::default();
        let server = IpAddr::from([10, 0, 0, 1]);
        let waits = |times: &RoundTrips, now| {
            let mut attempts = Attempts::new([server]);
            [(); 3].map(|()| attempts.next(times, now, 600 * MS).unwrap().1.as_millis())
        };
        times.failed(server, MS);
        assert_eq!(waits(&times, MS), [600; 3]);
        times.answered(server, MS, 10 * MS);
        assert_eq!(waits(&times, MS), [200, 200, 600]);
        assert_eq!(waits(&times, 6000 * MS), [600; 3]);
    }
}
