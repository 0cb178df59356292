//! The walk from the root to every zone, one level at a time.

use std::collections::BTreeSet;
use std::net::IpAddr;

use dns_wire::Name;
use foldhash::HashMap;
use lisp_tree_node::Now;
use rayon::prelude::*;

use super::cut::Cut;
use super::findings::{Fault, Finding, Kind, Report, list};
use super::options::Options;
use super::replica::Replica;
use super::signatures;
use super::source::Source;

/// The 2022 routing table makes about a third of this.
const MAX_ZONES: usize = 4_000_000;

/// The outcome of a walk.
#[derive(Default)]
pub(super) struct Walked {
    /// Each zone that a cut led to, by its name in wire form.
    zones: HashMap<Box<[u8]>, Visit>,
    servers: BTreeSet<IpAddr>,
    findings: Vec<Finding>,
}

/// What became of one zone cut.
pub(super) struct Visit {
    /// Where the parent sends queries for the zone.
    pub(super) servers: Box<[IpAddr]>,
    /// Whether all of the zone was seen, and so every cut in it.
    pub(super) is_complete: bool,
}

impl Walked {
    /// The nearest zone at or above `name` that the walk came to, and whether it is `name` itself.
    pub(super) fn nearest(&self, name: &Name) -> Option<(&Visit, bool)> {
        let found = |suffix: &[u8]| Some((self.zones.get(suffix)?, suffix == name.as_bytes()));
        name.suffixes().find_map(found)
    }

    pub(super) fn add(&mut self, findings: Vec<Finding>) {
        self.findings.extend(findings);
    }

    pub(super) fn into_report(self) -> Report {
        Report::new(self.zones.len(), self.servers.len(), self.findings)
    }
}

pub(super) fn walk(source: &impl Source, root: Cut, options: &Options) -> Walked {
    let mut walked = Walked::default();
    let mut level = vec![root];
    while let Some(first) = level.first() {
        if walked.zones.len() + level.len() > MAX_ZONES {
            let message = format!("the tree has more than {MAX_ZONES} zones; the walk ends here");
            walked.findings.push(Fault::new(Kind::Unchecked, message).at(&first.zone, None));
            for visit in walked.zones.values_mut() {
                visit.is_complete = false;
            }
            break;
        }
        let checked = level.par_iter().map(|cut| check_zone(source, cut, options));
        let checked: Vec<_> = checked.collect();
        let mut next_level = Vec::new();
        for (cut, Checked { findings, cuts, is_complete }) in level.into_iter().zip(checked) {
            walked.servers.extend(&cut.servers);
            walked.findings.extend(findings);
            let visit = Visit { servers: cut.servers.into_iter().collect(), is_complete };
            walked.zones.insert(cut.zone.as_bytes().into(), visit);
            next_level.extend(cuts);
        }
        level = next_level;
    }
    walked
}

/// What is wrong with one zone, and the cuts that it has.
struct Checked {
    findings: Vec<Finding>,
    cuts: Vec<Cut>,
    is_complete: bool,
}

fn check_zone(source: &impl Source, cut: &Cut, options: &Options) -> Checked {
    let mut findings = Vec::new();
    if cut.servers.is_empty() {
        let message = "the parent has no address for any of the zone's servers";
        findings.push(Fault::new(Kind::GlueMismatch, message).at(&cut.zone, cut.parent));
    }
    let mut replicas = Vec::new();
    for &server in &cut.servers {
        match source.replica(cut, server) {
            Ok(replica) => replicas.push(replica),
            Err(fault) => findings.push(fault.at(&cut.zone, Some(server))),
        }
    }
    for replica in &replicas {
        let mut faults = check_replica(replica, cut, options);
        faults.extend(replica.difference_from(&replicas[0]));
        faults.extend(source.further_faults(replica));
        findings
            .extend(faults.into_iter().map(|fault| fault.at(&cut.zone, Some(replica.server()))));
    }
    let mut cuts: Vec<_> = replicas.iter().flat_map(Replica::cuts).collect();
    cuts.sort_by(|a, b| a.zone.as_bytes().cmp(b.zone.as_bytes()));
    cuts.dedup_by(|a, b| a.zone == b.zone);
    options.progress.advance(1);
    Checked { findings, cuts, is_complete: replicas.iter().any(|replica| !replica.is_partial()) }
}

/// Compares one replica with what the parent says.
fn check_replica(replica: &Replica, cut: &Cut, options: &Options) -> Vec<Fault> {
    let mut faults = signatures::check(replica, cut, Now::real().unix(), options.expiry_seconds);
    let own = replica.addresses(&cut.zone);
    if !own.is_empty() && own != cut.servers {
        let giver = if cut.parent.is_some() { "the parent's glue is" } else { "the hints are" };
        let message = format!("{giver} {}, but the zone lists {}", list(&cut.servers), list(&own));
        faults.push(Fault::new(Kind::GlueMismatch, message));
    }
    if replica.is_partial() {
        let cure = "raise --queries-per-zone to see the rest";
        let message =
            format!("the zone needs more than {} queries; {cure}", options.queries_per_zone);
        faults.push(Fault::new(Kind::Unchecked, message));
    }
    faults
}
