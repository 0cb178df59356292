//! A mean over independent runs, with its confidence interval.

use serde::Serialize;
use statrs::distribution::{ContinuousCDF, StudentsT};
use statrs::statistics::Statistics;

/// How often an interval holds the true mean.
pub(crate) const CONFIDENCE: f64 = 0.95;

/// The mean of one quantity over several runs, with its 95% confidence interval by Student's t.
#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Estimate {
    /// Not a number if no run had a value.
    pub mean: f64,
    /// The interval reaches this far to each side. It takes two runs to know.
    pub margin: Option<f64>,
    /// How many runs had a value.
    pub runs: usize,
}

impl Estimate {
    /// Takes one value from each run. One that is not finite is left out.
    pub fn of(values: impl IntoIterator<Item = f64>) -> Self {
        let values: Vec<f64> = values.into_iter().filter(|value| value.is_finite()).collect();
        let runs = values.len();
        let margin = match &values[..] {
            [] | [_] => None,
            // Rounding would give equal values a tiny variance.
            [first, rest @ ..] if rest.iter().all(|value| value == first) => Some(0.0),
            _ => Some(critical_t(runs) * values.iter().std_dev() / (runs as f64).sqrt()),
        };
        Self { mean: values.mean(), margin, runs }
    }

    /// `38.4 ± 1.2` in the given format, the mean alone of one run, or `-` of none.
    pub fn text(self, format: impl Fn(f64) -> String) -> String {
        match self.margin {
            _ if self.runs == 0 => "-".to_owned(),
            Some(margin) => format!("{} ± {}", format(self.mean), format(margin)),
            None => format(self.mean),
        }
    }

    /// The low end of the interval.
    pub(crate) fn low(self) -> f64 {
        self.mean - self.margin.unwrap_or(0.0)
    }

    /// The high end of the interval.
    pub(crate) fn high(self) -> f64 {
        self.mean + self.margin.unwrap_or(0.0)
    }
}

/// The two-sided critical value for a mean of two or more runs.
fn critical_t(runs: usize) -> f64 {
    let distribution = StudentsT::new(0.0, 1.0, (runs - 1) as f64).expect("there are two runs");
    distribution.inverse_cdf((1.0 + CONFIDENCE) / 2.0)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::number;

    #[test]
    fn critical_values_are_those_of_the_printed_tables() {
        for (runs, printed) in [(2, 12.706), (3, 4.303), (10, 2.262), (31, 2.042), (1001, 1.962)] {
            assert!((critical_t(runs) - printed).abs() < 0.001, "{runs}: {}", critical_t(runs));
        }
    }

    #[test]
    fn an_interval_needs_two_values() {
        let text = |values: &[f64]| Estimate::of(values.iter().copied()).text(number);
        // The standard deviation is 2, and 4.303 * 2 / sqrt(3) is 4.97.
        assert_eq!(text(&[8.0, 10.0, f64::NAN, 12.0]), "10 ± 4.97");
        assert_eq!(text(&[0.1, 0.1, 0.1]), "0.1 ± 0");
        assert_eq!(text(&[8.0]), "8");
        assert_eq!(text(&[f64::NAN]), "-");
    }
}
