//! Which server of a layout answers for which prefix.

use std::collections::BTreeSet;

use eid_tree::PrefixMap;
use lisp_wire::Prefix;

use super::layout::{Layout, NodeLayout};

pub(super) struct Owners<'a> {
    root: Option<&'a str>,
    zones: PrefixMap<&'a str>,
}

impl<'a> Owners<'a> {
    pub(super) fn new(layout: &'a Layout) -> Self {
        let mut owners = Self { root: None, zones: PrefixMap::default() };
        for (name, node) in &layout.nodes {
            if node.is_root {
                owners.root = Some(name);
            }
            for &zone in &node.zones {
                owners.zones.insert(zone, name);
            }
        }
        owners
    }

    pub(super) fn root(&self) -> Option<&'a str> {
        self.root
    }

    pub(super) fn apexes(&self) -> impl Iterator<Item = Prefix> {
        self.zones.iter().map(|(apex, _)| apex)
    }

    /// The server whose zone holds `node`. There is none if someone else runs that one.
    pub(super) fn of(&self, node: Prefix) -> Option<&'a str> {
        self.zones.longest_match(node).map(|(_, &name)| name).or(self.root)
    }

    /// The server that decides whether `node` is a zone cut, and where the cut leads.
    pub(super) fn above(&self, node: Prefix) -> Option<&'a str> {
        self.of(node.truncate(node.length().saturating_sub(4)))
    }

    /// Whether `server` has a zone on the way from the root to `node`.
    pub(super) fn is_asked_about(&self, server: &str, node: Prefix) -> bool {
        self.root == Some(server) || self.zones.covering(node).any(|(_, &name)| name == server)
    }

    /// The servers that refer to `node`.
    pub(super) fn parents(&self, node: &NodeLayout) -> BTreeSet<&'a str> {
        node.zones.iter().filter_map(|&zone| self.above(zone)).collect()
    }

    /// How many zones lie on the way from the root to the deepest one of `node`.
    pub(super) fn depth(&self, node: &NodeLayout) -> usize {
        let depths = node.zones.iter().map(|&zone| self.zones.covering(zone).count());
        depths.max().filter(|_| !node.is_root).unwrap_or(0)
    }
}
