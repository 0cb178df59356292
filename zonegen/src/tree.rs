//! A checked tree, and its parents and children, which follow from containment.

use std::collections::{BTreeMap, BTreeSet};
use std::net::IpAddr;

use eid_tree::{Delegation, Holdings, Origin, PrefixMap};
use lisp_wire::{Key, Prefix};
use map_resolver::Mode;

use crate::members::{Resolver, Role, Server, Site};

/// All that a plan says. Servers refer to each other by their index in `servers`.
#[derive(Clone, Debug)]
pub(crate) struct Tree {
    pub(crate) origin: Origin,
    pub(crate) dns_port: u16,
    /// The `[management]` table of a plan that says `managed = true`.
    pub(crate) management: Option<toml::Table>,
    pub(crate) proxy_etrs: Vec<IpAddr>,
    pub(crate) rtrs: Vec<IpAddr>,
    pub(crate) rtr_key: Option<Key>,
    pub(crate) ddt: bool,
    pub(crate) subscribers: Vec<map_server::Subscriber>,
    pub(crate) servers: Vec<Server>,
    pub(crate) resolvers: Vec<Resolver>,
    pub(crate) sites: Vec<Site>,
    pub(crate) hierarchy: Hierarchy,
}

impl Tree {
    pub(crate) fn root(&self) -> &Server {
        &self.servers[self.hierarchy.root()]
    }

    /// The servers that the tree's own operator runs, each with its index.
    pub(crate) fn own_servers(&self) -> impl Iterator<Item = (usize, &Server)> {
        self.servers.iter().enumerate().filter(|(_, server)| !server.external)
    }

    /// Each server that borders on `server`, with the keys that the plan gives for it.
    pub(crate) fn delegations(&self, server: usize) -> impl Iterator<Item = (usize, Delegation)> {
        self.hierarchy.borders(server).map(|(index, prefixes)| {
            let other = &self.servers[index];
            let mut delegation = Delegation::new(other.addresses.clone(), prefixes.to_vec());
            delegation.public_keys.clone_from(&other.public_keys);
            delegation.ds.clone_from(&other.ds);
            // Only DDT tells the two kinds of child apart.
            delegation.map_server = self.ddt && other.role == Role::MapServer;
            (index, delegation)
        })
    }

    pub(crate) fn holdings(&self, server: usize) -> Holdings {
        let delegations = self.delegations(server).map(|(_, delegation)| delegation);
        self.holdings_with(server, delegations.collect())
    }

    pub(crate) fn holdings_with(&self, server: usize, delegations: Vec<Delegation>) -> Holdings {
        let server = &self.servers[server];
        Holdings::new(self.origin.clone(), server.addresses.clone(), &server.prefixes, delegations)
            .expect("a plan has no conflicts")
    }

    /// Who may ask `server` to recurse: its parents, and the recursive resolvers.
    pub(crate) fn recursion_clients(&self, server: usize) -> Vec<IpAddr> {
        let resolvers = self.resolvers.iter().filter(|resolver| resolver.mode == Mode::Recursive);
        let mut clients = self.parent_addresses(server);
        clients.extend(resolvers.flat_map(|resolver| &resolver.addresses));
        clients
    }

    pub(crate) fn parent_addresses(&self, server: usize) -> Vec<IpAddr> {
        let parents = self.hierarchy.parents(server);
        parents.flat_map(|parent| self.servers[parent].addresses.clone()).collect()
    }

    /// The tree's nodes that send to `server`: resolvers, its own replicas, and the servers above
    /// it. Those above its parents count too, since they follow the referral of a stock server.
    pub(crate) fn clients(&self, server: usize) -> Vec<IpAddr> {
        let mut servers = self.hierarchy.ancestors(server);
        if self.servers[server].addresses.len() > 1 {
            servers.insert(server);
        }
        let servers = servers.into_iter().flat_map(|index| &self.servers[index].addresses);
        let resolvers = self.resolvers.iter().flat_map(|resolver| &resolver.addresses);
        servers.chain(resolvers).copied().collect()
    }

    /// The prefixes of `site`, by the index of the Map-Server that holds them.
    pub(crate) fn prefixes_by_server(&self, site: &Site) -> BTreeMap<usize, Vec<Prefix>> {
        let mut groups = BTreeMap::<_, Vec<_>>::new();
        for &prefix in &site.prefixes {
            groups.entry(self.hierarchy.holder(prefix)).or_default().push(prefix);
        }
        groups
    }

    /// For each server, its sites with the prefixes that it holds of them.
    pub(crate) fn sites_by_server(&self) -> Vec<Vec<(&Site, Vec<Prefix>)>> {
        let mut servers = vec![Vec::new(); self.servers.len()];
        for site in &self.sites {
            for (server, prefixes) in self.prefixes_by_server(site) {
                servers[server].push((site, prefixes));
            }
        }
        servers
    }
}

/// Which server holds each prefix, and which refers to which.
#[derive(Clone, Debug)]
pub(crate) struct Hierarchy {
    root: usize,
    held: PrefixMap<u32>,
    neighbours: Vec<Neighbours>,
}

#[derive(Clone, Debug, Default)]
struct Neighbours {
    /// The servers in whose zones this one has a cut.
    parents: BTreeSet<usize>,
    /// The prefixes of others that are holes in its own, or cuts in its zones.
    borders: BTreeMap<usize, Vec<Prefix>>,
}

impl Hierarchy {
    pub(crate) fn new(root: usize, held: PrefixMap<u32>, servers: usize) -> Self {
        let mut neighbours = vec![Neighbours::default(); servers];
        // The prefixes around the current one, shortest first.
        let mut around: Vec<(Prefix, usize)> = Vec::new();
        for (prefix, &holder) in held.iter() {
            let holder = holder as usize;
            around.retain(|(outer, _)| outer.contains(prefix));
            // A cut stands in the zone of the node above it, and the holder of that node need not
            // be the holder of the longest prefix around it. Both must know of the prefix.
            let node_above = prefix.length().saturating_sub(1) / 4 * 4;
            let parent = around.iter().rfind(|(outer, _)| outer.length() <= node_above);
            if let (Some(&(_, parent)), Some(&(_, container))) = (parent, around.last()) {
                if parent != holder {
                    neighbours[parent].borders.entry(holder).or_default().push(prefix);
                    neighbours[holder].parents.insert(parent);
                }
                if container != holder && container != parent {
                    neighbours[container].borders.entry(holder).or_default().push(prefix);
                }
            }
            around.push((prefix, holder));
        }
        Self { root, held, neighbours }
    }

    pub(crate) fn root(&self) -> usize {
        self.root
    }

    pub(crate) fn held(&self) -> &PrefixMap<u32> {
        &self.held
    }

    pub(crate) fn holder(&self, prefix: Prefix) -> usize {
        self.held.longest_match(prefix).map_or(self.root, |(_, &server)| server as usize)
    }

    pub(crate) fn parents(&self, server: usize) -> impl Iterator<Item = usize> {
        self.neighbours[server].parents.iter().copied()
    }

    fn borders(&self, server: usize) -> impl Iterator<Item = (usize, &[Prefix])> {
        self.neighbours[server].borders.iter().map(|(&other, prefixes)| (other, &prefixes[..]))
    }

    fn ancestors(&self, server: usize) -> BTreeSet<usize> {
        let mut found = BTreeSet::new();
        let mut waiting = vec![server];
        while let Some(child) = waiting.pop() {
            for parent in self.parents(child) {
                if found.insert(parent) {
                    waiting.push(parent);
                }
            }
        }
        found
    }
}
