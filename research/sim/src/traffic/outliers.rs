//! Leaves out records whose time is far from their neighbours'.
//!
//! The simulator's clock never goes back. So one packet from the future would give all later ones
//! its time, and a first packet at time 0 would put the rest decades after the start.

use std::collections::VecDeque;

use super::source::{Record, Source};
use crate::Error;
use crate::time::Nanos;

const DAY: Nanos = 86_400 * 1_000_000_000;
/// No trace pauses for this long.
const LONGEST_PAUSE: Nanos = 180 * DAY;
/// How many following records show whether a jump in time lasts.
const LOOK_AHEAD: usize = 1024;

/// A source that gives [`Record::BadTime`] in place of each outlier.
pub(super) struct WithoutOutliers<S, T> {
    source: S,
    /// Records that were read ahead. An error waits here too, since a run may stop before it.
    ahead: VecDeque<Result<Record<T>, Error>>,
    /// The time of the last record that was kept.
    previous: Option<Nanos>,
}

impl<S: Source<T>, T> WithoutOutliers<S, T> {
    pub(super) fn new(source: S) -> Self {
        Self { source, ahead: VecDeque::new(), previous: None }
    }

    fn is_outlier(&mut self, time: Nanos) -> bool {
        if self.previous.is_some_and(|previous| previous.abs_diff(time) <= DAY) {
            return false;
        }
        let mut times = self.times_ahead();
        let nearby = times.iter().filter(|other| other.abs_diff(time) <= LONGEST_PAUSE).count();
        times.push(time);
        let middle = times.len() / 2;
        let (_, &mut median, _) = times.select_nth_unstable(middle);
        if self.previous.unwrap_or(median).abs_diff(time) > LONGEST_PAUSE {
            // A jump that lasts is real: the clock was set, or two traces were joined.
            return nearby < LOOK_AHEAD / 2;
        }
        // A packet that is days ahead of the next ones is wrong, unless they are the outliers.
        (DAY..=LONGEST_PAUSE).contains(&time.saturating_sub(median))
    }

    fn times_ahead(&mut self) -> Vec<Nanos> {
        while self.ahead.len() < LOOK_AHEAD
            && !matches!(self.ahead.back(), Some(Ok(Record::End) | Err(_)))
        {
            self.ahead.push_back(self.source.next());
        }
        let time = |record: &Result<Record<T>, Error>| match record {
            Ok(Record::Timed(time, _)) => Some(*time),
            _ => None,
        };
        self.ahead.iter().filter_map(time).collect()
    }
}

impl<S: Source<T>, T: Send> Source<T> for WithoutOutliers<S, T> {
    fn next(&mut self) -> Result<Record<T>, Error> {
        let record = self.ahead.pop_front().unwrap_or_else(|| self.source.next())?;
        if let Record::Timed(time, _) = record {
            if self.is_outlier(time) {
                return Ok(Record::BadTime);
            }
            self.previous = Some(time);
        }
        Ok(record)
    }
}
