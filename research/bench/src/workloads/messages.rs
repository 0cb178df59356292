//! What one message costs a Map-Server and a Map-Resolver, against the floor.

use anyhow::Result;
use lisp_wire::Algorithm;

use super::context::Bench;
use crate::client::Exchange;
use crate::figures::Row;
use crate::measure::{Subject, measure};
use crate::process::ProcessGroup;
use crate::tree::{RegisterOptions, Sites};

/// About as many as in the published evaluation of OpenLISP's control plane.
pub(super) const PREFIXES_PER_SITE: usize = 50;

pub(super) fn start_sites(bench: &mut Bench<'_>, sign: bool) -> Result<Sites> {
    let size = (bench.options.prefixes / PREFIXES_PER_SITE, bench.options.prefixes);
    Sites::start(&bench.options.program, &mut bench.client, 100, size, sign)
}

pub(super) fn map_server(bench: &mut Bench<'_>) -> Result<()> {
    let sites = start_sites(bench, true)?;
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

pub(super) fn resolver(bench: &mut Bench<'_>) -> Result<()> {
    for (row, sign, target) in [
        (("resolver.lookup", "Map-Resolver: warm look-up"), false, 4.0),
        (("resolver.validated", "Map-Resolver: the same, validated"), true, 4.5),
    ] {
        let sites = start_sites(bench, sign)?;
        let resolver = sites.tree.start_resolver(&bench.options.program, false)?;
        let lookup = |index| sites.lookup(resolver.address, index);
        bench.client.run((0..sites.bindings.len()).map(lookup))?;
        let servers = [resolver.process.processes(), sites.tree.map_server.processes()];
        against_floor(bench, row, target, &sites, &servers, lookup)?;
    }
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
