//! One run of each seed's comparison.

use lisp_tree_report::{Distribution, Estimate};

use super::comparison::Comparison;
use super::runs::{Lookup, Run};

/// The runs that have one name.
pub(super) struct Repeats<'a>(Vec<&'a Run>);

impl<'a> Repeats<'a> {
    /// One for each run of the first comparison.
    pub(super) fn all(comparisons: &'a [Comparison]) -> Vec<Self> {
        let runs = || comparisons.iter().flat_map(|comparison| &comparison.runs);
        let named = |first: &Run| Self(runs().filter(|run| run.name == first.name).collect());
        comparisons[0].runs.iter().map(named).collect()
    }

    pub(super) fn first(&self) -> &'a Run {
        self.0[0]
    }

    /// The mean of `value` over the seeds that have one.
    pub(super) fn mean(&self, value: impl Fn(&Run) -> Option<f64>) -> Estimate {
        Estimate::of(self.0.iter().filter_map(|run| value(run)))
    }

    /// The queries that the servers of one level were sent.
    pub(super) fn queries(&self, level: usize) -> Estimate {
        self.mean(|run| Some(run.levels.get(level)?.queries as f64))
    }

    /// The samples of all seeds together.
    pub(super) fn pooled(&self, value: fn(&Lookup) -> Option<f64>) -> Distribution {
        self.0.iter().flat_map(|run| &run.each).filter_map(value).collect()
    }
}
