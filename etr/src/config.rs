use std::net::IpAddr;
use std::path::Path;

use lisp_tree_daemon::is_unicast;
use lisp_wire::{Algorithm, Key, Prefix};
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
    /// The secret that the site shares with its Map-Servers.
    pub key: Key,
    /// How registrations are authenticated.
    #[serde(default)]
    pub algorithm: Algorithm,
    /// Whether the Map-Servers should reply for the site.
    #[serde(default)]
    pub proxy_reply: bool,
    /// How long an ITR may keep a mapping.
    #[serde(default = "one_day")]
    pub ttl_minutes: u32,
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
    pub prefixes: Vec<Prefix>,
}

impl Register {
    /// `prefixes`, to be registered with each of `map_servers`.
    pub fn new(map_servers: Vec<IpAddr>, prefixes: Vec<Prefix>) -> Self {
        Self { map_servers, prefixes }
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
            key,
            algorithm: Algorithm::default(),
            proxy_reply: false,
            ttl_minutes: one_day(),
            register: Vec::new(),
        }
    }

    /// Reads a config file.
    pub fn load(path: impl AsRef<Path>) -> Result<Self, lisp_tree_input::Error> {
        lisp_tree_input::read_toml(path)
    }

    pub(crate) fn check(&self) -> Result<(), ConfigError> {
        if !(1..=Self::MAX_ADDRESSES).contains(&self.addresses.len()) {
            return Err(self.error(format!("list 1 to {} addresses", Self::MAX_ADDRESSES)));
        }
        let map_servers = self.register.iter().flat_map(|group| &group.map_servers);
        if let Some(address) = self.addresses.iter().chain(map_servers).find(|&&a| !is_unicast(a)) {
            return Err(self.error(format!("{address} is not a unicast address")));
        }
        let reachable = |to: &IpAddr| self.addresses.iter().any(|a| a.is_ipv4() == to.is_ipv4());
        match self.register.iter().find(|group| !group.map_servers.iter().any(reachable)) {
            Some(Register { map_servers, .. }) => Err(self.error(format!(
                "no ETR can reach map_servers = {map_servers:?}; list an address of a common family"
            ))),
            None => Ok(()),
        }
    }

    pub(crate) fn error(&self, reason: String) -> ConfigError {
        ConfigError { site: self.name.clone(), reason }
    }
}
