//! The servers, resolvers and sites of a checked plan.

use std::net::IpAddr;

use dns_wire::dnssec::{Ds, PublicKey};
use lisp_wire::{Algorithm, Key, Prefix};
use map_resolver::Mode;
use toml::Table;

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
