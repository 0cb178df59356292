//! A Map-Server with very many hosts: what each takes of its memory, and what a move costs.

use anyhow::Result;
use lisp_tree_report::count;
use lisp_wire::{Family, Prefix};

use super::context::Bench;
use crate::client::{BURST, Exchange};
use crate::expect::Binding;
use crate::figures::{Cost, Row};
use crate::measure::{Subject, measure};
use crate::population;
use crate::subnet::Subnet;
use crate::tree::{RECORDS_PER_REGISTER, RegisterOptions, Setup, Tree};

const FEW: usize = 1000;
/// The answer names the host's locator, so each move needs a new signature.
const NOT_PROXIED: RegisterOptions =
    RegisterOptions { proxy_reply: false, ..RegisterOptions::PROXIED };

pub(super) fn run(bench: &mut Bench<'_>) -> Result<()> {
    for (family, id, name) in [(Family::V4, "ipv4", "IPv4"), (Family::V6, "ipv6", "IPv6")] {
        let hosts = population::hosts(bench.options.hosts, family);
        let (small, _) = register_hosts(bench, 101, &hosts[..FEW])?;
        let (large, grown) = register_hosts(bench, 102, &hosts)?;
        // A small run has no target, since the server's fixed memory would outweigh its hosts'.
        let target = (hosts.len() >= 1_000_000).then_some(250.0);
        let row = (&*format!("hosts.memory-{id}"), &*format!("Map-Server: memory, {name} host"));
        let each = Cost::new("lisp-tree", grown as f64 / hosts.len() as f64);
        bench.results.rows.push(Row::new(row, "bytes", [each], target));

        let subjects = [(&large, &hosts[..]), (&small, &hosts[..FEW])].map(|(tree, hosts)| {
            let name = format!("at {}", count(hosts.len() as u64));
            Subject::new(&name, tree.map_server.processes(), moves(tree, hosts))
        });
        // A move needs a signature, so fewer are sent. Each is a Map-Register and a query.
        let messages = (bench.options.messages / 20).next_multiple_of(2 * BURST).max(2 * BURST);
        let costs = measure(&mut bench.client, subjects.into(), &[], messages)?;
        let costs = costs.into_iter().map(|cost| Cost { value: 2.0 * cost.value, ..cost });
        let row = (&*format!("hosts.move-{id}"), &*format!("Map-Server: move and answer, {name}"));
        bench.results.rows.push(Row::new(row, "µs", costs, Some(2.0)));
    }
    Ok(())
}

/// A Map-Server with `hosts`, and how many bytes they have added to it.
fn register_hosts(bench: &mut Bench<'_>, number: u8, hosts: &[Prefix]) -> Result<(Tree, u64)> {
    let space = vec![population::space(hosts[0].family())];
    let tree = Tree::start(Setup { number, ..bench.setup() }, &space.clone(), &[space])?;
    let server = tree.map_server.processes();
    let bindings = bind(&tree, hosts, 0);
    let empty = server.memory();
    bench.client.run(
        bindings.chunks(RECORDS_PER_REGISTER).map(|chunk| tree.register(0, chunk, NOT_PROXIED)),
    )?;
    Ok((tree, server.memory().saturating_sub(empty)))
}

fn bind(tree: &Tree, hosts: &[Prefix], place: usize) -> Vec<Binding> {
    let locator = Subnet::of(tree.address).locator(place);
    hosts.iter().map(|&prefix| Binding { prefix, locator }).collect()
}

/// In turn, a burst of hosts that register somewhere new, and a burst of queries for them.
fn moves<'a>(tree: &'a Tree, hosts: &'a [Prefix]) -> impl Iterator<Item = Exchange> + 'a {
    hosts.chunks_exact(BURST).cycle().zip(1..).flat_map(move |(hosts, place)| {
        let bindings = bind(tree, hosts, place);
        let registers = bindings.iter().map(|&binding| tree.register(0, &[binding], NOT_PROXIED));
        registers
            .chain(bindings.iter().map(|&binding| tree.query(binding.prefix, binding)))
            .collect::<Vec<_>>()
    })
}
