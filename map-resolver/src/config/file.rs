//! A Map-Resolver's config file.

use std::net::{IpAddr, SocketAddr};
use std::path::{Path, PathBuf};

use eid_tree::Origin;
use ipnet::IpNet;
use lisp_tree_daemon::admin::AdminConfig;
use lisp_tree_daemon::{Nat, RateLimit};
use lisp_tree_input::defaults::{is_default, is_one, number};
use lisp_wire::Prefix;
use serde::{Deserialize, Serialize};

use crate::config::error::Error;
use crate::config::keys::ItrKey;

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
#[serde(from = "ConfigFile", into = "ConfigFile")]
#[non_exhaustive]
pub struct Config {
    /// What logs call this node.
    pub name: String,
    /// Where ITRs reach it, and where its queries come from.
    pub addresses: Vec<IpAddr>,
    /// Who follows the referrals.
    pub mode: Mode,
    /// The name at the top of the tree.
    pub origin: Origin,
    /// The port of every server of the tree.
    pub dns_port: u16,
    /// A zone file with the root's NS records and their addresses.
    pub root_hints: Option<PathBuf>,
    /// A zone file with the root's DS or DNSKEY records. Without one nothing is validated.
    pub trust_anchor: Option<PathBuf>,
    /// Refuse answers from subtrees that are not signed.
    pub require_signed: bool,
    /// Stock recursive resolvers to ask in place of the root, in recursive mode.
    pub upstreams: Vec<SocketAddr>,
    /// Believe the whole scope of an unsigned recursive answer that names no zone.
    pub trust_upstream: bool,
    /// Who may use the resolver. Empty means anyone.
    pub allow: Vec<IpNet>,
    /// How many exception records a reply may have. With 0, `narrow` decides the reply.
    pub exceptions: u8,
    /// Narrow a reply until it holds no hole, in place of sending the holes with it. A file says
    /// this with `exceptions = 0`.
    pub narrow: bool,
    /// The locators of negative replies.
    pub proxy_etrs: Vec<IpAddr>,
    /// Pass ITRs' requests to the Map-Server once it is known, unvalidated and not narrowed.
    pub shortcut: bool,
    /// How many workers share the addresses. Each has its own caches.
    pub threads: usize,
    /// Where metrics, health and status are served.
    pub admin: AdminConfig,
    /// How many Map-Replies one network may be sent.
    pub rate_limit: RateLimit,
    /// Send every DNS query over TLS.
    pub tls: Option<Tls>,
    /// The bounds of caches and queues.
    pub limits: Limits,
    /// The prefixes that are looked up in LISP-DDT instead of the tree.
    pub ddt: Vec<Ddt>,
    /// The RTRs that Info-Replies name, for routers behind a NAT.
    pub rtrs: Vec<IpAddr>,
    /// The keys of ITRs that use LISP-SEC.
    pub itr: Vec<ItrKey>,
    /// For each of `addresses` that is behind a 1:1 NAT, the address to listen on.
    pub nat: Nat,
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
            narrow: false,
            proxy_etrs: Vec::new(),
            shortcut: false,
            threads: 1,
            admin: AdminConfig::default(),
            rate_limit: RateLimit::default(),
            tls: None,
            limits: Limits::default(),
            ddt: Vec::new(),
            rtrs: Vec::new(),
            itr: Vec::new(),
            nat: Nat::default(),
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

/// A [`Config`] as a file has it, where `exceptions = 0` differs from leaving the key out.
#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
struct ConfigFile {
    name: String,
    addresses: Vec<IpAddr>,
    #[serde(default)]
    mode: Mode,
    #[serde(default)]
    origin: Origin,
    #[serde(default = "number::<_, 53>")]
    dns_port: u16,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    root_hints: Option<PathBuf>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    trust_anchor: Option<PathBuf>,
    #[serde(default, skip_serializing_if = "is_default")]
    require_signed: bool,
    #[serde(default, skip_serializing_if = "is_default")]
    upstreams: Vec<SocketAddr>,
    #[serde(default, skip_serializing_if = "is_default")]
    trust_upstream: bool,
    #[serde(default, skip_serializing_if = "is_default")]
    allow: Vec<IpNet>,
    #[serde(default, skip_serializing_if = "is_default")]
    exceptions: Option<u8>,
    #[serde(default, skip_serializing_if = "is_default")]
    proxy_etrs: Vec<IpAddr>,
    #[serde(default, skip_serializing_if = "is_default")]
    shortcut: bool,
    #[serde(default = "number::<_, 1>", skip_serializing_if = "is_one")]
    threads: usize,
    #[serde(default, skip_serializing_if = "is_default")]
    admin: AdminConfig,
    #[serde(default, skip_serializing_if = "is_default")]
    rate_limit: RateLimit,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    tls: Option<Tls>,
    #[serde(default, skip_serializing_if = "is_default")]
    limits: Limits,
    #[serde(default, skip_serializing_if = "is_default")]
    ddt: Vec<Ddt>,
    #[serde(default, skip_serializing_if = "is_default")]
    rtrs: Vec<IpAddr>,
    #[serde(default, skip_serializing_if = "is_default")]
    itr: Vec<ItrKey>,
    #[serde(default, skip_serializing_if = "Nat::is_empty")]
    nat: Nat,
}

impl From<ConfigFile> for Config {
    fn from(file: ConfigFile) -> Self {
        Self {
            exceptions: file.exceptions.unwrap_or(0),
            narrow: file.exceptions == Some(0),
            name: file.name,
            addresses: file.addresses,
            mode: file.mode,
            origin: file.origin,
            dns_port: file.dns_port,
            root_hints: file.root_hints,
            trust_anchor: file.trust_anchor,
            require_signed: file.require_signed,
            upstreams: file.upstreams,
            trust_upstream: file.trust_upstream,
            allow: file.allow,
            proxy_etrs: file.proxy_etrs,
            shortcut: file.shortcut,
            threads: file.threads,
            admin: file.admin,
            rate_limit: file.rate_limit,
            tls: file.tls,
            limits: file.limits,
            ddt: file.ddt,
            rtrs: file.rtrs,
            itr: file.itr,
            nat: file.nat,
        }
    }
}

impl From<Config> for ConfigFile {
    fn from(config: Config) -> Self {
        Self {
            exceptions: (config.narrow || config.exceptions > 0).then_some(config.exceptions),
            name: config.name,
            addresses: config.addresses,
            mode: config.mode,
            origin: config.origin,
            dns_port: config.dns_port,
            root_hints: config.root_hints,
            trust_anchor: config.trust_anchor,
            require_signed: config.require_signed,
            upstreams: config.upstreams,
            trust_upstream: config.trust_upstream,
            allow: config.allow,
            proxy_etrs: config.proxy_etrs,
            shortcut: config.shortcut,
            threads: config.threads,
            admin: config.admin,
            rate_limit: config.rate_limit,
            tls: config.tls,
            limits: config.limits,
            ddt: config.ddt,
            rtrs: config.rtrs,
            itr: config.itr,
            nat: config.nat,
        }
    }
}
