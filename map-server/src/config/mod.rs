//! A Map-Server's config file.

mod layout;
mod site;

use std::net::IpAddr;
use std::path::{Path, PathBuf};

use eid_tree::{Delegation, Holdings, Origin, PrefixMap};
use ipnet::IpNet;
use lisp_tree_authority::{Error, Limits, Tls, Transfer};
use lisp_tree_daemon::admin::AdminConfig;
use lisp_tree_daemon::{Nat, RateLimit};
use lisp_tree_input::defaults::{is_default, is_one, number};
use lisp_wire::{Key, Prefix};
use serde::{Deserialize, Deserializer, Serialize, Serializer};

use self::layout::LayoutError;
pub use self::site::{Site, Subscriber};

/// The settings of one Map-Server.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(remote = "Self", deny_unknown_fields)]
#[non_exhaustive]
pub struct Config {
    /// What logs call this node.
    pub name: String,
    /// One address for each replica.
    pub addresses: Vec<IpAddr>,
    /// Where to listen for an address that a 1:1 NAT translates.
    #[serde(default, skip_serializing_if = "Nat::is_empty")]
    pub nat: Nat,
    /// The name at the top of the tree.
    #[serde(default)]
    pub origin: Origin,
    /// The port of every server of the tree.
    #[serde(default = "number::<_, 53>")]
    pub dns_port: u16,
    /// What the server holds. With a /0 among them it is the root.
    pub prefixes: Vec<Prefix>,
    /// A folder whose `*.pem` keys sign the zones. Without one they are not signed.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub keys: Option<PathBuf>,
    /// How long a signature holds, and so how long an old answer can be replayed. The default is an hour.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub signature_seconds: Option<u32>,
    /// The servers that delegate to this one. It checks that its keys fit their DS records.
    #[serde(default, skip_serializing_if = "is_default")]
    pub parents: Vec<IpAddr>,
    /// Who gets the recursive hop into the space that this server delegates.
    #[serde(default, skip_serializing_if = "is_default")]
    pub allow_recursion: Vec<IpNet>,
    /// How many workers share the addresses.
    #[serde(default = "number::<_, 1>", skip_serializing_if = "is_one")]
    pub threads: usize,
    /// The file that keeps registrations across restarts. [`load`](Self::load) supplies
    /// `registrations.redb` beside the config. An empty path, or none, keeps them in memory.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub store: Option<PathBuf>,
    /// How many signed record sets each worker remembers. The default is 262,144.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub cached_sets: Option<usize>,
    /// How many exception records a reply may have for the holes of its prefix. With 0, a reply
    /// has every hole with its locators (RFC 9301 section 5.5), unless `narrow` is set.
    #[serde(skip)]
    pub exceptions: u8,
    /// Narrow each reply until it has no holes. In a file this is `exceptions = 0`.
    #[serde(skip)]
    pub narrow: bool,
    /// Both of those as the one key of a file. It is set only while a file is read or written.
    #[serde(default, rename = "exceptions", skip_serializing_if = "Option::is_none")]
    exceptions_in_file: Option<u8>,
    /// Routers that negative replies name, in place of native forwarding.
    #[serde(default, skip_serializing_if = "is_default")]
    pub proxy_etrs: Vec<IpAddr>,
    /// Answer LISP-DDT requests.
    #[serde(default, skip_serializing_if = "is_default")]
    pub ddt: bool,
    /// Name this server in its answers, with `ms=`. A server with subscribers always does.
    #[serde(default, skip_serializing_if = "is_default")]
    pub announce: bool,
    /// Routers that relay for those behind a NAT. Info-Replies name them.
    #[serde(default, skip_serializing_if = "is_default")]
    pub rtrs: Vec<IpAddr>,
    /// The secret that `rtrs` have. With it, routers can register through them.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub rtr_key: Option<Key>,
    /// Map-Resolvers through which to find a multicast source that is registered elsewhere.
    #[serde(default, skip_serializing_if = "is_default")]
    pub resolvers: Vec<IpAddr>,
    /// How many subscriptions there may be. The default is 262,144.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub max_subscriptions: Option<usize>,
    /// The secret by which replicas share their registrations.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub replica_key: Option<Key>,
    /// Who may copy the zones.
    #[serde(default, skip_serializing_if = "is_default")]
    pub transfer: Transfer,
    /// Also serve DNS over TLS.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub tls: Option<Tls>,
    /// The bounds of the DNS side's queues and connections.
    #[serde(default, skip_serializing_if = "is_default")]
    pub limits: Limits,
    /// How many responses one network gets.
    #[serde(default, skip_serializing_if = "is_default")]
    pub rate_limit: RateLimit,
    /// Where metrics and status are served.
    #[serde(default, skip_serializing_if = "is_default")]
    pub admin: AdminConfig,
    /// The servers that hold prefixes inside this one's.
    #[serde(default, rename = "delegation", skip_serializing_if = "is_default")]
    pub delegations: Vec<Delegation>,
    /// Who may subscribe to changes.
    #[serde(default, rename = "subscriber", skip_serializing_if = "is_default")]
    pub subscribers: Vec<Subscriber>,
    /// Who may register.
    #[serde(default, rename = "site", skip_serializing_if = "is_default")]
    pub sites: Vec<Site>,
}

impl<'de> Deserialize<'de> for Config {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let mut config = Self::deserialize(deserializer)?;
        let exceptions = config.exceptions_in_file.take();
        config.exceptions = exceptions.unwrap_or(0);
        config.narrow = exceptions == Some(0);
        Ok(config)
    }
}

impl Serialize for Config {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        if self.lists_all_holes() {
            return Self::serialize(self, serializer);
        }
        let in_file = Self { exceptions_in_file: Some(self.exceptions), ..self.clone() };
        Self::serialize(&in_file, serializer)
    }
}

impl Config {
    /// A server of `prefixes` with default settings, no sites and no store.
    pub fn new(name: impl Into<String>, addresses: Vec<IpAddr>, prefixes: Vec<Prefix>) -> Self {
        Self {
            name: name.into(),
            addresses,
            nat: Nat::default(),
            origin: Origin::default(),
            dns_port: 53,
            prefixes,
            keys: None,
            signature_seconds: None,
            parents: Vec::new(),
            allow_recursion: Vec::new(),
            threads: 1,
            store: None,
            cached_sets: None,
            exceptions: 0,
            narrow: false,
            exceptions_in_file: None,
            proxy_etrs: Vec::new(),
            ddt: false,
            announce: false,
            rtrs: Vec::new(),
            rtr_key: None,
            replica_key: None,
            resolvers: Vec::new(),
            max_subscriptions: None,
            subscribers: Vec::new(),
            transfer: Transfer::default(),
            tls: None,
            limits: Limits::default(),
            rate_limit: RateLimit::default(),
            admin: AdminConfig::default(),
            delegations: Vec::new(),
            sites: Vec::new(),
        }
    }

    /// Reads a config file. Relative paths in it start from its folder.
    pub fn load(path: impl AsRef<Path>) -> Result<Self, Error> {
        let path = path.as_ref();
        let mut config: Self = lisp_tree_input::read_toml(path)?;
        config.layout(|_, _| ()).map_err(|error| error.in_file(path))?;
        config.store.get_or_insert_with(|| "registrations.redb".into());
        let store = config.store.iter_mut().filter(|store| !store.as_os_str().is_empty());
        let tls = config.tls.iter_mut().flat_map(|tls| [&mut tls.certificate, &mut tls.key]);
        for file in store.chain(&mut config.keys).chain(tls) {
            *file = path.parent().unwrap_or(path).join(&*file);
        }
        Ok(config)
    }

    /// Checks the prefixes against each other. Returns what the server holds, and a map of the
    /// sites' prefixes, whose values `entry` makes from the site's index and the prefix.
    pub(crate) fn layout<T>(
        &self,
        entry: impl Fn(usize, Prefix) -> T,
    ) -> Result<(Holdings, PrefixMap<T>), LayoutError> {
        if self.prefixes.is_empty() {
            return Err(LayoutError::NoPrefixes);
        }
        let holdings = Holdings::new(
            self.origin.clone(),
            self.addresses.clone(),
            &self.prefixes,
            self.delegations.clone(),
        )?;
        let entries = layout::site_prefixes(&holdings, &self.sites, entry)?;
        Ok((holdings, entries))
    }

    /// Whether replies and answers have every hole of their prefix, which is the default.
    pub(crate) fn lists_all_holes(&self) -> bool {
        self.exceptions == 0 && !self.narrow
    }

    /// Whether answers name this server with `ms=`, which subscriptions need to find it.
    pub(crate) fn announces(&self) -> bool {
        self.announce || !self.subscribers.is_empty()
    }
}
