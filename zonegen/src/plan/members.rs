//! The servers, resolvers and sites of a checked plan.

use std::collections::HashSet;
use std::net::IpAddr;

use dns_wire::dnssec::{Ds, PublicKey};
use eid_tree::PrefixMap;
use lisp_wire::{Algorithm, Key, Prefix};
use map_resolver::Mode;
use toml::Table;

use super::file::{ResolverEntry, ServerEntry, SiteEntry, values};

/// What kind of server holds a prefix.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Role {
    /// It only delegates.
    Lts,
    /// It also takes registrations.
    MapServer,
}

/// An `[[lts]]` or a `[[map_server]]`.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Server {
    /// Its name, which is also its folder's.
    pub name: String,
    /// Which of the two it is.
    pub role: Role,
    /// One replica at each.
    pub addresses: Vec<IpAddr>,
    /// What it holds. The root's include each /0, listed or not.
    pub prefixes: Vec<Prefix>,
    /// Whether someone else runs it.
    pub external: bool,
    /// An external server's keys.
    pub public_keys: Vec<PublicKey>,
    /// An external server's DS records.
    pub ds: Vec<Ds>,
    /// How many holes a Map-Server lists beside a prefix.
    pub exceptions: u8,
    /// Further settings for its generated config.
    pub config: Table,
}

/// A `[[resolver]]`.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Resolver {
    /// Its name, which is also its folder's.
    pub name: String,
    /// One replica at each.
    pub addresses: Vec<IpAddr>,
    /// How it walks the tree.
    pub mode: Mode,
    /// How many exception records its replies may have.
    pub exceptions: u8,
    /// Whether it passes ITRs' requests on to Map-Servers that it knows.
    pub shortcut: bool,
    /// Further settings for its generated config.
    pub config: Table,
}

/// A `[[site]]`.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Site {
    /// Its name, which is also the folder of its ETRs.
    pub name: String,
    /// What it may register.
    pub prefixes: Vec<Prefix>,
    /// The secret that it shares with its Map-Servers.
    pub key: Key,
    /// Further secrets that its Map-Servers accept.
    pub other_keys: Vec<Key>,
    /// The routers that a lab runs for it, if any.
    pub etrs: Vec<IpAddr>,
    /// How those authenticate.
    pub algorithm: Algorithm,
    /// Whether those ask for proxy replies.
    pub proxy_reply: bool,
    /// Whether it may also register any prefix inside its own.
    pub more_specifics: bool,
    /// How many of those it may have at once, if not the Map-Server's default.
    pub max_registrations: Option<u32>,
    /// Whether its Map-Registers must have rising nonces.
    pub replay_protection: bool,
    /// Further settings for its generated config.
    pub config: Table,
}

impl Server {
    pub(super) fn new(entry: ServerEntry, role: Role, exceptions: u8) -> Self {
        Self {
            name: entry.name.into_inner(),
            role,
            addresses: values(entry.addresses),
            prefixes: values(entry.prefixes),
            external: entry.external,
            public_keys: entry.public_keys,
            ds: values(entry.ds),
            exceptions: entry.exceptions.unwrap_or(exceptions),
            config: entry.config,
        }
    }
}

impl Resolver {
    pub(super) fn new(entry: ResolverEntry, exceptions: u8) -> Self {
        Self {
            name: entry.name.into_inner(),
            addresses: values(entry.addresses),
            mode: entry.mode,
            exceptions: entry.exceptions.unwrap_or(exceptions),
            shortcut: entry.shortcut,
            config: entry.config,
        }
    }
}

impl Site {
    pub(super) fn all(entries: Vec<SiteEntry>, held: &PrefixMap<u32>) -> Vec<Self> {
        let wanted: Vec<_> = entries.iter().map(|entry| entry.aggregate).collect();
        let mut sites: Vec<_> = entries.into_iter().map(Self::new).collect();
        if wanted.contains(&true) {
            let taken: HashSet<_> = sites.iter().flat_map(|it| it.prefixes.clone()).collect();
            // Around a held prefix, the whole would have that half as a hole.
            let may_join = |whole, halves: [Prefix; 2]| {
                !taken.contains(&whole) && halves.iter().all(|&half| held.get(half).is_none())
            };
            for (site, _) in sites.iter_mut().zip(wanted).filter(|&(_, wanted)| wanted) {
                site.prefixes = lisp_tree_etr::aggregate(&site.prefixes, may_join);
            }
        }
        sites
    }

    fn new(entry: SiteEntry) -> Self {
        Self {
            name: entry.name.into_inner(),
            prefixes: values(entry.prefixes),
            key: entry.key,
            other_keys: entry.other_keys,
            etrs: values(entry.etrs),
            algorithm: entry.algorithm,
            proxy_reply: entry.proxy_reply,
            more_specifics: entry.more_specifics,
            max_registrations: entry.max_registrations,
            replay_protection: entry.replay_protection,
            config: entry.config,
        }
    }
}
