//! The servers, resolvers and sites of a checked plan.

use std::collections::BTreeMap;
use std::fmt;
use std::net::IpAddr;

use dns_wire::dnssec::{Ds, PublicKey};
use lisp_wire::{Algorithm, Key, Prefix};
use map_resolver::Mode;
use serde::Deserialize;
use toml::Table;

/// What kind of server holds a prefix.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Role {
    /// It only delegates.
    Lts,
    /// It also takes registrations.
    MapServer,
}

/// A DNS server that a replica may run in place of `lts-server`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Software {
    /// Knot DNS.
    Knot,
    /// NSD.
    Nsd,
    /// BIND 9.
    Bind,
}

impl fmt::Display for Software {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Knot => "Knot",
            Self::Nsd => "NSD",
            Self::Bind => "BIND",
        })
    }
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
    /// Whether the plan says `exceptions = 0` for it, so that every reply is narrowed.
    pub narrow: bool,
    /// The address on which a replica listens, by the one that a 1:1 NAT gives it.
    pub nat: BTreeMap<IpAddr, IpAddr>,
    /// Those of an LTS's `addresses` at which a stock DNS server runs as a secondary.
    pub stock: BTreeMap<IpAddr, Software>,
    /// Further settings for its generated config.
    pub config: Table,
}

impl Server {
    /// The addresses of the replicas that run lisp-tree.
    pub(crate) fn own_addresses(&self) -> Vec<IpAddr> {
        self.addresses.iter().copied().filter(|address| !self.stock.contains_key(address)).collect()
    }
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
    /// Whether the plan says `exceptions = 0` for it, so that every reply is narrowed.
    pub narrow: bool,
    /// The address on which a replica listens, by the one that a 1:1 NAT gives it.
    pub nat: BTreeMap<IpAddr, IpAddr>,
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
    /// Whether those register with the S bit, and use LISP-SEC.
    pub lisp_sec: bool,
    /// Whether its Map-Servers publish its registered locators in their signed answers.
    pub signed_locators: bool,
    /// Whether it may also register any prefix inside its own.
    pub more_specifics: bool,
    /// How many of those it may have at once, if not the Map-Server's default.
    pub max_registrations: Option<u32>,
    /// Whether its Map-Registers must have rising nonces.
    pub replay_protection: bool,
    /// Further settings for its generated config.
    pub config: Table,
}
