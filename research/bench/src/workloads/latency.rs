//! The round trip of a lone message, against the number of sites and of prefixes.

use anyhow::Result;
use lisp_tree_report::Distribution;

use super::context::{Bench, PREFIXES_PER_SITE};
use crate::client::Client;
use crate::figures::Latency;
use crate::measure::Pinned;
use crate::subnet::Subnet;
use crate::tree::{RegisterOptions, RunningResolver, Setup, Sites};

/// With 100,000 prefixes there are 200 to 2,000 sites, as in the evaluation of OpenLISP's control plane.
const TENTHS: [usize; 5] = [1, 3, 5, 7, 10];
const SAMPLES_PER_ROUND: usize = 50;

pub(super) fn run(bench: &mut Bench<'_>) -> Result<()> {
    let most = bench.options.prefixes;
    let by_sites = TENTHS
        .map(|tenths| most * tenths / 10)
        .map(|prefixes| (prefixes.div_ceil(PREFIXES_PER_SITE), prefixes));
    bench.results.latency_by_sites = round_trips(bench, &by_sites)?;
    let by_prefixes = [100, 30, 10, 3, 1].map(|part| (most.div_ceil(500), most / part));
    bench.results.latency_by_prefixes = round_trips(bench, &by_prefixes)?;
    Ok(())
}

/// Runs a tree of each size, in sites and prefixes. The trees are sampled in alternating
/// rounds, so that other work on the machine slows them equally.
fn round_trips(bench: &mut Bench<'_>, sizes: &[(usize, usize)]) -> Result<Vec<Latency>> {
    let program = &bench.options.program;
    let mut trees = Vec::new();
    let mut servers = Vec::new();
    let mut roots = Vec::new();
    for (number, &(sites, prefixes)) in (110..).zip(sizes) {
        let setup = Setup { number, sign: false, ..bench.setup() };
        let sites = Sites::start(setup, &mut bench.client, sites, prefixes)?;
        roots.push(sites.tree.start_root(program)?);
        let resolver = sites.tree.start_resolver(program, false)?;
        bench.client.run((0..prefixes).map(|index| sites.lookup(resolver.address, index)))?;
        servers.extend([sites.tree.map_server.processes(), resolver.process.processes()]);
        let draws = Box::new(sites.draws());
        trees.push(SampledTree { draws, sites, resolver, times: Default::default() });
    }
    servers.push(bench.floor.processes());
    let _shared = Pinned::sharing_a_core(servers.iter())?;
    for _ in 0..bench.options.messages.div_ceil(10_000) {
        for tree in &mut trees {
            for _ in 0..SAMPLES_PER_ROUND {
                tree.sample(&mut bench.client)?;
            }
        }
    }
    let mut latencies = Vec::new();
    for (&(sites, prefixes), tree) in sizes.iter().zip(&trees) {
        for (work, times) in Latency::WORKS.into_iter().zip(&tree.times) {
            let median_us = times.quantile(0.5);
            let p99_us = times.quantile(0.99);
            latencies.push(Latency { sites, prefixes, work, median_us, p99_us });
        }
    }
    Ok(latencies)
}

/// A tree of one size, and the round trips measured in it.
struct SampledTree {
    draws: Box<dyn Iterator<Item = usize>>,
    sites: Sites,
    resolver: RunningResolver,
    /// Microseconds, for each of [`Latency::WORKS`].
    times: [Distribution; Latency::WORKS.len()],
}

impl SampledTree {
    /// Times one message of each kind.
    fn sample(&mut self, client: &mut Client) -> Result<()> {
        let sites = &self.sites;
        let mut draw = || self.draws.next().unwrap_or_default();
        let exchanges = [
            sites.lookup(self.resolver.address, draw()),
            sites.register(draw(), RegisterOptions::PROXIED),
            sites.lookup(sites.tree.address, draw()),
            sites.lookup(sites.tree.address, draw()).echoed(Subnet::of(sites.tree.address).floor()),
        ];
        for (exchange, times) in exchanges.into_iter().zip(&mut self.times) {
            times.record(client.burst([exchange].into())?.as_secs_f64() * 1e6);
        }
        Ok(())
    }
}
