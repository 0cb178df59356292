//! Makes the tree from a plan that has no mistakes: drops the places and fills in the defaults.

use std::collections::HashSet;

use eid_tree::PrefixMap;
use lisp_wire::Prefix;
use toml::Spanned;

use super::file::{PlanFile, ResolverEntry, ServerEntry, SiteEntry};
use super::space::Holders;
use crate::members::{Resolver, Role, Server, Site};
use crate::tree::{Hierarchy, Tree};

pub(super) fn tree(file: PlanFile, holders: Holders) -> Tree {
    let Holders { root, held, unlisted } = holders;
    let resolvers = file.resolver.into_iter().map(|entry| resolver(entry, file.exceptions));
    let resolvers: Vec<_> = resolvers.collect();
    // A resolver can only pass on the holes that a Map-Server lists.
    let listed = resolvers.iter().map(|resolver| resolver.exceptions);
    let listed = listed.filter(|&holes| holes > 0).max().max(file.exceptions);

    let lts = file.lts.into_iter().map(|entry| server(entry, Role::Lts, None));
    let map_servers = file.map_server.into_iter();
    let map_servers = map_servers.map(|entry| server(entry, Role::MapServer, listed));
    let mut servers: Vec<_> = lts.chain(map_servers).collect();
    servers[root].prefixes.extend(unlisted);

    Tree {
        origin: file.origin,
        dns_port: file.dns_port.map_or(53, u16::from),
        management: file.managed.then(|| file.management.unwrap_or_default()),
        proxy_etrs: file.proxy_etrs,
        rtrs: file.rtrs,
        rtr_key: file.rtr_key,
        ddt: file.ddt,
        subscribers: file.subscriber,
        resolvers,
        sites: sites(file.site, &held),
        hierarchy: Hierarchy::new(root, held, servers.len()),
        servers,
    }
}

fn server(entry: ServerEntry, role: Role, exceptions: Option<u8>) -> Server {
    let exceptions = entry.exceptions.or(exceptions);
    Server {
        name: entry.name.into_inner(),
        role,
        addresses: values(entry.addresses),
        prefixes: values(entry.prefixes),
        external: entry.external,
        public_keys: entry.public_keys,
        ds: values(entry.ds),
        exceptions: exceptions.unwrap_or(0),
        narrow: exceptions == Some(0),
        nat: entry.nat,
        stock: entry.stock,
        config: entry.config,
    }
}

fn resolver(entry: ResolverEntry, exceptions: Option<u8>) -> Resolver {
    let exceptions = entry.exceptions.or(exceptions);
    Resolver {
        name: entry.name.into_inner(),
        addresses: values(entry.addresses),
        mode: entry.mode,
        exceptions: exceptions.unwrap_or(0),
        narrow: exceptions == Some(0),
        nat: entry.nat,
        shortcut: entry.shortcut,
        config: entry.config,
    }
}

/// The sites, with their prefixes joined where they ask for that.
fn sites(entries: Vec<SiteEntry>, held: &PrefixMap<u32>) -> Vec<Site> {
    let aggregating: Vec<_> = (0..entries.len()).filter(|&at| entries[at].aggregate).collect();
    let mut sites: Vec<_> = entries.into_iter().map(site).collect();
    if aggregating.is_empty() {
        return sites;
    }
    let taken: HashSet<_> = sites.iter().flat_map(|site| site.prefixes.clone()).collect();
    // If a server holds one of the halves, the whole would have that half as a hole.
    let may_join = |whole, halves: [Prefix; 2]| {
        !taken.contains(&whole) && halves.iter().all(|&half| held.get(half).is_none())
    };
    for index in aggregating {
        sites[index].prefixes = lisp_tree_etr::aggregate(&sites[index].prefixes, may_join);
    }
    sites
}

fn site(entry: SiteEntry) -> Site {
    Site {
        name: entry.name.into_inner(),
        prefixes: values(entry.prefixes),
        key: entry.key,
        other_keys: entry.other_keys,
        etrs: values(entry.etrs),
        algorithm: entry.algorithm,
        proxy_reply: entry.proxy_reply,
        lisp_sec: entry.lisp_sec,
        signed_locators: entry.signed_locators,
        more_specifics: entry.more_specifics,
        max_registrations: entry.max_registrations,
        replay_protection: entry.replay_protection,
        config: entry.config,
    }
}

/// The values without their places.
fn values<T>(list: Vec<Spanned<T>>) -> Vec<T> {
    let mut values: Vec<_> = list.into_iter().map(Spanned::into_inner).collect();
    values.shrink_to_fit();
    values
}
