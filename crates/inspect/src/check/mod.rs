//! Follows every delegation from the root, and compares each zone with what its parent says.
//!
//! Files and running servers are judged alike: each gives the records that one replica has of
//! one zone.

mod client;
mod findings;
mod folder;
mod live;
mod replica;
mod signatures;

use std::collections::BTreeSet;
use std::net::IpAddr;
use std::path::Path;

use dns_wire::Name;
use dns_wire::dnssec::Ds;
use lisp_tree_daemon::Now;
use map_resolver::Roots;
use rayon::prelude::*;

pub use self::findings::{Finding, Kind, Report, Severity};
use self::replica::Replica;
use crate::Error;

/// How many zones of a running tree are asked about at a time.
const LIVE_THREADS: usize = 16;
/// The 2022 routing table makes about a third of this.
const MAX_ZONES: usize = 4_000_000;

/// What to look for.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Options {
    /// Warn of signatures with fewer seconds left, in place of the rule that fits their lifetime.
    pub expiry_seconds: Option<u32>,
    /// Instances to walk in a running tree, beside 0 and those that the root's NSEC records show.
    pub instances: Vec<u32>,
    /// The most queries to one replica about one zone.
    pub queries_per_zone: usize,
}

impl Default for Options {
    fn default() -> Self {
        Self { expiry_seconds: None, instances: Vec::new(), queries_per_zone: 100_000 }
    }
}

/// Checks the files in a folder that zonegen wrote. It sends nothing.
pub fn folder(path: &Path, options: &Options) -> Result<Report, Error> {
    let folder = folder::Folder::read(path)?;
    Ok(walk(&folder, Cut::root(&folder.root)?, options))
}

/// Checks the running tree that the resolver with `config` uses.
pub fn live(config: &map_resolver::Config, options: &Options) -> Result<Report, Error> {
    let (root, servers) = (Cut::root(config)?, live::Servers::new(config, options));
    let threads = rayon::ThreadPoolBuilder::new().num_threads(LIVE_THREADS).build();
    Ok(threads.map_err(Error::new)?.install(|| walk(&servers, root, options)))
}

/// Checks the running tree that was started from the folder at `path`.
pub fn live_folder(path: &Path, options: &Options) -> Result<Report, Error> {
    let (folder, mut options) = (folder::Folder::read(path)?, options.clone());
    options.instances.extend(folder.instances());
    live(&folder.root, &options)
}

/// A finding, before it has a zone and a server.
type Fault = (Kind, String);

/// Where zones come from.
trait Source: Sync {
    /// What `server` has of the zone at `cut`, or why that is not known.
    fn replica(&self, cut: &Cut, server: IpAddr) -> Result<Replica, Fault>;
}

/// What a parent says about a zone. For the root, the hints and the trust anchor say it.
#[derive(Clone, Debug)]
struct Cut {
    zone: Name,
    servers: BTreeSet<IpAddr>,
    ds: Vec<Ds>,
    /// The replica that said so.
    parent: Option<IpAddr>,
    parent_is_signed: bool,
}

impl Cut {
    fn root(config: &map_resolver::Config) -> Result<Self, Error> {
        let Roots { servers, anchor, .. } = Roots::load(config).map_err(Error::new)?;
        if servers.is_empty() {
            return Err(Error::new("the resolver's config needs root_hints to check a tree"));
        }
        let (zone, servers) = (config.origin.as_name().clone(), servers.into_iter().collect());
        Ok(Self { zone, servers, ds: anchor, parent: None, parent_is_signed: false })
    }

    fn finding(&self, kind: Kind, server: Option<IpAddr>, message: impl Into<String>) -> Finding {
        Finding::new(kind, self.zone.clone(), server, message.into())
    }
}

fn walk(source: &impl Source, root: Cut, options: &Options) -> Report {
    let (mut level, mut findings) = (vec![root], Vec::new());
    let (mut zones, mut servers) = (0, BTreeSet::new());
    while let Some(first) = level.first() {
        if zones + level.len() > MAX_ZONES {
            let message = format!("the tree has more than {MAX_ZONES} zones; the walk ends here");
            findings.push(first.finding(Kind::Unchecked, None, message));
            break;
        }
        zones += level.len();
        servers.extend(level.iter().flat_map(|cut| cut.servers.iter().copied()));
        let checked = level.into_par_iter().map(|cut| check_zone(source, &cut, options));
        let (found, below): (Vec<_>, Vec<_>) = checked.unzip();
        findings.extend(found.into_iter().flatten());
        level = below.into_iter().flatten().collect();
    }
    Report::new(zones, servers.len(), findings)
}

/// What is wrong with one zone, and the cuts that it has.
fn check_zone(source: &impl Source, cut: &Cut, options: &Options) -> (Vec<Finding>, Vec<Cut>) {
    let (mut findings, mut replicas) = (Vec::new(), Vec::new());
    if cut.servers.is_empty() {
        let message = "the parent has no address for any of the zone's servers";
        findings.push(cut.finding(Kind::GlueMismatch, cut.parent, message));
    }
    for &server in &cut.servers {
        match source.replica(cut, server) {
            Ok(replica) => replicas.push(replica),
            Err((kind, message)) => findings.push(cut.finding(kind, Some(server), message)),
        }
    }
    let now = Now::real().unix();
    for replica in &replicas {
        let mut found = signatures::check(replica, cut, now, options.expiry_seconds);
        let own = replica.addresses(&cut.zone);
        if !own.is_empty() && own != cut.servers {
            let giver = if cut.parent.is_some() { "the parent's glue is" } else { "the hints are" };
            let message =
                format!("{giver} {}, but the zone lists {}", list(&cut.servers), list(&own));
            found.push((Kind::GlueMismatch, message));
        }
        if replica.is_partial {
            let message = format!("the zone needs more than {} queries", options.queries_per_zone);
            found.push((Kind::Unchecked, message + "; raise --queries-per-zone to see the rest"));
        }
        found.extend(replica.difference_from(&replicas[0]));
        let server = Some(replica.server);
        findings.extend(found.into_iter().map(|(kind, text)| cut.finding(kind, server, text)));
    }
    let mut below: Vec<_> = replicas.iter().flat_map(Replica::cuts).collect();
    below.sort_by(|a, b| a.zone.as_bytes().cmp(b.zone.as_bytes()));
    below.dedup_by(|a, b| a.zone == b.zone);
    (findings, below)
}

fn list(items: impl IntoIterator<Item = impl ToString>) -> String {
    items.into_iter().map(|item| item.to_string()).collect::<Vec<_>>().join(", ")
}
