//! The study's settings.

use std::path::PathBuf;

use crate::{Error, LatencyUnit};

const MOST_ROUTERS: u32 = 200_000;

/// What to simulate. The default is the paper's study, on built-in cities.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Options {
    /// The seed of every random choice.
    pub seed: u64,
    /// As [`crate::Options::latency`].
    pub latency: Option<PathBuf>,
    /// As [`crate::Options::latency_unit`].
    pub latency_unit: Option<LatencyUnit>,
    /// As [`crate::Options::places`].
    pub places: Option<PathBuf>,
    /// The sizes of the generated networks.
    pub routers: Vec<u32>,
    /// Exponents of the groups' popularity. Every network takes the first, and the largest all.
    pub zipf: Vec<f64>,
    /// The number of groups. Without it, 10% of the first network's routers, and 1% of others'.
    pub groups: Option<u32>,
    /// Among how many routers each finger is chosen.
    pub candidates: usize,
    /// How often each router measures its time to the others to find its coordinates.
    pub rounds: usize,
}

impl Default for Options {
    fn default() -> Self {
        Self {
            seed: 1,
            latency: None,
            latency_unit: None,
            places: None,
            routers: vec![1000, 5000, 10_000, 50_000],
            zipf: vec![0.0, 1.0, 2.0],
            groups: None,
            candidates: 10,
            rounds: 10,
        }
    }
}

impl Options {
    pub(super) fn check(&self) -> Result<(), Error> {
        let problem = if self.routers.iter().any(|size| !(2..=MOST_ROUTERS).contains(size)) {
            format!("a network has 2 to {MOST_ROUTERS} routers")
        } else if self.groups.is_some_and(|groups| !(1..=MOST_ROUTERS).contains(&groups)) {
            format!("there can be 1 to {MOST_ROUTERS} groups")
        } else if self.zipf.is_empty() || self.zipf.iter().any(|zipf| !(0.0..=10.0).contains(zipf))
        {
            "Zipf's exponent lies from 0 to 10".to_owned()
        } else if !(1..=1000).contains(&self.candidates) {
            "a finger has 1 to 1000 candidates".to_owned()
        } else if !(1..=1000).contains(&self.rounds) {
            "coordinates take 1 to 1000 rounds".to_owned()
        } else {
            return Ok(());
        };
        Err(Error::Options(problem))
    }
}
