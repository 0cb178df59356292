//! iPlane's map of the Internet: points of presence (PoPs) and the links between them.
//!
//! As in CoreSim, an AS stands at its best-connected PoP. CoreSim asked iPlane's service for
//! delays; here they are shortest paths over the links.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BinaryHeap};
use std::net::IpAddr;
use std::path::Path;

use foldhash::HashMap;

use super::input::{FILE_LIMIT, round_trip};
use super::points::Point;
use crate::rows::Rows;
use crate::{Error, LatencyUnit};

/// Paths from this many PoPs are exact: the ITR's and the best connected. Others go through one.
const LANDMARKS: usize = 64;
/// The round trip between two networks at one PoP, and the least for any link.
const LEAST_MS: f32 = 1.0;

/// A point for each AS, and the delays between them.
pub(super) struct Topology {
    pub(super) points: Vec<Point>,
    pub(super) delays: LinkDelays,
    /// The points, the best connected first.
    pub(super) by_degree: Vec<u32>,
    /// The ITR's point.
    pub(super) vantage: u32,
}

pub(super) struct LinkDelays {
    /// Each point's AS, in ascending order.
    networks: Vec<u32>,
    /// For each point, its time to each landmark.
    distances: Vec<Vec<f32>>,
}

impl LinkDelays {
    pub(super) fn point_of(&self, asn: u32) -> Option<u32> {
        self.networks.binary_search(&asn).ok().map(|point| point as u32)
    }

    pub(super) fn round_trip(&self, a: u32, b: u32) -> f32 {
        if a == b {
            return LEAST_MS;
        }
        let through = self.distances[a as usize].iter().zip(&self.distances[b as usize]);
        through.map(|(there, on)| there + on).fold(f32::INFINITY, f32::min)
    }
}

#[derive(Default)]
struct Pop {
    asn: u32,
    links: Vec<(usize, Option<f32>)>,
    links_to_other_networks: usize,
}

#[derive(Default)]
struct Graph {
    pops: Vec<Pop>,
    numbers: HashMap<u64, usize>,
    /// The median, for links that iPlane saw but could not time.
    usual_ms: f32,
}

impl Graph {
    fn read(path: &Path, unit: LatencyUnit) -> Result<Self, Error> {
        let mut rows = Rows::open(path, FILE_LIMIT)?;
        let mut graph = Self::default();
        let mut times = Vec::new();
        while rows.advance()? {
            let a = graph.pop(&rows, 0)?;
            let b = graph.pop(&rows, 2)?;
            let ms = if rows.text(4) == "0" { Some(LEAST_MS) } else { round_trip(&rows, 4, unit)? };
            let apart = usize::from(graph.pops[a].asn != graph.pops[b].asn);
            for (from, to) in [(a, b), (b, a)] {
                graph.pops[from].links.push((to, ms));
                graph.pops[from].links_to_other_networks += apart;
            }
            times.extend(ms);
        }
        times.sort_by(f32::total_cmp);
        let median =
            times.get(times.len() / 2).ok_or_else(|| Error::in_file(path, "has no timed link"));
        Ok(Self { usual_ms: *median?, ..graph })
    }

    fn pop(&mut self, row: &Rows, column: usize) -> Result<usize, Error> {
        let id = row.parse(column, "a PoP's number")?;
        let asn = row.parse(column + 1, "an AS number")?;
        Ok(*self.numbers.entry(id).or_insert_with(|| {
            self.pops.push(Pop { asn, ..Pop::default() });
            self.pops.len() - 1
        }))
    }

    /// Dijkstra's algorithm. Positive floats sort as their bits do.
    fn distances(&self, from: usize) -> Vec<f32> {
        let mut best = vec![f32::INFINITY; self.pops.len()];
        let mut queue = BinaryHeap::from([Reverse((0, from))]);
        while let Some(Reverse((bits, pop))) = queue.pop() {
            if best[pop].is_infinite() {
                best[pop] = f32::from_bits(bits);
                let onward = self.pops[pop].links.iter().filter(|link| best[link.0].is_infinite());
                let time = |ms: Option<f32>| best[pop] + ms.unwrap_or(self.usual_ms).max(LEAST_MS);
                queue.extend(onward.map(|&(to, ms)| Reverse((time(ms).to_bits(), to))));
            }
        }
        best
    }

    /// Each AS's best-connected PoP, best first. PoPs without a path to the first are left out.
    fn borders(&self) -> Vec<usize> {
        let mut ranked: Vec<usize> = (0..self.pops.len()).collect();
        ranked.sort_by_key(|&pop| Reverse(self.pops[pop].links_to_other_networks));
        let reach = self.distances(ranked[0]);
        let mut seen = foldhash::HashSet::default();
        ranked.retain(|&pop| reach[pop].is_finite() && seen.insert(self.pops[pop].asn));
        ranked
    }
}

/// Loads `inter_pop_links.txt`, given itself or its folder. `itr` is an AS or a router's address.
pub(super) fn load(path: &Path, unit: LatencyUnit, itr: Option<&str>) -> Result<Topology, Error> {
    let links = if path.is_dir() { path.join("inter_pop_links.txt") } else { path.to_owned() };
    let graph = Graph::read(&links, unit)?;
    let borders = graph.borders();
    let by_asn: BTreeMap<u32, usize> =
        borders.iter().map(|&pop| (graph.pops[pop].asn, pop)).collect();
    let home = match itr {
        None => borders[borders.len() / 2],
        Some(itr) => {
            let asn = network_of(itr, &graph, &links.with_file_name("ip_to_pop_mapping.txt"))?;
            let unknown = format!("has no PoP for the ITR at {itr:?}; name an AS that it links");
            *asn.and_then(|asn| by_asn.get(&asn)).ok_or_else(|| Error::in_file(&links, unknown))?
        }
    };
    let mut distances = vec![Vec::new(); by_asn.len()];
    for &landmark in [&home].into_iter().chain(&borders).take(LANDMARKS) {
        let from_landmark = graph.distances(landmark);
        for (row, &pop) in distances.iter_mut().zip(by_asn.values()) {
            row.push(from_landmark[pop]);
        }
    }
    let delays = LinkDelays { networks: by_asn.keys().copied().collect(), distances };
    let point = |&pop: &usize| delays.point_of(graph.pops[pop].asn);
    Ok(Topology {
        points: by_asn.keys().map(|asn| Point::named(format!("AS{asn}"))).collect(),
        by_degree: borders.iter().filter_map(point).collect(),
        vantage: point(&home).unwrap_or(0),
        delays,
    })
}

fn network_of(itr: &str, graph: &Graph, addresses: &Path) -> Result<Option<u32>, Error> {
    let Ok(address) = itr.parse::<IpAddr>() else {
        return Ok(itr.to_ascii_uppercase().trim_start_matches("AS").parse().ok());
    };
    let mut rows = Rows::open(addresses, FILE_LIMIT)?;
    while rows.advance()? {
        if rows.parse::<IpAddr>(0, "an address")? == address {
            let pop = graph.numbers.get(&rows.parse(1, "a PoP's number")?);
            return Ok(pop.map(|&pop| graph.pops[pop].asn));
        }
    }
    Ok(None)
}
