//! A plan as it is written, with the place of each value.

use std::collections::BTreeMap;
use std::net::IpAddr;
use std::num::NonZeroU16;
use std::ops::Range;

use dns_wire::dnssec::{Ds, PublicKey};
use eid_tree::Origin;
use lisp_wire::{Algorithm, Key, Prefix};
use map_resolver::Mode;
use serde::Deserialize;
use toml::{Spanned, Table};

use crate::members::Software;

#[derive(Default, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct PlanFile {
    #[serde(default)]
    pub(super) origin: Origin,
    pub(super) dns_port: Option<NonZeroU16>,
    #[serde(default)]
    pub(super) managed: bool,
    pub(super) management: Option<Table>,
    pub(super) exceptions: Option<u8>,
    #[serde(default)]
    pub(super) proxy_etrs: Vec<IpAddr>,
    #[serde(default)]
    pub(super) rtrs: Vec<IpAddr>,
    pub(super) rtr_key: Option<Key>,
    #[serde(default)]
    pub(super) ddt: bool,
    #[serde(default)]
    pub(super) subscriber: Vec<map_server::Subscriber>,
    #[serde(default)]
    pub(super) lts: Vec<ServerEntry>,
    #[serde(default)]
    pub(super) map_server: Vec<ServerEntry>,
    #[serde(default)]
    pub(super) resolver: Vec<ResolverEntry>,
    #[serde(default)]
    pub(super) site: Vec<SiteEntry>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct ServerEntry {
    pub(super) name: Spanned<String>,
    pub(super) addresses: Vec<Spanned<IpAddr>>,
    #[serde(default)]
    pub(super) prefixes: Vec<Spanned<Prefix>>,
    #[serde(default)]
    pub(super) nat: BTreeMap<IpAddr, IpAddr>,
    #[serde(default)]
    pub(super) stock: BTreeMap<IpAddr, Software>,
    #[serde(default)]
    pub(super) external: bool,
    #[serde(default)]
    pub(super) public_keys: Vec<PublicKey>,
    #[serde(default)]
    pub(super) ds: Vec<Spanned<Ds>>,
    pub(super) exceptions: Option<u8>,
    #[serde(default)]
    pub(super) config: Table,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct ResolverEntry {
    pub(super) name: Spanned<String>,
    pub(super) addresses: Vec<Spanned<IpAddr>>,
    #[serde(default)]
    pub(super) nat: BTreeMap<IpAddr, IpAddr>,
    #[serde(default)]
    pub(super) mode: Mode,
    pub(super) exceptions: Option<u8>,
    #[serde(default)]
    pub(super) shortcut: bool,
    #[serde(default)]
    pub(super) config: Table,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct SiteEntry {
    pub(super) name: Spanned<String>,
    pub(super) prefixes: Vec<Spanned<Prefix>>,
    pub(super) key: Key,
    #[serde(default)]
    pub(super) other_keys: Vec<Key>,
    #[serde(default)]
    pub(super) etrs: Vec<Spanned<IpAddr>>,
    #[serde(default)]
    pub(super) algorithm: Algorithm,
    #[serde(default)]
    pub(super) proxy_reply: bool,
    #[serde(default)]
    pub(super) lisp_sec: bool,
    #[serde(default)]
    pub(super) signed_locators: bool,
    #[serde(default)]
    pub(super) more_specifics: bool,
    #[serde(default)]
    pub(super) aggregate: bool,
    pub(super) max_registrations: Option<u32>,
    #[serde(default)]
    pub(super) replay_protection: bool,
    #[serde(default)]
    pub(super) config: Table,
}

impl PlanFile {
    /// The LTSs, then the Map-Servers: the order of [`Plan::servers`](crate::Plan::servers).
    pub(super) fn servers(&self) -> impl Iterator<Item = &ServerEntry> + Clone {
        self.lts.iter().chain(&self.map_server)
    }

    /// Adds the tables of a later piece of the same text.
    pub(super) fn append(&mut self, piece: Self) {
        if let Some(table) = piece.management {
            self.management.get_or_insert_default().extend(table);
        }
        self.lts.extend(piece.lts);
        self.map_server.extend(piece.map_server);
        self.resolver.extend(piece.resolver);
        self.subscriber.extend(piece.subscriber);
        self.site.extend(piece.site);
    }

    /// The same entries, with places that are `by` bytes further on.
    pub(super) fn moved(mut self, by: usize) -> Self {
        for server in self.lts.iter_mut().chain(&mut self.map_server) {
            shift([&mut server.name], by);
            shift(&mut server.addresses, by);
            shift(&mut server.prefixes, by);
            shift(&mut server.ds, by);
        }
        for resolver in &mut self.resolver {
            shift([&mut resolver.name], by);
            shift(&mut resolver.addresses, by);
        }
        for site in &mut self.site {
            shift([&mut site.name], by);
            shift(&mut site.prefixes, by);
            shift(&mut site.etrs, by);
        }
        self
    }
}

fn shift<'a, T: Clone + 'a>(values: impl IntoIterator<Item = &'a mut Spanned<T>>, by: usize) {
    for value in values {
        let Range { start, end } = value.span();
        *value = Spanned::new(start + by..end + by, value.get_ref().clone());
    }
}
