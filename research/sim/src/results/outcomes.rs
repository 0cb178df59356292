//! One system's results over all seeds.

use lisp_tree_report::{Distribution, Estimate, Summary};

use super::parts::{Level, Outcome};
use crate::System;

pub(super) struct Outcomes<'a> {
    pub(super) system: System,
    by_seed: Vec<&'a Outcome>,
}

impl<'a> Outcomes<'a> {
    /// `by_seed` must not be empty.
    pub(super) fn new(system: System, by_seed: Vec<&'a Outcome>) -> Self {
        Self { system, by_seed }
    }

    pub(super) fn first(&self) -> &'a Outcome {
        self.by_seed[0]
    }

    /// The mean of `value` over the seeds that have one.
    pub(super) fn mean(&self, value: impl Fn(&Outcome) -> Option<f64>) -> Estimate {
        Estimate::of(self.by_seed.iter().filter_map(|outcome| value(outcome)))
    }

    pub(super) fn count(&self, value: impl Fn(&Outcome) -> u64) -> Estimate {
        self.mean(|outcome| Some(value(outcome) as f64))
    }

    /// The mean of one `statistic` of each seed's `samples`.
    pub(super) fn statistic(
        &self,
        samples: fn(&Outcome) -> &Distribution,
        statistic: fn(Summary) -> f64,
    ) -> Estimate {
        self.mean(|outcome| samples(outcome).summary().non_empty().map(statistic))
    }

    pub(super) fn at_level(&self, depth: usize, value: fn(&Level) -> f64) -> Estimate {
        self.mean(|outcome| outcome.levels.get(depth).map(value))
    }

    /// The samples of all seeds together.
    pub(super) fn pooled(&self, samples: fn(&Outcome) -> Option<&Distribution>) -> Distribution {
        let mut pooled = Distribution::default();
        for seed in self.by_seed.iter().filter_map(|outcome| samples(outcome)) {
            pooled.merge(seed);
        }
        pooled
    }
}
