//! Vivaldi (Dabek et al., 2004): coordinates whose distances predict round-trip times.

use std::f32::consts::TAU;

use lisp_tree_report::Distribution;
use rand::RngExt;
use rand::seq::SliceRandom;

use super::results::CoordinateError;
use crate::latency::Latency;
use crate::random::{Purpose, Random, stream};

/// How far one sample moves a node, and its estimate of its own error.
const STEP: f32 = 0.25;
/// Heights stay above this, since a step scales them and could never raise one from 0.
const LEAST_HEIGHT: f32 = 0.01;
/// In a larger network, a round asks only this many of the others.
const MOST_PEERS: usize = 1000;

/// A point in the plane, and above it the time of its access link. In milliseconds of round trip.
#[derive(Clone, Copy, Debug)]
pub(super) struct Coordinate {
    pub(super) x: f32,
    pub(super) y: f32,
    pub(super) height: f32,
}

impl Coordinate {
    pub(super) fn distance(self, other: Self) -> f32 {
        let across = self.x - other.x;
        let up = self.y - other.y;
        (across * across + up * up).sqrt() + self.height + other.height
    }
}

#[derive(Clone, Copy)]
struct Node {
    at: Coordinate,
    error: f32,
}

impl Node {
    /// Scattered a little, so that two nodes always have a direction between them.
    fn new(random: &mut Random) -> Self {
        let (y, x) = random.random_range(0.0..TAU).sin_cos();
        Self { at: Coordinate { x, y, height: 1.0 }, error: 1.0 }
    }

    /// Moves along the spring to `peer`, the further the less sure it is than the peer.
    fn observe(&mut self, peer: Self, measured: f32) {
        let estimate = self.at.distance(peer.at);
        let weight = STEP * self.error / (self.error + peer.error);
        let miss = (estimate - measured).abs() / measured;
        self.error = (self.error + weight * (miss - self.error)).max(f32::EPSILON);
        let push = weight * (measured - estimate) / estimate;
        let Coordinate { x, y, height } = self.at;
        self.at = Coordinate {
            x: x + push * (x - peer.at.x),
            y: y + push * (y - peer.at.y),
            height: (height + push * (height + peer.at.height)).max(LEAST_HEIGHT),
        };
    }
}

/// Each point's coordinates after `rounds` in which it measures every other, and each round's error.
pub(super) fn embed(
    latency: &Latency,
    rounds: usize,
    seed: u64,
) -> (Vec<Coordinate>, Vec<CoordinateError>) {
    let measured = |a: usize, b: usize| latency.round_trip_ms(a as u32, b as u32);
    fit(latency.point_count() as usize, measured, rounds, seed)
}

fn fit(
    size: usize,
    measured: impl Fn(usize, usize) -> f32,
    rounds: usize,
    seed: u64,
) -> (Vec<Coordinate>, Vec<CoordinateError>) {
    let mut random = stream(seed, Purpose::Vivaldi);
    let mut nodes: Vec<_> = (0..size).map(|_| Node::new(&mut random)).collect();
    let mut order: Vec<_> = (0..size).collect();
    let mut offsets: Vec<_> = (1..size).collect();
    let mut round = || {
        order.shuffle(&mut random);
        offsets.shuffle(&mut random);
        let order = &order;
        let at = |offset| (0..size).map(move |at| (order[at], order[(at + offset) % size]));
        let pairs = || offsets.iter().copied().take(MOST_PEERS).flat_map(at);
        for (a, b) in pairs() {
            let peer = nodes[b];
            nodes[a].observe(peer, measured(a, b));
        }
        let miss = |(a, b): (usize, usize)| {
            f64::from((nodes[a].at.distance(nodes[b].at) / measured(a, b) - 1.0).abs())
        };
        let misses = pairs().map(miss).collect::<Distribution>().summary();
        CoordinateError { mean: misses.mean, median: misses.median }
    };
    let errors = (0..rounds).map(|_| round()).collect();
    (nodes.into_iter().map(|node| node.at).collect(), errors)
}

#[cfg(test)]
mod tests {
    use rand::SeedableRng;

    use super::*;

    #[test]
    fn times_that_come_from_coordinates_are_recovered() {
        let mut random = Random::seed_from_u64(1);
        let mut up_to = |most: f32| random.random_range(1.0..most);
        let point = |_| Coordinate { x: up_to(200.0), y: up_to(200.0), height: up_to(30.0) };
        let truth: Vec<_> = (0..40).map(point).collect();
        let (found, errors) = fit(40, |a, b| truth[a].distance(truth[b]), 40, 1);
        assert!(errors[0].mean > errors[39].mean && errors[39].mean < 0.02, "{errors:?}");
        assert!((found[0].height - truth[0].height).abs() < 3.0);
    }
}
