//! Which names exist in a zone. That follows from the prefixes, so nothing is stored.

use std::net::IpAddr;

use dns_wire::Name;
use lisp_wire::Prefix;
use smallvec::SmallVec;

use crate::layout::{Delegation, Holder, Layout};
use crate::names::{Node, Owner, numbered};
use crate::prefix_map::PrefixMap;

/// How far a name exists in a zone.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Found {
    /// The name exists, perhaps with no records of its own.
    Exists(Owner),
    /// It does not. This is its closest encloser (RFC 4592), and the wildcard below that.
    Missing(Owner, Option<Owner>),
}

/// The names at and below one apex.
#[derive(Debug)]
pub(super) struct NameTree<'a, S> {
    layout: &'a Layout,
    sites: &'a PrefixMap<S>,
    apex: Node,
}

impl<'a, S> NameTree<'a, S> {
    pub(super) fn new(layout: &'a Layout, sites: &'a PrefixMap<S>, apex: Node) -> Self {
        Self { layout, sites, apex }
    }

    pub(super) fn layout(&self) -> &'a Layout {
        self.layout
    }

    pub(super) fn sites(&self) -> &'a PrefixMap<S> {
        self.sites
    }

    pub(super) fn apex(&self) -> Node {
        self.apex
    }

    /// Finds `name`, whose deepest node is `node`. Below a cut only the glue is found rightly.
    pub(super) fn find(&self, name: &Name, node: Node) -> Found {
        let existing = self.deepest_existing(node);
        if existing != node {
            return Found::Missing(existing.into(), existing.prefix().map(Owner::Wildcard));
        }
        let mut below = name.labels_from_root().skip(self.layout.origin().depth() + node.depth());
        let Some(label) = below.next() else { return Found::Exists(node.into()) };
        let wildcard = self.wildcard(node);
        let child = match numbered(label, b"ns") {
            Some(number) if (1..=self.servers(node).len()).contains(&(number as usize)) => {
                Some(Owner::Server(node, number as u16))
            }
            _ => wildcard.filter(|_| label == b"*"),
        };
        match (child, below.next()) {
            (Some(child), None) => Found::Exists(child),
            (Some(child), Some(_)) => Found::Missing(child, None),
            (None, _) => Found::Missing(node.into(), wildcard),
        }
    }

    /// A node exists if a prefix lies within it, or covers it and not its parent.
    fn deepest_existing(&self, node: Node) -> Node {
        let Node::Prefix(prefix) = node else {
            return if self.spaces(node).next().is_some() { node } else { Node::Origin };
        };
        match self.descend(prefix) {
            Some((existing, _)) => Node::Prefix(existing),
            None => self.deepest_existing(node.ancestor(1)),
        }
    }

    /// The deepest node that exists at or above `prefix`, and for an address its scope's length.
    fn descend(&self, prefix: Prefix) -> Option<(Prefix, u8)> {
        let held = self.layout.held().probe(prefix);
        let site = self.sites.probe(prefix);
        let longest =
            site.longest.map_or(0, |(site, _)| site.length()).max(held.longest?.0.length());
        let shared = held.shared.max(site.shared);
        let existing = prefix.truncate(longest.next_multiple_of(4).max(shared / 4 * 4));
        Some((existing, held.scope.max(site.scope)))
    }

    /// The wildcard that answers for the address `node`, if no longer prefix is near. That is the
    /// usual case, and then the wildcard's own NSEC record spans the address.
    pub(super) fn lone_wildcard(&self, node: Node) -> Option<Owner> {
        let (existing, scope) = self.descend(node.prefix().filter(|prefix| prefix.is_host())?)?;
        (!existing.is_host() && scope <= existing.length()).then_some(Owner::Wildcard(existing))
    }

    /// The /0 of each family at or below `node`.
    pub(super) fn spaces(&self, node: Node) -> impl Iterator<Item = Prefix> {
        self.layout.held().spaces().filter(move |&space| node.contains(Node::Prefix(space)))
    }

    /// A bit for each child of `node` that a longer prefix touches.
    pub(super) fn touched(&self, node: Prefix) -> u16 {
        self.layout.held().touched_children(node) | self.sites.touched_children(node)
    }

    /// The wildcard below `node`, unless longer prefixes touch all of its children.
    pub(super) fn wildcard(&self, node: Node) -> Option<Owner> {
        let answers = |&node: &Prefix| !node.is_host() && self.touched(node) != u16::MAX;
        node.prefix().filter(answers).map(Owner::Wildcard)
    }

    /// The delegation at `node`, if it is a cut.
    pub(super) fn delegation(&self, node: Node) -> Option<&'a Delegation> {
        let prefix = node.prefix()?;
        match self.layout.held().longest_match(prefix)? {
            (_, &Holder::Other(index)) => Some(self.layout.delegation(index)),
            _ if node == self.apex => None,
            _ => self.layout.own_cut(prefix),
        }
    }

    /// The addresses behind the NS records at `node`.
    pub(super) fn servers(&self, node: Node) -> &'a [IpAddr] {
        if node == self.apex {
            return self.layout.replicas();
        }
        self.delegation(node).map_or(&[], |delegation| &delegation.addresses)
    }

    /// Whether `owner`, which exists, is more than an empty non-terminal.
    pub(super) fn has_records(&self, owner: Owner) -> bool {
        let Owner::Node(node) = owner else { return true };
        !self.servers(node).is_empty()
            || node.prefix().is_some_and(|node| node.is_host() || !self.delegated(node).is_empty())
    }

    /// The entries of the `delegated=` record at `node`, if it needs one.
    pub(super) fn delegated(&self, node: Prefix) -> SmallVec<[Prefix; 8]> {
        let held = self.layout.held();
        let child_length = node.length() + 4;
        let near = held.within(node, child_length).filter(|&(prefix, _)| prefix != node);
        let mut entries = SmallVec::<[Prefix; 8]>::new();
        for (prefix, holder) in near {
            let owns =
                |child| held.longest_match(child).is_some_and(|(longest, _)| longest == prefix);
            let listed = match holder {
                Holder::Other(_) => Node::covered_by(prefix).any(owns),
                Holder::Own(_) => entries.iter().any(|entry| entry.contains(prefix)),
            };
            if listed {
                entries.push(prefix);
            }
        }
        if entries.iter().all(|entry| entry.length() == child_length) {
            entries.clear();
        }
        entries
    }
}
