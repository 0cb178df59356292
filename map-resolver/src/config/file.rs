//! A Map-Resolver's config file.

use std::net::{IpAddr, SocketAddr};
use std::path::{Path, PathBuf};

use eid_tree::Origin;
use ipnet::IpNet;
use lisp_tree_daemon::RateLimit;
use lisp_tree_daemon::admin::AdminConfig;
use lisp_tree_input::defaults::{is_default, is_one, number};
use lisp_wire::Prefix;
use serde::{Deserialize, Serialize};

use crate::config::error::Error;

/// Who follows the referrals.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Mode {
    /// The resolver does, and caches them.
    #[default]
    Iterative,
    /// The root or an upstream does, for every look-up.
    Recursive,
}

impl std::fmt::Display for Mode {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.pad(if *self == Self::Iterative { "iterative" } else { "recursive" })
    }
}

/// The settings of one Map-Resolver.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct Config {
    /// What logs call this node.
    pub name: String,
    /// Where ITRs reach it, and where its queries come from.
    pub addresses: Vec<IpAddr>,
    /// Who follows the referrals.
    #[serde(default)]
    pub mode: Mode,
    /// The name at the top of the tree.
    #[serde(default)]
    pub origin: Origin,
    /// The port of every server of the tree.
    #[serde(default = "number::<_, 53>")]
    pub dns_port: u16,
    /// A zone file with the root's NS records and their addresses.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub root_hints: Option<PathBuf>,
    /// A zone file with the root's DS or DNSKEY records. Without one nothing is validated.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub trust_anchor: Option<PathBuf>,
    /// Refuse answers from subtrees that are not signed.
    #[serde(default, skip_serializing_if = "is_default")]
    pub require_signed: bool,
    /// Stock recursive resolvers to ask in place of the root, in recursive mode.
    #[serde(default, skip_serializing_if = "is_default")]
    pub upstreams: Vec<SocketAddr>,
    /// Believe the whole scope of an unsigned recursive answer that names no zone.
    #[serde(default, skip_serializing_if = "is_default")]
    pub trust_upstream: bool,
    /// Who may use the resolver. Empty means anyone.
    #[serde(default, skip_serializing_if = "is_default")]
    pub allow: Vec<IpNet>,
    /// How many exception records a reply may have. With 0, replies are narrowed instead.
    #[serde(default, skip_serializing_if = "is_default")]
    pub exceptions: u8,
    /// The locators of negative replies.
    #[serde(default, skip_serializing_if = "is_default")]
    pub proxy_etrs: Vec<IpAddr>,
    /// Pass ITRs' requests to the Map-Server once it is known, unvalidated and not narrowed.
    #[serde(default, skip_serializing_if = "is_default")]
    pub shortcut: bool,
    /// How many workers share the addresses. Each has its own caches.
    #[serde(default = "number::<_, 1>", skip_serializing_if = "is_one")]
    pub threads: usize,
    /// Where metrics, health and status are served.
    #[serde(default, skip_serializing_if = "is_default")]
    pub admin: AdminConfig,
    /// How many Map-Replies one network may be sent.
    #[serde(default, skip_serializing_if = "is_default")]
    pub rate_limit: RateLimit,
    /// Send every DNS query over TLS.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub tls: Option<Tls>,
    /// The bounds of caches and queues.
    #[serde(default, skip_serializing_if = "is_default")]
    pub limits: Limits,
    /// The prefixes that are looked up in LISP-DDT instead of the tree.
    #[serde(default, skip_serializing_if = "is_default")]
    pub ddt: Vec<Ddt>,
}

/// One LISP-DDT hierarchy (RFC 8111).
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct Ddt {
    /// What it holds.
    pub prefixes: Vec<Prefix>,
    /// The parts of `prefixes` that have moved to the tree.
    #[serde(default, skip_serializing_if = "is_default")]
    pub except: Vec<Prefix>,
    /// Where its root nodes are.
    pub roots: Vec<IpAddr>,
}

impl Ddt {
    /// The hierarchy at `roots`, for all of `prefixes`.
    pub fn new(prefixes: Vec<Prefix>, roots: Vec<IpAddr>) -> Self {
        Self { prefixes, except: Vec::new(), roots }
    }
}

/// DNS over TLS (RFC 7858).
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct Tls {
    /// The TLS port of every server of the tree. Upstreams have their own.
    #[serde(default = "number::<_, 853>")]
    pub port: u16,
    /// A PEM file of the authorities to trust, or of the servers' self-signed certificates.
    pub ca_file: PathBuf,
    /// The name that certificates must have. Without one they must have the server's address.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub server_name: Option<String>,
}

impl Tls {
    /// TLS on port 853, to servers whose certificates lead to one in `ca_file`.
    pub fn new(ca_file: impl Into<PathBuf>) -> Self {
        Self { port: 853, ca_file: ca_file.into(), server_name: None }
    }
}

/// The bounds of one worker's caches and queues.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct Limits {
    /// Entries in each cache: of referrals, of zones' keys and of `delegated=` records.
    pub zones: usize,
    /// Signatures remembered as verified.
    pub signatures: usize,
    /// Responses remembered as valid.
    pub answers: usize,
    /// Look-ups in flight.
    pub pending: usize,
    /// Look-ups that wait for one zone or site, once half of `pending` is in use.
    pub pending_per_zone: usize,
    /// Seconds past their TTL for which referrals and keys serve while a parent is unreachable.
    pub stale_seconds: u32,
    /// The least wait before a datagram is sent again, in milliseconds.
    pub retry_ms: u32,
}

impl Default for Limits {
    fn default() -> Self {
        Self {
            zones: 262_144,
            signatures: 262_144,
            answers: 131_072,
            pending: 16_384,
            pending_per_zone: 1_024,
            stale_seconds: 86_400,
            retry_ms: 400,
        }
    }
}

impl Config {
    /// A resolver with default settings. It still needs `root_hints` or `upstreams`.
    pub fn new(name: impl Into<String>, addresses: Vec<IpAddr>, mode: Mode) -> Self {
        Self {
            name: name.into(),
            addresses,
            mode,
            origin: Origin::default(),
            dns_port: 53,
            root_hints: None,
            trust_anchor: None,
            require_signed: false,
            upstreams: Vec::new(),
            trust_upstream: false,
            allow: Vec::new(),
            exceptions: 0,
            proxy_etrs: Vec::new(),
            shortcut: false,
            threads: 1,
            admin: AdminConfig::default(),
            rate_limit: RateLimit::default(),
            tls: None,
            limits: Limits::default(),
            ddt: Vec::new(),
        }
    }

    /// Reads a config file. Relative paths in it start from its folder.
    pub fn load(path: impl AsRef<Path>) -> Result<Self, Error> {
        let path = path.as_ref();
        let mut config: Self = lisp_tree_input::read_toml(path)?;
        let folder = path.parent().unwrap_or(Path::new(""));
        let ca_file = config.tls.as_mut().map(|tls| &mut tls.ca_file);
        for file in config.root_hints.iter_mut().chain(&mut config.trust_anchor).chain(ca_file) {
            *file = folder.join(&*file);
        }
        Ok(config)
    }
}
