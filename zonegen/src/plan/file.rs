//! A plan as it is written, with the place of each value.

use std::net::IpAddr;
use std::num::NonZeroU16;

use dns_wire::dnssec::{Ds, PublicKey};
use eid_tree::Origin;
use lisp_wire::{Algorithm, Key, Prefix};
use serde::Deserialize;
use toml::{Spanned, Table};

use super::Mode;

#[derive(Default, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct PlanFile {
    #[serde(default)]
    pub(super) origin: Origin,
    pub(super) dns_port: Option<NonZeroU16>,
    #[serde(default)]
    pub(super) exceptions: u8,
    #[serde(default)]
    pub(super) proxy_etrs: Vec<IpAddr>,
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
    /// The LTSs, then the Map-Servers: the order of [`Plan::servers`](super::Plan::servers).
    pub(super) fn servers(&self) -> impl Iterator<Item = &ServerEntry> + Clone {
        self.lts.iter().chain(&self.map_server)
    }
}

/// The values without their places.
pub(super) fn values<T>(list: Vec<Spanned<T>>) -> Vec<T> {
    let mut values: Vec<_> = list.into_iter().map(Spanned::into_inner).collect();
    values.shrink_to_fit();
    values
}
