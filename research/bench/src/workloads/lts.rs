//! An LTS on signed zones, against the floor or against other DNS servers.

use std::collections::HashSet;
use std::fs;
use std::net::SocketAddrV4;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use dns_wire::{Name, Record, Rtype};
use eid_tree::{Node, Origin};
use lisp_tree_report::count;
use lts_server::Zone;
use rayon::prelude::*;

use super::context::{Bench, megabytes};
use super::tables::signed_tree;
use crate::client::Exchange;
use crate::dnsperf;
use crate::expect::{Content, fingerprint};
use crate::figures::{Cost, Row};
use crate::measure::{Subject, measure, measure_apart};
use crate::population::{draws, inside};
use crate::process::ProcessGroup;
use crate::tree::{RATE_LIMIT, node};

/// How many queries one run of dnsperf sends.
const DNSPERF_ROUND: usize = 20_000;

/// A DNS server that is measured.
#[derive(Clone)]
struct Server<'a> {
    name: &'a str,
    address: SocketAddrV4,
    processes: ProcessGroup,
}

/// A name to ask for, and the records of the zone file that the response must have.
type Case = (Name, Content);

pub(super) fn run(bench: &mut Bench<'_>) -> Result<()> {
    let zones = match &bench.options.zones {
        Some(zones) => std::path::absolute(zones)?,
        None => largest_zones(&signed_tree(bench)?)?,
    };
    let files = zone_files(&zones)?;
    let origin = Origin::default();
    let read = |file| Ok(cases(&Zone::read(file, origin.as_name())?, &origin));
    let cases = files.par_iter().map(read).collect::<Result<Vec<_>>>()?.into_iter().flatten();
    let (answers, referrals): (Vec<_>, Vec<_>) = cases
        .partition(|(_, content)| matches!(content, Content::Records { authoritative: true, .. }));
    let sizes = [files.len(), referrals.len(), answers.len()].map(|size| count(size as u64));
    let summary = format!("{} with {} cuts and {} wildcards", sizes[0], sizes[1], sizes[2]);
    bench.results.setting.insert("zones", summary);

    let address = bench.subnet.lts();
    let mut config = lts_server::Config::new("lts", vec![(*address.ip()).into()]);
    config.dns_port = address.port();
    config.zones = Some(zones.clone());
    config.rate_limit.per_second = RATE_LIMIT;
    fs::write(bench.path("lts.toml"), toml::to_string(&config)?)?;
    let own = node(&bench.options.program, "lts-server", &bench.path("lts.toml"))?;
    let mut servers = vec![Server { name: "lisp-tree", address, processes: own.processes() }];
    for peer in &bench.options.peers {
        let processes = ProcessGroup::of(peer.process)?;
        servers.push(Server { name: &peer.name, address: peer.address, processes });
    }
    let has_peers = servers.len() > 1;

    for (kind, cases) in [("referral", &referrals), ("answer", &answers)] {
        ensure!(!cases.is_empty(), "no zone in {} gives a signed {kind}", zones.display());
        let query =
            |to, index: usize| Exchange::query(to, cases[index].0.clone(), cases[index].1.clone());
        let load = |to| draws(cases.len()).map(move |index| query(to, index));
        let subjects = servers.iter().map(|server| {
            Subject::new(server.name, server.processes.clone(), load(server.address))
        });
        let subjects = subjects.chain([bench.floor(load(address))]).collect();
        let mut costs = measure(&mut bench.client, subjects, &[], bench.options.messages)?;
        let id = format!("lts.{kind}");
        let work = format!("LTS: signed {kind}");
        let floor = costs.pop();
        let own_and_floor = costs.first().cloned().into_iter().chain(floor);
        bench.results.rows.push(Row::new((&id, &work), "µs", own_and_floor, None));
        if has_peers {
            bench.results.rows.push(Row::new((&(id + "-peers"), &work), "µs", costs, Some(0.8)));
        }
    }
    if bench.options.dnsperf {
        under_dnsperf(bench, &servers, &referrals, 64, 0.6)?;
        under_dnsperf(bench, &servers, &referrals, 1, 0.9)?;
    }
    let memory =
        servers.iter().map(|server| Cost::new(server.name, megabytes(server.processes.memory())));
    bench.results.rows.push(Row::new(
        ("lts.memory", "LTS: memory"),
        "MB",
        memory,
        has_peers.then_some(0.7),
    ));
    Ok(())
}

/// Measures referrals with `in_flight` queries open, and dnsperf on the other core.
fn under_dnsperf(
    bench: &mut Bench<'_>,
    servers: &[Server<'_>],
    referrals: &[Case],
    in_flight: usize,
    target: f64,
) -> Result<()> {
    let floor =
        Server { name: "floor", address: bench.subnet.floor(), processes: bench.floor.processes() };
    let file = bench.path("queries");
    let mut subjects = Vec::new();
    for server in servers.iter().chain([&floor]) {
        let mut names = draws(referrals.len()).map(|index| &referrals[index].0);
        let file = &file;
        let send =
            move |count| dnsperf::run(server.address, in_flight, names.by_ref().take(count), file);
        subjects.push(Subject::with_own_load(server.name, server.processes.clone(), send));
    }
    let messages = bench.options.messages.div_ceil(if in_flight == 1 { 5 } else { 1 });
    let mut costs = measure_apart(&mut bench.client, subjects, messages, DNSPERF_ROUND)?;
    let id = format!("lts.dnsperf-{in_flight}");
    let work = format!("LTS: signed referral, dnsperf -q {in_flight}");
    let floor = costs.pop();
    let own_and_floor = costs.first().cloned().into_iter().chain(floor);
    bench.results.rows.push(Row::new((&id, &work), "µs", own_and_floor, None));
    if servers.len() > 1 {
        bench.results.rows.push(Row::new((&(id + "-peers"), &work), "µs", costs, Some(target)));
    }
    Ok(())
}

fn zone_files(folder: &Path) -> Result<Vec<PathBuf>> {
    let entries =
        fs::read_dir(folder).with_context(|| format!("cannot read {}", folder.display()))?;
    let files = entries.flatten().map(|entry| entry.path());
    Ok(files.filter(|file| file.extension().is_some_and(|extension| extension == "zone")).collect())
}

/// The zone folder of the LTS that has the most bytes.
fn largest_zones(tree: &Path) -> Result<PathBuf> {
    let size = |zones: &PathBuf| -> u64 {
        zone_files(zones)
            .into_iter()
            .flatten()
            .flat_map(fs::metadata)
            .map(|metadata| metadata.len())
            .sum()
    };
    let folders = fs::read_dir(tree)?.flatten().map(|node| node.path().join("zones"));
    folders.max_by_key(size).context("the tree has no LTS")
}

/// A case for each cut of a signed `zone`, and for each wildcard.
fn cases(zone: &Zone, origin: &Origin) -> Vec<Case> {
    let records: Vec<_> = zone.records().filter(|_| zone.is_signed()).collect();
    let names: Vec<_> = records.chunk_by(|a, b| a.owner == b.owner).collect();
    let has = |records: &[Record<'_>], rtype| records.iter().any(|record| record.rtype == rtype);
    let chain: Vec<_> = names.iter().filter(|records| has(records, Rtype::NSEC)).collect();
    let nodes = names.iter().filter_map(|records| origin.enclosing(&records[0].owner));
    let existing: HashSet<_> =
        nodes.flat_map(|node| std::iter::successors(Some(node), |node| node.parent())).collect();

    let case = |(index, records): (usize, &&[Record<'_>])| {
        let owner = &records[0].owner;
        let node = origin.enclosing(owner)?.prefix()?;
        let name_in = |node| origin.name(Node::Prefix(inside(node, rand::random())));
        let (name, fingerprints) = if owner.is_wildcard() {
            let child_at = |digit: u128| inside(node, digit << 124).truncate(node.length() + 4);
            let name = name_in(
                (0..16).map(child_at).find(|&child| !existing.contains(&Node::Prefix(child)))?,
            );
            let proof = chain[..chain.partition_point(|link| link[0].owner < name)].last()?;
            let answer = sets(records, &[Rtype::TXT]).map(|record| fingerprint(&name, record));
            let proof =
                sets(proof, &[Rtype::NSEC]).map(|record| fingerprint(&record.owner, record));
            (name.clone(), answer.chain(proof).collect())
        } else if has(records, Rtype::NS) && owner != zone.apex() {
            let trust = [Rtype::NS, if has(records, Rtype::DS) { Rtype::DS } else { Rtype::NSEC }];
            let glue = names[index + 1..].iter().take_while(|below| below[0].owner.is_below(owner));
            let all = sets(records, &trust).chain(glue.copied().flatten());
            (name_in(node), all.map(|record| fingerprint(&record.owner, record)).collect())
        } else {
            return None;
        };
        Some((name, Content::Records { authoritative: owner.is_wildcard(), fingerprints }))
    };
    names.iter().enumerate().filter_map(case).collect()
}

/// The records of `types`, with their signatures.
fn sets<'a>(records: &'a [Record<'a>], types: &'a [Rtype]) -> impl Iterator<Item = &'a Record<'a>> {
    records.iter().filter(|record| types.contains(&record.covered_type()))
}
