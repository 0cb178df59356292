//! What one message costs a Map-Server and a Map-Resolver, against the floor.

use anyhow::Result;
use lisp_tree_report::count;
use lisp_wire::Algorithm;

use super::context::Bench;
use crate::client::Exchange;
use crate::figures::Row;
use crate::measure::{ROUND, Subject, measure, measure_apart};
use crate::process::ProcessGroup;
use crate::tree::{RegisterOptions, RunningResolver, Setup, Sites};

/// The made-up space has little more than this many /24s.
const MAX_PREFIXES: usize = 1_000_000;

pub(super) fn map_server(bench: &mut Bench<'_>) -> Result<()> {
    let sites = bench.start_sites(bench.setup(), bench.options.prefixes)?;
    let server = [sites.tree.map_server.processes()];
    let address = sites.tree.address;
    let sha1 = RegisterOptions { algorithm: Algorithm::HmacSha1, ..RegisterOptions::PROXIED };
    // A record is signed when it is first asked for.
    bench.client.run((0..sites.bindings.len()).map(|index| sites.query(index)))?;

    let row = ("map-server.proxy-reply", "Map-Server: proxy reply");
    against_floor(bench, row, 1.3, &sites, &server, |index| sites.lookup(address, index))?;
    let row = ("map-server.answer", "Map-Server: signed answer");
    against_floor(bench, row, 1.5, &sites, &server, |index| sites.query(index))?;
    let row = ("map-server.refresh", "Map-Server: refresh, HMAC-SHA-256");
    against_floor(bench, row, 1.6, &sites, &server, |index| {
        sites.register(index, RegisterOptions::PROXIED)
    })?;
    let row = ("map-server.refresh-sha1", "Map-Server: refresh, HMAC-SHA-1");
    against_floor(bench, row, 1.6, &sites, &server, |index| sites.register(index, sha1))
}

/// A large Map-Server whose load is on another core. Its batches are small, so that it waits for
/// memory at nearly every message.
pub(super) fn apart(bench: &mut Bench<'_>) -> Result<()> {
    let prefixes = bench.options.hosts.min(MAX_PREFIXES);
    let sites = bench.start_sites(bench.setup(), prefixes)?;
    let mut add_row = |id, work, target, exchange: &dyn Fn(usize) -> Exchange| {
        let load = || sites.draws().map(exchange);
        let own = Subject::new("lisp-tree", sites.tree.map_server.processes(), load());
        let subjects = vec![own, bench.floor(load())];
        let costs = measure_apart(&mut bench.client, subjects, bench.options.messages, ROUND)?;
        let work = format!("Map-Server: {work} among {}, load apart", count(prefixes as u64));
        bench.results.rows.push(Row::new((id, &work), "µs", costs, Some(target)));
        Ok(())
    };
    let lookup = |index| sites.lookup(sites.tree.address, index);
    add_row("apart.proxy-reply", "proxy reply", 1.3, &lookup)?;
    let refresh = |index| sites.register(index, RegisterOptions::PROXIED);
    add_row("apart.refresh", "refresh", 1.6, &refresh)
}

pub(super) fn resolver(bench: &mut Bench<'_>) -> Result<()> {
    let program = &bench.options.program;
    for (row, sign, target) in [
        (("resolver.lookup", "Map-Resolver: warm look-up"), false, 4.0),
        (("resolver.validated", "Map-Resolver: the same, validated"), true, 3.0),
    ] {
        let sites = bench.start_sites(Setup { sign, ..bench.setup() }, bench.options.prefixes)?;
        let root = sites.tree.start_root(program)?;
        let resolver = sites.tree.start_resolver(program, false)?;
        let lookup = |index| sites.lookup(resolver.address, index);
        bench.client.run((0..sites.bindings.len()).map(lookup))?;
        let servers = [resolver.process.processes(), sites.tree.map_server.processes()];
        against_floor(bench, row, target, &sites, &servers, lookup)?;
        if sign {
            recursive_against(bench, &sites, &resolver, root.processes())?;
        }
    }
    Ok(())
}

/// Sets a recursive resolver against the `iterative` one, whose caches are warm.
fn recursive_against(
    bench: &mut Bench<'_>,
    sites: &Sites,
    iterative: &RunningResolver,
    root: ProcessGroup,
) -> Result<()> {
    let recursive = sites.tree.start_resolver(&bench.options.program, true)?;
    let warm_up = (0..sites.bindings.len()).map(|index| sites.lookup(recursive.address, index));
    bench.client.run(warm_up)?;
    let subjects = [("recursive", &recursive), ("iterative", iterative)].map(|(name, resolver)| {
        let address = resolver.address;
        let load = sites.draws().map(move |index| sites.lookup(address, index));
        Subject::new(name, resolver.process.processes(), load)
    });
    let others = [root, sites.tree.map_server.processes()];
    let costs = measure(&mut bench.client, subjects.into(), &others, bench.options.messages)?;
    let row = ("resolver.recursive", "Map-Resolver: the same, recursive");
    bench.results.rows.push(Row::new(row, "µs", costs, Some(1.15)));
    Ok(())
}

/// Measures the first of `servers`, with an `exchange` about one random prefix after another.
fn against_floor(
    bench: &mut Bench<'_>,
    row: (&str, &str),
    target: f64,
    sites: &Sites,
    servers: &[ProcessGroup],
    exchange: impl Fn(usize) -> Exchange,
) -> Result<()> {
    let load = || sites.draws().map(&exchange);
    let subjects = vec![Subject::new("lisp-tree", servers[0].clone(), load()), bench.floor(load())];
    let costs = measure(&mut bench.client, subjects, &servers[1..], bench.options.messages)?;
    bench.results.rows.push(Row::new(row, "µs", costs, Some(target)));
    Ok(())
}
