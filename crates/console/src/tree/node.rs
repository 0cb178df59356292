//! What the console knows of one node, or of one site's ETRs.

use std::net::IpAddr;
use std::path::PathBuf;

use eid_tree::Origin;
use lisp_tree_daemon::admin::{AdminConfig, Role};
use lisp_wire::Prefix;
use map_resolver::Mode;

/// The name at the top of a zone.
pub(super) type Apex = eid_tree::Node;

/// A server or a resolver. It holds no secret of its config.
#[derive(Debug)]
pub(crate) struct Node {
    pub(crate) name: String,
    pub(crate) role: Role,
    pub(crate) config_file: PathBuf,
    /// One for each replica that runs lisp-tree.
    pub(crate) addresses: Vec<IpAddr>,
    /// The replicas that run a stock DNS server, which has no status to read.
    pub(crate) stock_replicas: Vec<IpAddr>,
    pub(crate) admin: AdminConfig,
    pub(crate) origin: Origin,
    pub(crate) dns_port: u16,
    /// Whether a server has signing keys, or a resolver a trust anchor.
    pub(crate) has_keys: bool,
    /// Who follows a resolver's referrals.
    pub(crate) mode: Mode,
    pub(super) apexes: Vec<Apex>,
    pub(super) sites: Vec<String>,
}

/// The ETRs of one site, where the folder has their config.
#[derive(Debug)]
pub(crate) struct Routers {
    pub(crate) name: String,
    pub(crate) addresses: Vec<IpAddr>,
    /// The addresses that they register with.
    pub(super) map_servers: Vec<IpAddr>,
}

impl Node {
    pub(crate) fn is_server(&self) -> bool {
        self.role != Role::MapResolver
    }

    pub(crate) fn is_root(&self) -> bool {
        self.apexes.contains(&Apex::Origin)
    }

    /// The prefix at the top of each of its zones.
    pub(crate) fn zones(&self) -> impl Iterator<Item = Prefix> {
        self.apexes.iter().filter_map(|apex| apex.prefix())
    }
}
