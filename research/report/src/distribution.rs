use std::collections::BTreeMap;

use serde::Serialize;

/// Mantissa bits dropped from each sample. The 13 that are left keep integers to 16,384 exact.
const DROPPED_BITS: u32 = 39;
/// How many points of a CDF are enough to draw it.
const CDF_STEPS: u64 = 400;

/// Any number of samples, in bounded memory. Quantiles are right to one part in 10,000.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Distribution {
    /// Counts by the rounded sample's bits, which sort as non-negative floats do.
    buckets: BTreeMap<u32, u64>,
    count: u64,
    sum: f64,
    /// Exact, unlike its bucket.
    greatest: f64,
}

/// The usual figures of a [`Distribution`], to three decimals. All are 0 if it is empty.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Summary {
    /// The number of samples.
    pub count: u64,
    /// The least.
    pub min: f64,
    /// The arithmetic mean.
    pub mean: f64,
    /// The 50th percentile.
    pub median: f64,
    /// The 90th percentile.
    pub p90: f64,
    /// The 99th percentile.
    pub p99: f64,
    /// The greatest.
    pub max: f64,
}

impl Distribution {
    /// Adds a sample. One that is negative, infinite or not a number is left out.
    pub fn record(&mut self, sample: f64) {
        if sample.is_finite() && sample >= 0.0 {
            *self.buckets.entry(bucket(sample)).or_default() += 1;
            self.count += 1;
            self.sum += sample;
            self.greatest = self.greatest.max(sample);
        }
    }

    /// Adds all samples of `other`.
    pub fn merge(&mut self, other: &Self) {
        for (&bucket, count) in &other.buckets {
            *self.buckets.entry(bucket).or_default() += count;
        }
        self.count += other.count;
        self.sum += other.sum;
        self.greatest = self.greatest.max(other.greatest);
    }

    /// The number of samples.
    pub fn count(&self) -> u64 {
        self.count
    }

    /// The least sample that `share` of all samples do not exceed, or 0 if there is none.
    pub fn quantile(&self, share: f64) -> f64 {
        let rank = (share.min(1.0) * self.count as f64).ceil() as u64;
        self.cumulative()
            .find(|&(_, seen)| seen >= rank)
            .map_or(0.0, |(sample, seen)| if seen == self.count { self.greatest } else { sample })
    }

    /// The share of samples from `low` to `high`, both included.
    pub fn share_within(&self, low: f64, high: f64) -> f64 {
        let range = bucket(low.max(0.0))..=bucket(high.max(0.0));
        let within = self.buckets.iter().filter(|(bucket, _)| range.contains(bucket));
        within.map(|(_, count)| count).sum::<u64>() as f64 / self.count.max(1) as f64
    }

    /// The usual figures.
    pub fn summary(&self) -> Summary {
        let round = |value: f64| (value * 1000.0).round() / 1000.0;
        let quantile = |share| round(self.quantile(share));
        Summary {
            count: self.count,
            min: quantile(0.0),
            mean: round(self.sum / self.count.max(1) as f64),
            median: quantile(0.5),
            p90: quantile(0.9),
            p99: quantile(0.99),
            max: quantile(1.0),
        }
    }

    /// The corners of the cumulative distribution's staircase, thinned to what a figure can show.
    pub fn cdf(&self) -> Vec<(f64, f64)> {
        let share = |seen: u64| seen as f64 / self.count as f64;
        let mut points = Vec::new();
        let mut drawn = 0;
        for (sample, seen) in self.cumulative() {
            if drawn == 0 || seen == self.count || (seen - drawn) * CDF_STEPS >= self.count {
                points.extend([(sample, share(drawn)), (sample, share(seen))]);
                drawn = seen;
            }
        }
        points
    }

    /// Each distinct sample, with the number of samples up to and including it.
    fn cumulative(&self) -> impl Iterator<Item = (f64, u64)> {
        self.buckets.iter().scan(0, |seen, (&bucket, &count)| {
            *seen += count;
            Some((f64::from_bits(u64::from(bucket) << DROPPED_BITS), *seen))
        })
    }
}

impl Summary {
    /// The summary, unless it is of no samples, whose zeros would distort a mean over runs.
    pub fn non_empty(self) -> Option<Self> {
        (self.count > 0).then_some(self)
    }
}

fn bucket(sample: f64) -> u32 {
    ((sample.abs().to_bits() + (1 << (DROPPED_BITS - 1))) >> DROPPED_BITS) as u32
}

impl FromIterator<f64> for Distribution {
    fn from_iter<I: IntoIterator<Item = f64>>(samples: I) -> Self {
        let mut distribution = Self::default();
        for sample in samples {
            distribution.record(sample);
        }
        distribution
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn small_integers_are_exact() {
        let Summary { count, min, mean, median, p90, p99, max } =
            (1..=1000).map(f64::from).collect::<Distribution>().summary();
        assert_eq!(count, 1000);
        assert_eq!([min, mean, median, p90, p99, max], [1.0, 500.5, 500.0, 900.0, 990.0, 1000.0]);
    }

    #[test]
    fn the_greatest_sample_is_exact() {
        let summary = [1.0, 123_914.0].into_iter().collect::<Distribution>().summary();
        assert_eq!(summary.max, 123_914.0);
    }

    #[test]
    fn quantiles_stay_close_over_many_magnitudes() {
        let samples: Vec<f64> = (0..2000).map(|step| 1e-3 * 1.013_f64.powi(step)).collect();
        let distribution: Distribution = samples.iter().copied().collect();
        for (share, exact) in [(0.25, samples[499]), (0.5, samples[999]), (1.0, samples[1999])] {
            assert!((distribution.quantile(share) / exact - 1.0).abs() < 1e-4);
        }
    }

    #[test]
    fn samples_that_are_no_measurement_are_left_out() {
        let distribution: Distribution = [f64::NAN, f64::INFINITY, -1.0].into_iter().collect();
        assert_eq!(distribution.summary(), Summary::default());
        assert!(distribution.cdf().is_empty());
    }

    #[test]
    fn merging_is_recording_both() {
        let mut merged: Distribution = [1.0, 4.0].into_iter().collect();
        merged.merge(&[4.0, 9.0].into_iter().collect());
        assert_eq!(merged, [1.0, 4.0, 4.0, 9.0].into_iter().collect());
    }

    #[test]
    fn the_cdf_is_a_staircase() {
        let hops: Distribution = [4.0, 4.0, 4.0, 8.0].into_iter().collect();
        assert_eq!(hops.cdf(), [(4.0, 0.0), (4.0, 0.75), (8.0, 0.75), (8.0, 1.0)]);
        assert_eq!(hops.share_within(3.5, 4.0), 0.75);
    }
}
