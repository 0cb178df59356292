//! Seeded traffic with the packet rate, miss rate and cache size of the paper's traces.
//!
//! A fixed number of flows are open at a time, and each packet belongs to one of them at random.
//! A new flow picks its prefix by popularity, and any address in it.

use std::f64::consts::TAU;
use std::str::FromStr;

use lisp_wire::Prefix;
use rand::seq::SliceRandom;
use rand::{Rng, RngExt};

use crate::Error;
use crate::batch::{Arrival, Batch, Header};
use crate::random::{Purpose, Random, stream};
use crate::scopes::Scopes;
use crate::time::Nanos;

const PACKETS_PER_FLOW: u32 = 20;
const TCP_SHARE: f64 = 0.75;
const DAY_NANOS: f64 = 86_400e9;

/// Which of the paper's two campus traces synthetic traffic imitates.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Profile {
    /// Université catholique de Louvain: 1,200 million packets in a day.
    #[default]
    Ucl,
    /// Universitat Politècnica de Catalunya: as many in under four hours.
    Upc,
}

/// The parameters of a profile. The first three are from section V.A of the paper. The rest are solved from a Poisson model of
/// the cache, for the requests, misses and largest cache of section V.B.
#[derive(Clone, Copy)]
struct Shape {
    packets_per_second: f64,
    packet_size: u32,
    prefixes: f64,
    open_flows: f64,
    /// The prefix of rank `r` has weight `(1 + r / breadth) ^ -exponent`.
    exponent: f64,
    breadth: f64,
    /// By what share `breadth` grows by day and shrinks by night.
    swing: f64,
}

impl Profile {
    pub(crate) fn name(self) -> &'static str {
        match self {
            Self::Ucl => "UCL",
            Self::Upc => "UPC",
        }
    }

    fn shape(self) -> Shape {
        match self {
            Self::Ucl => Shape {
                packets_per_second: 1.2e9 / 86_400.0,
                packet_size: 627,
                prefixes: 58_204.0,
                open_flows: 6_800.0,
                exponent: 30.0,
                breadth: 135_000.0,
                swing: 0.29,
            },
            Self::Upc => Shape {
                packets_per_second: 1.2e9 / 13_740.0,
                packet_size: 386,
                prefixes: 56_387.0,
                open_flows: 21_800.0,
                exponent: 1.8,
                breadth: 39.0,
                swing: 0.0,
            },
        }
    }
}

impl FromStr for Profile {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self, Error> {
        let named = [Self::Ucl, Self::Upc]
            .into_iter()
            .find(|profile| profile.name().eq_ignore_ascii_case(name));
        named.ok_or_else(|| Error::Options(format!("{name:?} is no profile; use ucl or upc")))
    }
}

pub(crate) struct Synthetic {
    shape: Shape,
    /// The share of the paper's prefixes that the table has room for.
    scale: f64,
    /// The prefixes, most popular first, each with its scope if it has no holes.
    ranked: Vec<(Prefix, Option<u32>)>,
    /// The open flows, each with its scope.
    flows: Vec<(Header, Option<u32>)>,
    random: Random,
    /// The nanoseconds between two packets.
    gap: f64,
    sent: u64,
}

impl Synthetic {
    /// Endless traffic to `prefixes`, of which there must be some. With too few, the whole campus
    /// shrinks in proportion, which keeps the miss rate.
    pub(crate) fn new(
        profile: Profile,
        mut prefixes: Vec<Prefix>,
        scopes: &Scopes,
        seed: u64,
    ) -> Self {
        let shape = profile.shape();
        let mut random = stream(seed, Purpose::Traffic);
        prefixes.shuffle(&mut random);
        prefixes.truncate(shape.prefixes as usize);
        let scale = prefixes.len() as f64 / shape.prefixes;
        let gap = 1e9 / (shape.packets_per_second * scale);
        let whole = |prefix: Prefix| {
            scopes
                .find(prefix.first())
                .filter(|&scope| scopes.all()[scope as usize].prefix == prefix)
        };
        let ranked = prefixes.into_iter().map(|prefix| (prefix, whole(prefix))).collect();
        let mut traffic = Self { shape, scale, ranked, flows: Vec::new(), random, gap, sent: 0 };
        let open_flows = (shape.open_flows * scale).ceil() as usize;
        traffic.flows = (0..open_flows).map(|_| traffic.new_flow(scopes)).collect();
        traffic
    }

    pub(crate) fn scale(&self) -> f64 {
        self.scale
    }

    pub(crate) fn packets_in(&self, span: Nanos) -> u64 {
        (span as f64 / self.gap).round().max(1.0) as u64
    }

    /// Fills an empty batch with those of the next `count` packets that are mapped, and tells the time.
    pub(crate) fn fill(&mut self, count: u64, scopes: &Scopes, batch: &mut Batch) -> Nanos {
        batch.headers.extend(self.flows.iter().map(|flow| flow.0));
        let mut open: Vec<_> = self.flows.iter().map(|flow| flow.1).zip(0..).collect();
        for _ in 0..count {
            let draw = self.random.next_u64();
            let slot = (((draw >> 32) * open.len() as u64) >> 32) as usize;
            if (draw as u32) < u32::MAX / PACKETS_PER_FLOW {
                let flow @ (header, scope) = self.new_flow(scopes);
                self.flows[slot] = flow;
                open[slot] = (scope, batch.headers.len() as u32);
                batch.headers.push(header);
            }
            if let (Some(scope), header) = open[slot] {
                batch.arrivals.push(Arrival { time: self.now(), scope, header });
            }
            self.sent += 1;
        }
        self.now()
    }

    fn now(&self) -> Nanos {
        (self.sent as f64 * self.gap) as Nanos
    }

    #[inline(never)]
    fn new_flow(&mut self, scopes: &Scopes) -> (Header, Option<u32>) {
        let rank = self.rank();
        let (prefix, whole) = self.ranked[rank];
        let host_bits = self.random.random::<u128>().checked_shr(prefix.length().into());
        let destination = prefix.with_bits(prefix.bits() | host_bits.unwrap_or(0), 128);
        let size = self.shape.packet_size;
        let is_tcp = self.random.random_bool(TCP_SHARE);
        (Header { destination, size, is_tcp }, whole.or_else(|| scopes.find(destination)))
    }

    /// Inverts the popularity's distribution, and draws again past the last prefix.
    fn rank(&mut self) -> usize {
        let daylight = (TAU * self.now() as f64 / DAY_NANOS).sin();
        let breadth = self.shape.breadth * self.scale * (1.0 + self.shape.swing * daylight);
        loop {
            let tail = 1.0 - self.random.random::<f64>();
            let rank = (breadth * (tail.powf(1.0 / (1.0 - self.shape.exponent)) - 1.0)) as usize;
            if rank < self.ranked.len() {
                return rank;
            }
        }
    }
}
