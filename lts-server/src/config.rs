//! An LTS's config file. A Map-Server's shares its tables.

use std::net::{IpAddr, SocketAddr};
use std::path::{Path, PathBuf};

use dns_wire::Name;
use eid_tree::Origin;
use ipnet::IpNet;
use lisp_tree_daemon::admin::AdminConfig;
use lisp_tree_daemon::{Nat, RateLimit};
use lisp_tree_input::defaults::{is_default, is_one, number};
use serde::{Deserialize, Serialize};

use lisp_tree_authority::{Error, Limits, Tls, Transfer, TsigKey};

/// The settings of one LISP-TREE server.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct Config {
    /// What logs call this node.
    pub name: String,
    /// One address for each replica.
    pub addresses: Vec<IpAddr>,
    /// Where to listen for an address that a 1:1 NAT translates.
    #[serde(default, skip_serializing_if = "Nat::is_empty")]
    pub nat: Nat,
    /// The name at the top of the tree. Relative names stand under it in a zone file that has
    /// no `$ORIGIN` and is not named after its zone.
    #[serde(default)]
    pub origin: Origin,
    /// The port of every server of the tree.
    #[serde(default = "number::<_, 53>")]
    pub dns_port: u16,
    /// A folder whose `*.zone` files are served.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub zones: Option<PathBuf>,
    /// A folder whose `*.pem` keys sign every zone. Without one, zones are served as they are.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub keys: Option<PathBuf>,
    /// How long a new signature holds. The default is [`Signer::LIFETIME`](crate::Signer::LIFETIME).
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub signature_seconds: Option<u32>,
    /// The servers that delegate to this one. It checks that its keys fit their DS records.
    #[serde(default, skip_serializing_if = "is_default")]
    pub parents: Vec<IpAddr>,
    /// Who gets the recursive hop: the tree's recursive resolvers, or this server's parents.
    #[serde(default, skip_serializing_if = "is_default")]
    pub allow_recursion: Vec<IpNet>,
    /// How many workers share the addresses.
    #[serde(default = "number::<_, 1>", skip_serializing_if = "is_one")]
    pub threads: usize,
    /// Also answer LISP-DDT requests, on UDP port 4342.
    #[serde(default, skip_serializing_if = "is_default")]
    pub ddt: bool,
    /// The addresses of children that are Map-Servers, for which DDT has its own kind of referral.
    #[serde(default, skip_serializing_if = "is_default")]
    pub map_servers: Vec<IpAddr>,
    /// Also serve a catalog zone (RFC 9432) of this name, which lists the zones of `zones`.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub catalog: Option<Name>,
    /// Who may copy the zones.
    #[serde(default, skip_serializing_if = "is_default")]
    pub transfer: Transfer,
    /// Zones copied from other servers.
    #[serde(default, rename = "secondary", skip_serializing_if = "is_default")]
    pub secondaries: Vec<Secondary>,
    /// Also serve over TLS.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub tls: Option<Tls>,
    /// The bounds of queues and connections.
    #[serde(default, skip_serializing_if = "is_default")]
    pub limits: Limits,
    /// How many responses one network gets.
    #[serde(default, skip_serializing_if = "is_default")]
    pub rate_limit: RateLimit,
    /// Where metrics and status are served.
    #[serde(default, skip_serializing_if = "is_default")]
    pub admin: AdminConfig,
}

/// Zones that are copied from the same primaries.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct Secondary {
    /// The apex of each zone.
    #[serde(default)]
    pub zones: Vec<Name>,
    /// A catalog zone (RFC 9432). It is copied, and so is each zone that it lists.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub catalog: Option<Name>,
    /// Whom to copy from, in order of preference. Only their NOTIFY messages are taken.
    pub primaries: Vec<SocketAddr>,
    /// Signs requests, and must have signed each response.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub key: Option<TsigKey>,
    /// Copy over TLS, from primaries whose certificates lead to one in this PEM file.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub ca_file: Option<PathBuf>,
    /// The name that their certificates must have. Without one they must have their address.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub server_name: Option<String>,
    /// Where the copies are kept across restarts.
    #[serde(default = "copies")]
    pub folder: PathBuf,
}

impl Secondary {
    /// Plain transfers of `zones` from `primaries`, kept in the folder `copies`.
    pub fn new(zones: Vec<Name>, primaries: Vec<SocketAddr>) -> Self {
        Self {
            zones,
            catalog: None,
            primaries,
            key: None,
            ca_file: None,
            server_name: None,
            folder: copies(),
        }
    }
}

impl Config {
    /// A server with default settings. It still needs `zones` or `secondaries`.
    pub fn new(name: impl Into<String>, addresses: Vec<IpAddr>) -> Self {
        Self {
            name: name.into(),
            addresses,
            nat: Nat::default(),
            origin: Origin::default(),
            dns_port: 53,
            zones: None,
            keys: None,
            signature_seconds: None,
            parents: Vec::new(),
            allow_recursion: Vec::new(),
            threads: 1,
            ddt: false,
            map_servers: Vec::new(),
            catalog: None,
            transfer: Transfer::default(),
            secondaries: Vec::new(),
            tls: None,
            limits: Limits::default(),
            rate_limit: RateLimit::default(),
            admin: AdminConfig::default(),
        }
    }

    /// Reads a config file. Relative paths in it start from its folder.
    pub fn load(path: impl AsRef<Path>) -> Result<Self, Error> {
        let path = path.as_ref();
        let mut config: Self = lisp_tree_input::read_toml(path)?;
        let tls = config.tls.iter_mut().flat_map(|tls| [&mut tls.certificate, &mut tls.key]);
        let copies = (config.secondaries.iter_mut())
            .flat_map(|secondary| secondary.ca_file.iter_mut().chain([&mut secondary.folder]));
        for file in config.zones.iter_mut().chain(&mut config.keys).chain(tls).chain(copies) {
            *file = path.parent().unwrap_or(path).join(&*file);
        }
        Ok(config)
    }
}

fn copies() -> PathBuf {
    "copies".into()
}
