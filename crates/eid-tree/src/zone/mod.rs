use std::net::IpAddr;

use dns_wire::Name;
use lisp_wire::Prefix;
use smallvec::SmallVec;

use crate::holdings::{Delegation, Holder, Holdings};
use crate::names::{Node, Owner, numbered};
use crate::prefix_map::PrefixMap;

/// The addresses that answer Map-Requests for a site prefix.
pub type Etrs = SmallVec<[IpAddr; 2]>;

/// What a server knows about one site prefix.
pub trait Site {
    /// Whom to ask for the mapping, in any order, or nothing if the prefix is not registered.
    /// `map_server` is the server's own addresses.
    fn etrs(&self, map_server: &[IpAddr]) -> Etrs;
}

/// The site type of a server that has none.
#[derive(Clone, Copy, Debug)]
pub enum NoSite {}

impl Site for NoSite {
    fn etrs(&self, _: &[IpAddr]) -> Etrs {
        match *self {}
    }
}

impl Site for Etrs {
    fn etrs(&self, _: &[IpAddr]) -> Etrs {
        self.clone()
    }
}

/// What a server knows about one address that it holds.
#[derive(Debug)]
#[non_exhaustive]
pub struct Mapping<'a, S> {
    /// The site prefix that is the address's longest match, if a site's is.
    pub site: Option<(Prefix, &'a S)>,
    /// The widest prefix around the address, within its longest match, that holds no other.
    pub scope: Prefix,
}

impl Holdings {
    /// Looks `address` up among the held prefixes and `sites`, unless another server holds it.
    pub fn mapping<'a, S>(
        &self,
        sites: &'a PrefixMap<S>,
        address: Prefix,
    ) -> Option<Mapping<'a, S>> {
        let (held, site) = (self.held.probe(address), sites.probe(address));
        let scope = address.truncate(held.scope.max(site.scope));
        match held.longest {
            Some((held, Holder::Own(_))) => {
                let site = site.longest.filter(|(site, _)| site.length() >= held.length());
                Some(Mapping { site, scope })
            }
            None if self.is_root() => Some(Mapping { site: None, scope }),
            _ => None,
        }
    }

    /// The zone at `apex`, which is one of [`apexes`](Self::apexes).
    pub fn zone<'a, S>(&'a self, sites: &'a PrefixMap<S>, apex: Node) -> Zone<'a, S> {
        Zone { holdings: self, sites, apex }
    }
}

/// One zone of a server. It stores nothing: names and records follow from prefixes.
#[derive(Debug)]
pub struct Zone<'a, S> {
    pub(crate) holdings: &'a Holdings,
    pub(crate) sites: &'a PrefixMap<S>,
    pub(crate) apex: Node,
}

/// How far a name exists in a zone.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Found {
    /// The name exists, perhaps with no records of its own.
    Exists(Owner),
    /// It does not. This is its closest encloser (RFC 4592), and the wildcard below that.
    Missing(Owner, Option<Owner>),
}

impl<'a, S> Zone<'a, S> {
    /// The top of the zone.
    pub fn apex(&self) -> Node {
        self.apex
    }

    /// Finds `name`, whose deepest node is `node`. Below a cut only the glue is found rightly.
    pub fn find(&self, name: &Name, node: Node) -> Found {
        let existing = self.deepest_existing(node);
        if existing != node {
            return Found::Missing(existing.into(), existing.prefix().map(Owner::Wildcard));
        }
        let mut below = name.labels_from_root().skip(self.holdings.origin.depth() + node.depth());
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
        let (held, site) = (self.holdings.held.probe(prefix), self.sites.probe(prefix));
        let longest =
            site.longest.map_or(0, |(site, _)| site.length()).max(held.longest?.0.length());
        let shared = held.shared.max(site.shared);
        let existing = prefix.truncate(longest.next_multiple_of(4).max(shared / 4 * 4));
        Some((existing, held.scope.max(site.scope)))
    }

    /// The wildcard that answers for the address `node`, if no longer prefix is near. That is the
    /// usual case, and then the wildcard's own NSEC record spans the address.
    pub fn lone_wildcard(&self, node: Node) -> Option<Owner> {
        let (existing, scope) = self.descend(node.prefix().filter(|prefix| prefix.is_host())?)?;
        (!existing.is_host() && scope <= existing.length()).then_some(Owner::Wildcard(existing))
    }

    /// The /0 of each family at or below `node`.
    pub(crate) fn spaces(&self, node: Node) -> impl Iterator<Item = Prefix> {
        self.holdings.held.spaces().filter(move |&space| node.contains(Node::Prefix(space)))
    }

    /// A bit for each child of `node` that a longer prefix touches.
    pub(crate) fn touched(&self, node: Prefix) -> u16 {
        self.holdings.held.touched_children(node) | self.sites.touched_children(node)
    }

    pub(crate) fn wildcard(&self, node: Node) -> Option<Owner> {
        let answers = |&node: &Prefix| !node.is_host() && self.touched(node) != u16::MAX;
        node.prefix().filter(answers).map(Owner::Wildcard)
    }

    /// The delegation at `node`, if it is a cut.
    pub(crate) fn delegation(&self, node: Node) -> Option<&'a Delegation> {
        match self.holdings.held.longest_match(node.prefix()?)? {
            (_, &Holder::Other(index)) => self.holdings.delegations.get(index as usize),
            _ => None,
        }
    }

    /// The addresses behind the NS records at `node`.
    pub(crate) fn servers(&self, node: Node) -> &'a [IpAddr] {
        if node == self.apex {
            return &self.holdings.replicas;
        }
        self.delegation(node).map_or(&[], |delegation| &delegation.addresses)
    }
}
