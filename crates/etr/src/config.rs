//! A site's config file.

use std::net::IpAddr;
use std::path::Path;

use lisp_tree_daemon::{RateLimit, is_unicast};
use lisp_tree_input::defaults::is_default;
use lisp_wire::{Algorithm, Group, Key, Prefix};
use serde::{Deserialize, Serialize};

/// One site and its ETRs.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct Config {
    /// What the logs call the site.
    pub name: String,
    /// One ETR at each. Together they are the site's locators.
    pub addresses: Vec<IpAddr>,
    /// Further ETRs, which ITRs use only when those at `addresses` are down.
    #[serde(default, skip_serializing_if = "is_default")]
    pub backups: Vec<IpAddr>,
    /// Explicit locator paths, which ITRs prefer: the routers to pass, and an ETR at the end.
    #[serde(default, skip_serializing_if = "is_default")]
    pub paths: Vec<Vec<IpAddr>>,
    /// The secret that the site shares with its Map-Servers.
    pub key: Key,
    /// How registrations are authenticated.
    #[serde(default)]
    pub algorithm: Algorithm,
    /// Whether the Map-Servers should reply for the site.
    #[serde(default)]
    pub proxy_reply: bool,
    /// Register with the S bit, and sign the replies to requests that use LISP-SEC (RFC 9303).
    #[serde(default, skip_serializing_if = "is_default")]
    pub lisp_sec: bool,
    /// How long an ITR may keep a mapping.
    #[serde(default = "one_day")]
    pub ttl_minutes: u32,
    /// The version of the site's mappings (RFC 9302), from 1 to 4095, or 0 for none.
    #[serde(default, skip_serializing_if = "is_default")]
    pub map_version: u16,
    /// Register adjacent prefixes as one. The Map-Server must allow the site that one.
    #[serde(default, skip_serializing_if = "is_default")]
    pub aggregate: bool,
    /// ITRs that get an SMR when a mapping changes, besides those that have asked or probed here.
    #[serde(default, skip_serializing_if = "is_default")]
    pub solicit: Vec<IpAddr>,
    /// How many Map-Replies one network may be sent.
    #[serde(default, skip_serializing_if = "is_default")]
    pub rate_limit: RateLimit,
    /// The site's prefixes, by the Map-Server that holds them.
    pub register: Vec<Register>,
}

fn one_day() -> u32 {
    1440
}

/// Prefixes that one Map-Server holds.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct Register {
    /// The Map-Server's replicas. Each ETR registers with all those of its own family.
    pub map_servers: Vec<IpAddr>,
    /// What to register.
    #[serde(default, skip_serializing_if = "is_default")]
    pub prefixes: Vec<Prefix>,
    /// The multicast groups to join.
    #[serde(default, skip_serializing_if = "is_default")]
    pub groups: Vec<Group>,
}

impl Register {
    /// `prefixes`, to be registered with each of `map_servers`.
    pub fn new(map_servers: Vec<IpAddr>, prefixes: Vec<Prefix>) -> Self {
        Self { map_servers, prefixes, groups: Vec::new() }
    }
}

/// Why a site cannot be served.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("site {site:?}: {reason}")]
pub struct ConfigError {
    site: String,
    reason: String,
}

impl Config {
    /// The most ETRs of one site: a record with that many IPv6 locators still fits a datagram.
    pub const MAX_ADDRESSES: usize = 32;

    /// A site with the default options and no prefixes yet.
    pub fn new(name: impl Into<String>, addresses: Vec<IpAddr>, key: Key) -> Self {
        Self {
            name: name.into(),
            addresses,
            backups: Vec::new(),
            paths: Vec::new(),
            key,
            algorithm: Algorithm::default(),
            proxy_reply: false,
            lisp_sec: false,
            ttl_minutes: one_day(),
            map_version: 0,
            aggregate: false,
            solicit: Vec::new(),
            rate_limit: RateLimit::default(),
            register: Vec::new(),
        }
    }

    /// Reads a config file.
    pub fn load(path: impl AsRef<Path>) -> Result<Self, lisp_tree_input::Error> {
        lisp_tree_input::read_toml(path)
    }

    /// Whether the settings fit together.
    pub fn check(&self) -> Result<(), ConfigError> {
        let is_path = |hops: &Vec<IpAddr>| {
            hops.len() <= 8 && hops.last().is_some_and(|&end| self.etrs().any(|etr| etr == end))
        };
        let rules = [
            (!self.addresses.is_empty(), "list its addresses"),
            (self.etrs().count() <= Self::MAX_ADDRESSES, "list at most 32 addresses and backups"),
            (
                !self.backups.iter().any(|backup| self.addresses.contains(backup)),
                "list a backup only once",
            ),
            (self.paths.len() <= 4, "list at most 4 paths"),
            (self.paths.iter().all(is_path), "give each path 1 to 8 hops, the last an own ETR"),
            (self.map_version < 4096, "keep map_version below 4096"),
            (self.ttl_minutes > 0, "ttl_minutes = 0 would withdraw the site; give 1 or more"),
        ];
        if let Some((_, cure)) = rules.into_iter().find(|(holds, _)| !holds) {
            return Err(self.error(cure.into()));
        }
        let map_servers = self.register.iter().flat_map(|register| &register.map_servers);
        let others = map_servers.chain(self.paths.iter().flatten()).chain(&self.solicit).copied();
        if let Some(address) = self.etrs().chain(others).find(|&address| !is_unicast(address)) {
            return Err(self.error(format!("{address} is not a unicast address")));
        }
        let reachable = |to: &IpAddr| self.etrs().any(|etr| etr.is_ipv4() == to.is_ipv4());
        match self.register.iter().find(|register| !register.map_servers.iter().any(reachable)) {
            Some(Register { map_servers, .. }) => Err(self.error(format!(
                "no ETR can reach map_servers = {map_servers:?}; list an address of a common family"
            ))),
            None => Ok(()),
        }
    }

    /// Every ETR of the site, the backups last.
    pub(crate) fn etrs(&self) -> impl Iterator<Item = IpAddr> + Clone {
        self.addresses.iter().chain(&self.backups).copied()
    }

    pub(crate) fn error(&self, reason: String) -> ConfigError {
        ConfigError { site: self.name.clone(), reason }
    }
}
