//! The routers, and the delays between them.

use rand::RngExt;
use rand::seq::{SliceRandom, index};

use super::vivaldi::Coordinate;
use crate::latency::Latency;
use crate::random::{Purpose, Random, stream};

/// How many routers, from anywhere, each one knows for the search for a mapping router.
const NEIGHBOURS: usize = 40;

/// Routers are numbered in the order of their IDs.
pub(super) struct Network<'a> {
    pub(super) ids: Vec<u128>,
    pub(super) neighbours: Vec<Vec<u32>>,
    coordinates: Vec<Coordinate>,
    /// The measurements, and each router's point. Without them the coordinates are the truth.
    measured: Option<(&'a Latency, Vec<u32>)>,
}

impl<'a> Network<'a> {
    /// A router at each point of `latency`.
    pub(super) fn measured(latency: &'a Latency, coordinates: &[Coordinate], seed: u64) -> Self {
        let mut random = stream(seed, Purpose::Routers);
        let mut points: Vec<u32> = (0..latency.point_count()).collect();
        points.shuffle(&mut random);
        let coordinates = points.iter().map(|&point| coordinates[point as usize]).collect();
        Self { measured: Some((latency, points)), ..Self::at(coordinates, &mut random) }
    }

    /// As in the paper, each part of a coordinate is drawn on its own from those of `sample`.
    pub(super) fn generated(size: u32, sample: &[Coordinate], seed: u64) -> Self {
        let mut random = stream(seed, Purpose::Routers);
        let mut any = || sample[random.random_range(0..sample.len())];
        let drawn = (0..size).map(|_| Coordinate { x: any().x, y: any().y, height: any().height });
        Self::at(drawn.collect(), &mut random)
    }

    pub(super) fn at(coordinates: Vec<Coordinate>, random: &mut Random) -> Self {
        let size = coordinates.len();
        let mut ids: Vec<u128> = (0..size).map(|_| random.random()).collect();
        ids.sort_unstable();
        let others = |router: usize| {
            let offsets = index::sample(random, size - 1, NEIGHBOURS.min(size - 1));
            offsets.iter().map(|offset| ((router + 1 + offset) % size) as u32).collect()
        };
        Self { ids, neighbours: (0..size).map(others).collect(), coordinates, measured: None }
    }

    pub(super) fn size(&self) -> u32 {
        self.ids.len() as u32
    }

    pub(super) fn is_generated(&self) -> bool {
        self.measured.is_none()
    }

    /// Half the round trip, in milliseconds.
    pub(super) fn one_way(&self, a: u32, b: u32) -> f32 {
        match &self.measured {
            Some((latency, points)) if a != b => {
                latency.round_trip_ms(points[a as usize], points[b as usize]) / 2.0
            }
            _ => self.estimate(a, b),
        }
    }

    /// What the coordinates make of [`one_way`](Self::one_way).
    pub(super) fn estimate(&self, a: u32, b: u32) -> f32 {
        let at = |router: u32| self.coordinates[router as usize];
        if a == b { 0.0 } else { at(a).distance(at(b)) / 2.0 }
    }
}
