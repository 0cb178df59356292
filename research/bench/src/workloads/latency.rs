//! The round trip of a lone message, against the number of sites and of prefixes.

use anyhow::Result;
use lisp_tree_report::Distribution;

use super::messages::PREFIXES_PER_SITE;
use super::{Bench, FLOOR};
use crate::contest::Confined;
use crate::results::Latency;
use crate::stage::{Manner, Sites};

/// With 100,000 prefixes there are 200 to 2,000 sites, as in the evaluation of OpenLISP's control plane.
const TENTHS: [usize; 5] = [1, 3, 5, 7, 10];

impl Bench<'_> {
    pub(super) fn latency(&mut self) -> Result<()> {
        let most = self.options.prefixes;
        let by_sites =
            TENTHS.map(|tenths| most * tenths / 10).map(|it| (it.div_ceil(PREFIXES_PER_SITE), it));
        self.results.latency_by_sites = self.round_trips(&by_sites)?;
        let by_prefixes = [100, 30, 10, 3, 1].map(|part| (most.div_ceil(500), most / part));
        self.results.latency_by_prefixes = self.round_trips(&by_prefixes)?;
        Ok(())
    }

    /// Runs a tree of each size, in sites and prefixes, and asks them in turn.
    fn round_trips(&mut self, sizes: &[(usize, usize)]) -> Result<Vec<Latency>> {
        let (program, mut trees) = (&self.options.program, Vec::new());
        for (number, &size) in (110..).zip(sizes) {
            let sites = Sites::start(program, &mut self.client, number, size, false)?;
            let (address, resolver, _root) = sites.stage.start_resolver(program, false)?;
            self.client.run((0..size.1).map(|index| sites.lookup(address, index)))?;
            let times = Latency::WORKS.map(|_| Distribution::default());
            trees.push((sites.draws(), sites, address, resolver, times));
        }
        let servers = trees.iter().flat_map(|it| [it.1.stage.map_server.family(), it.3.family()]);
        let servers: Vec<_> = servers.chain([self.floor.family()]).collect();
        let _shared = Confined::sharing_a_core(servers.iter())?;
        for _ in 0..self.options.messages.div_ceil(10_000) {
            for (draws, sites, resolver, _, times) in &mut trees {
                for _ in 0..50 {
                    let mut draw = || draws.next().unwrap_or_default();
                    let exchanges = [
                        sites.lookup(*resolver, draw()),
                        sites.register(draw(), Manner::PROXIED),
                        sites.lookup(sites.stage.address, draw()),
                        sites.lookup(sites.stage.address, draw()).echoed(FLOOR),
                    ];
                    for (exchange, times) in exchanges.into_iter().zip(&mut *times) {
                        times.record(self.client.burst([exchange].into())?.as_secs_f64() * 1e6);
                    }
                }
            }
        }
        let all = sizes.iter().zip(&trees).flat_map(|(&(sites, prefixes), (.., times))| {
            Latency::WORKS.into_iter().zip(times).map(move |(work, times)| {
                let [median_us, p99_us] = [0.5, 0.99].map(|share| times.quantile(share));
                Latency { sites, prefixes, work, median_us, p99_us }
            })
        });
        Ok(all.collect())
    }
}
