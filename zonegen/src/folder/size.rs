//! What a plan expands to, worked out before any zone is made.
//!
//! A short plan can stand for very many records: a /125 is eight zone cuts, each with two records
//! for each replica, and up to 31 wildcards lead to them.

use std::collections::BTreeMap;

use eid_tree::{Holdings, Node};

use super::signing::PublicKeys;
use crate::error::Error;
use crate::members::Role;
use crate::tree::Tree;

const DEFAULT_MAX_RECORDS: u64 = 20_000_000;
/// A zone is in memory as a whole while it is signed, so one zone gets only a share of the limit.
const ZONE_SHARE: u64 = 10;

/// The zone files of a tree.
#[derive(Default)]
pub(super) struct Size {
    pub(super) zones: u64,
    records: u64,
    /// The number of records in the largest zone, and the name of its server.
    largest: (u64, String),
}

impl Size {
    /// Counts the zones, and their records but for the few `delegated=` records.
    pub(super) fn of(tree: &Tree, keys: &PublicKeys<'_>) -> Self {
        let mut size = Self::default();
        for (index, server) in tree.own_servers().filter(|(_, server)| server.role == Role::Lts) {
            for records in zone_sizes(tree, index, keys).into_values() {
                size.zones += 1;
                size.records += records;
                if records > size.largest.0 {
                    size.largest = (records, server.name.clone());
                }
            }
        }
        size
    }

    pub(super) fn check(&self, max_records: Option<u64>) -> Result<(), Error> {
        let limit = max_records.unwrap_or(DEFAULT_MAX_RECORDS);
        if self.records > limit {
            return Err(Error::TooManyRecords { records: self.records, limit });
        }
        let (records, server) = self.largest.clone();
        if records > limit / ZONE_SHARE {
            return Err(Error::ZoneTooLarge { server, records, limit: limit / ZONE_SHARE });
        }
        Ok(())
    }
}

/// The number of records in each zone of `server`.
fn zone_sizes(tree: &Tree, server: usize, keys: &PublicKeys<'_>) -> BTreeMap<Node, u64> {
    let own_keys = keys.count(server) as u64;
    // Signing gives a name an NSEC record, and each key signs that and one more record set.
    let per_name = if own_keys == 0 { 0 } else { 1 + 2 * own_keys };
    // An NS record and an address for each replica, and a DNSKEY or DS record for each key.
    let per_apex = |index: usize| {
        (2 * tree.servers[index].addresses.len() + keys.count(index)) as u64 + per_name
    };

    let holdings = tree.holdings(server);
    let soa_and_wildcard = 2 + per_name;
    let apexes = holdings.apexes();
    let mut sizes: BTreeMap<_, _> =
        apexes.map(|apex| (apex, per_apex(server) + soa_and_wildcard)).collect();
    let mut previous = Node::Origin;
    for (apex, cut, child) in cuts(tree, server, &holdings) {
        // Each node on the way has a wildcard, and the way to the last cut is counted already.
        let on_the_way = (apex.depth() + 1..cut.depth()).map(|depth| cut.ancestor(depth));
        let wildcards = on_the_way.filter(|node| !node.contains(previous)).count() as u64;
        *sizes.entry(apex).or_default() += per_apex(child) + wildcards * (1 + per_name);
        previous = cut;
    }
    sizes
}

/// Each cut of `server` in order, after the apex of its zone and before the index of its child.
fn cuts(tree: &Tree, server: usize, holdings: &Holdings) -> Vec<(Node, Node, usize)> {
    let mut cuts = Vec::new();
    for (child, delegation) in tree.delegations(server) {
        for node in delegation.prefixes.into_iter().flat_map(Node::covered_by) {
            if let Some(location) = holdings.locate(Node::Prefix(node))
                && location.cut.is_some_and(|(cut, _)| cut == node)
                && tree.hierarchy.holder(node) == child
            {
                cuts.push((location.apex, Node::Prefix(node), child));
            }
        }
    }
    cuts.sort_unstable();
    cuts
}
