//! A Map-Server with very many hosts: what each takes of its memory, and what a move costs.

use anyhow::Result;
use lisp_tree_report::count;
use lisp_wire::{Family, Prefix};

use super::Bench;
use crate::client::{BURST, Exchange};
use crate::contest::{Entrant, measure};
use crate::expect::Binding;
use crate::population::{self, locator};
use crate::results::{Cost, Row};
use crate::stage::{Manner, Stage};

const FEW: usize = 1000;
const RECORDS_PER_REGISTER: usize = 25;
/// The answer names the host's locator, so each move needs a new signature.
const MANNER: Manner = Manner { proxy_reply: false, ..Manner::PROXIED };

impl Bench<'_> {
    pub(super) fn hosts(&mut self) -> Result<()> {
        for (family, id, name) in [(Family::V4, "ipv4", "IPv4"), (Family::V6, "ipv6", "IPv6")] {
            let hosts = population::hosts(self.options.hosts, family);
            let (small, _) = self.register_hosts(101, &hosts[..FEW])?;
            let (large, grown) = self.register_hosts(102, &hosts)?;
            // What a server needs to get going is spread over too few hosts in a small run.
            let target = (hosts.len() >= 1_000_000).then_some(250.0);
            let row =
                (&*format!("hosts.memory-{id}"), &*format!("Map-Server: memory, {name} host"));
            let each = Cost::new("lisp-tree", grown as f64 / hosts.len() as f64);
            self.results.rows.push(Row::new(row, "bytes", [each], target));

            let entrants = [(&large, &hosts[..]), (&small, &hosts[..FEW])].map(|(stage, hosts)| {
                let name = format!("at {}", count(hosts.len() as u64));
                Entrant::new(&name, stage.map_server.family(), moves(stage, hosts))
            });
            // A move costs as much as dozens of other messages, and is two of them.
            let messages = (self.options.messages / 20).next_multiple_of(2 * BURST).max(2 * BURST);
            let costs = measure(&mut self.client, entrants.into(), &[], messages)?;
            let costs = costs.into_iter().map(|cost| Cost { value: 2.0 * cost.value, ..cost });
            let row =
                (&*format!("hosts.move-{id}"), &*format!("Map-Server: move and answer, {name}"));
            self.results.rows.push(Row::new(row, "µs", costs, Some(2.0)));
        }
        Ok(())
    }

    /// A Map-Server with `hosts`, and how many bytes they have added to it.
    fn register_hosts(&mut self, number: u8, hosts: &[Prefix]) -> Result<(Stage, u64)> {
        let space = vec![population::space(hosts[0].family())];
        let stage = Stage::start(&self.options.program, number, &space.clone(), &[space], true)?;
        let (server, bindings) = (stage.map_server.family(), bind(hosts, 0));
        let empty = server.memory();
        self.client
            .run(bindings.chunks(RECORDS_PER_REGISTER).map(|it| stage.register(0, it, MANNER)))?;
        Ok((stage, server.memory().saturating_sub(empty)))
    }
}

fn bind(hosts: &[Prefix], place: usize) -> Vec<Binding> {
    hosts.iter().map(|&prefix| Binding { prefix, locator: locator(place) }).collect()
}

/// In turn, a burst of hosts that register somewhere new, and a burst of queries for them.
fn moves<'a>(stage: &'a Stage, hosts: &'a [Prefix]) -> impl Iterator<Item = Exchange> + 'a {
    hosts.chunks_exact(BURST).cycle().zip(1..).flat_map(move |(hosts, place)| {
        let bindings = bind(hosts, place);
        let registers = bindings.iter().map(|&it| stage.register(0, &[it], MANNER));
        registers.chain(bindings.iter().map(|&it| stage.query(it.prefix, it))).collect::<Vec<_>>()
    })
}
