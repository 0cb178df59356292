//! A time series of bounded length, for a trace whose length is not known until it ends.

use crate::time::Nanos;

const MOST_SAMPLES: usize = 512;

pub(super) struct History {
    interval: Nanos,
    samples: Vec<u64>,
}

impl History {
    pub(super) fn new() -> Self {
        Self { interval: 1_000_000, samples: Vec::new() }
    }

    /// When the next sample is due.
    pub(super) fn due(&self) -> Nanos {
        self.interval.saturating_mul(self.samples.len() as u64)
    }

    pub(super) fn record(&mut self, sample: u64) {
        self.samples.push(sample);
        if self.samples.len() == MOST_SAMPLES {
            self.samples = self.samples.iter().copied().step_by(2).collect();
            self.interval *= 2;
        }
    }

    /// Each sample after its time in seconds.
    pub(super) fn points(&self) -> Vec<(f64, u64)> {
        let seconds = |step: u64| (step * self.interval) as f64 / 1e9;
        (0..).map(seconds).zip(self.samples.iter().copied()).collect()
    }
}
