//! A plan: who holds which prefixes.

use std::collections::BTreeMap;
use std::net::IpAddr;
use std::path::Path;

use eid_tree::{Delegation, Holdings, Origin, PrefixMap};
use lisp_tree_input::{TOML_LIMIT, read_text};
use lisp_wire::Prefix;

use crate::error::Error;
use crate::folder::{self, WriteOptions, Written};
use crate::members::{Resolver, Server, Site};
use crate::read::{self, PlanError, Remark};
use crate::tree::Tree;

/// A whole tree, checked: it has one root, no conflicts, and a Map-Server for every site prefix.
///
/// Servers refer to each other by their index in [`servers`](Self::servers).
#[derive(Clone, Debug)]
pub struct Plan {
    tree: Tree,
    warnings: Vec<Remark>,
}

impl Plan {
    /// Reads and checks the plan in a file.
    pub fn read(path: impl AsRef<Path>) -> Result<Self, PlanError> {
        let path = path.as_ref();
        Self::parse(&path.display().to_string(), &read_text(path, TOML_LIMIT)?)
    }

    /// Checks the plan in `text`. Errors and warnings call it `name`.
    pub fn parse(name: &str, text: &str) -> Result<Self, PlanError> {
        let (tree, warnings) = read::parse(name, text)?;
        Ok(Self { tree, warnings })
    }

    /// Writes the zones, keys and configs of every node into `out`: all of them, or on an error
    /// none. Keys that are there are kept, and a zone's serial rises only if the zone changes.
    pub fn write(&self, out: impl AsRef<Path>, options: &WriteOptions) -> Result<Written, Error> {
        folder::write(&self.tree, out.as_ref(), options)
    }

    /// The config of each site that has ETRs, as [`write`](Self::write) would write it.
    pub fn etr_configs(&self) -> Result<Vec<lisp_tree_etr::Config>, Error> {
        folder::etr_configs(&self.tree)
    }

    /// The text of each server's and resolver's config, by name, as [`write`](Self::write) would
    /// write it into `out`.
    #[doc(hidden)]
    pub fn configs(&self, out: &Path) -> Result<BTreeMap<String, String>, Error> {
        folder::config_texts(&self.tree, out)
    }

    /// The name at the top of the tree.
    pub fn origin(&self) -> &Origin {
        &self.tree.origin
    }

    /// The port on which every server answers DNS.
    pub fn dns_port(&self) -> u16 {
        self.tree.dns_port
    }

    /// The `[management]` table, if the plan says `managed = true`.
    #[doc(hidden)]
    pub fn management(&self) -> Option<&toml::Table> {
        self.tree.management.as_ref()
    }

    /// The LTSs, then the Map-Servers.
    pub fn servers(&self) -> &[Server] {
        &self.tree.servers
    }

    /// The index of the root.
    pub fn root(&self) -> usize {
        self.tree.hierarchy.root()
    }

    /// The Map-Resolvers.
    pub fn resolvers(&self) -> &[Resolver] {
        &self.tree.resolvers
    }

    /// The sites.
    pub fn sites(&self) -> &[Site] {
        &self.tree.sites
    }

    /// What is allowed, but may not be meant.
    pub fn warnings(&self) -> &[Remark] {
        &self.warnings
    }

    /// Every held prefix, with the index of its server.
    pub fn held(&self) -> &PrefixMap<u32> {
        self.tree.hierarchy.held()
    }

    /// The index of the server that holds `prefix`. For a site's prefix that is its Map-Server.
    pub fn holder(&self, prefix: Prefix) -> usize {
        self.tree.hierarchy.holder(prefix)
    }

    /// The servers that refer to `server`.
    pub fn parents(&self, server: usize) -> impl Iterator<Item = usize> {
        self.tree.hierarchy.parents(server)
    }

    /// Each other server that borders on `server`, and its prefixes that do.
    /// A delegation has keys only if the plan itself gives them.
    pub fn delegations(&self, server: usize) -> impl Iterator<Item = (usize, Delegation)> {
        self.tree.delegations(server)
    }

    /// The part of the tree that `server` holds.
    pub fn holdings(&self, server: usize) -> Holdings {
        self.tree.holdings(server)
    }

    /// Who may ask `server` to recurse: its parents, and the recursive resolvers.
    pub fn recursion_clients(&self, server: usize) -> Vec<IpAddr> {
        self.tree.recursion_clients(server)
    }
}
