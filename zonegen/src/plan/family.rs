//! Parents and children, which follow from containment.

use std::collections::{BTreeMap, BTreeSet};
use std::net::IpAddr;

use eid_tree::{Delegation, Holdings, PrefixMap};
use lisp_wire::Prefix;

use super::{Mode, Plan};

/// One server's neighbours, by their index.
#[derive(Clone, Debug, Default)]
pub(super) struct Relations {
    /// The servers in whose zones this one has a cut.
    parents: BTreeSet<usize>,
    /// The prefixes of others that are holes in its own, or cuts in its zones.
    borders: BTreeMap<usize, Vec<Prefix>>,
}

pub(super) fn relate(held: &PrefixMap<u32>, servers: usize) -> Vec<Relations> {
    let mut relations = vec![Relations::default(); servers];
    // The prefixes around the current one, shortest first.
    let mut around: Vec<(Prefix, usize)> = Vec::new();
    for (prefix, &holder) in held.iter() {
        let holder = holder as usize;
        around.retain(|(outer, _)| outer.contains(prefix));
        // Cuts stand in the zone of the node above them, which may not be the direct container's.
        let node_above = prefix.length().saturating_sub(1) / 4 * 4;
        let parent = around.iter().rfind(|(outer, _)| outer.length() <= node_above);
        if let (Some(&(_, parent)), Some(&(_, container))) = (parent, around.last()) {
            let told = [Some(parent), (container != parent).then_some(container)];
            for server in told.into_iter().flatten().filter(|&server| server != holder) {
                relations[server].borders.entry(holder).or_default().push(prefix);
            }
            relations[holder].parents.extend((parent != holder).then_some(parent));
        }
        around.push((prefix, holder));
    }
    relations
}

impl Plan {
    /// The servers that refer to `server`.
    pub fn parents(&self, server: usize) -> impl Iterator<Item = usize> {
        self.relations[server].parents.iter().copied()
    }

    /// Each other server that borders on `server`, and its prefixes that do.
    /// A delegation has keys only if the plan itself gives them.
    pub fn delegations(&self, server: usize) -> impl Iterator<Item = (usize, Delegation)> {
        self.relations[server].borders.iter().map(|(&index, prefixes)| {
            let other = &self.servers[index];
            let mut delegation = Delegation::new(other.addresses.clone(), prefixes.clone());
            delegation.public_keys.clone_from(&other.public_keys);
            delegation.ds.clone_from(&other.ds);
            (index, delegation)
        })
    }

    /// The part of the tree that `server` holds.
    pub fn holdings(&self, server: usize) -> Holdings {
        self.holdings_with(server, self.delegations(server).map(|(_, other)| other).collect())
    }

    pub(crate) fn holdings_with(&self, server: usize, delegations: Vec<Delegation>) -> Holdings {
        let server = &self.servers[server];
        Holdings::new(self.origin.clone(), server.addresses.clone(), &server.prefixes, delegations)
            .expect("a plan has no conflicts")
    }

    /// Who may ask `server` to recurse: its parents, and the recursive resolvers.
    pub fn recursion_clients(&self, server: usize) -> Vec<IpAddr> {
        let parents = self.parents(server).flat_map(|parent| &self.servers[parent].addresses);
        let resolvers = self.resolvers.iter().filter(|resolver| resolver.mode == Mode::Recursive);
        parents.chain(resolvers.flat_map(|resolver| &resolver.addresses)).copied().collect()
    }
}
