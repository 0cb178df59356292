//! Who holds which prefix, as one server sees the tree.

use std::collections::BTreeMap;
use std::net::IpAddr;

use dns_wire::dnssec::{Ds, PublicKey};
use dns_wire::{Name, Referral};
use lisp_wire::Prefix;
use serde::{Deserialize, Serialize};

use crate::names::{Node, Origin};
use crate::prefix_map::PrefixMap;
use crate::site::Mapping;

/// Prefixes that another server holds, and how to reach and trust that server.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct Delegation {
    /// Where its replicas are.
    pub addresses: Vec<IpAddr>,
    /// What it holds.
    pub prefixes: Vec<Prefix>,
    /// Its keys. Each gives a DS record at every cut.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub public_keys: Vec<PublicKey>,
    /// DS records for single cuts, where only those are known.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub ds: Vec<Ds>,
    /// Whether it is a Map-Server. A DDT client is then referred to it with MS-REFERRAL.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub map_server: bool,
}

impl Delegation {
    /// An unsigned delegation.
    pub fn new(addresses: Vec<IpAddr>, prefixes: Vec<Prefix>) -> Self {
        Self { addresses, prefixes, ..Self::default() }
    }

    /// The DS records of the cut at `zone`.
    pub fn ds_at(&self, zone: &Name) -> impl Iterator<Item = Ds> {
        let given = self.ds.iter().filter(move |ds| ds.zone() == zone).cloned();
        self.public_keys.iter().map(|key| key.ds(zone)).chain(given)
    }
}

/// Who holds a prefix.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Holder {
    /// This server. The number counts its prefixes from 0.
    Own(u32),
    /// The delegation with this index.
    Other(u32),
}

/// Why prefixes and delegations do not describe a server.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum HoldingsError {
    /// A prefix is listed twice.
    #[error("{0} has two holders; list it once")]
    HeldTwice(Prefix),
    /// A whole family is delegated.
    #[error("{0} cannot be delegated: only the root holds a /0")]
    DelegatedWhole(Prefix),
    /// A server has no address, or too many for a referral.
    #[error("a server needs 1 to {max} addresses, not {0}", max = dns_wire::Referral::MAX_SERVERS)]
    Replicas(usize),
}

/// Which of a server's zones a node falls in.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Location {
    /// The apex of the server's deepest zone at or above the node.
    pub apex: Node,
    /// The number of the own prefix that the apex belongs to. The root zone has none.
    pub held: Option<u32>,
    /// The cut of that zone at or above the node, and the index of its delegation.
    pub cut: Option<(Prefix, u32)>,
}

/// A server's own prefixes and its neighbours', from which its zones and their cuts follow.
#[derive(Clone, Debug)]
pub(crate) struct Layout {
    origin: Origin,
    replicas: Vec<IpAddr>,
    delegations: Vec<Delegation>,
    held: PrefixMap<Holder>,
    /// The nodes that the server delegates to itself, each with the index of that delegation.
    own_cuts: BTreeMap<Prefix, u32>,
    own_count: usize,
    is_root: bool,
}

impl Layout {
    pub(crate) fn new(
        origin: Origin,
        replicas: Vec<IpAddr>,
        prefixes: &[Prefix],
        mut delegations: Vec<Delegation>,
    ) -> Result<Self, HoldingsError> {
        for addresses in delegations.iter().map(|other| &other.addresses).chain([&replicas]) {
            if !(1..=Referral::MAX_SERVERS).contains(&addresses.len()) {
                return Err(HoldingsError::Replicas(addresses.len()));
            }
        }
        let mut held = PrefixMap::default();
        for (index, &prefix) in (0..).zip(prefixes) {
            if held.insert(prefix, Holder::Own(index)).is_some() {
                return Err(HoldingsError::HeldTwice(prefix));
            }
        }
        let mut own_cuts = BTreeMap::new();
        for (index, delegation) in (0..).zip(&mut delegations) {
            for prefix in std::mem::take(&mut delegation.prefixes) {
                if prefix.length() == 0 {
                    return Err(HoldingsError::DelegatedWhole(prefix));
                }
                let is_own = matches!(held.get(prefix), Some(Holder::Own(_)));
                if is_own && delegation.addresses == replicas {
                    own_cuts.extend(Node::covered_by(prefix).map(|node| (node, index)));
                } else if held.insert(prefix, Holder::Other(index)).is_some() {
                    return Err(HoldingsError::HeldTwice(prefix));
                }
            }
        }
        let is_root = prefixes.iter().any(|prefix| prefix.length() == 0);
        let mut own_count = prefixes.len();
        if is_root {
            // The root also holds the /0 of each instance and family in which it only delegates.
            let unheld: Vec<_> = held.spaces().filter(|&space| held.get(space).is_none()).collect();
            for space in unheld {
                held.insert(space, Holder::Own(own_count as u32));
                own_count += 1;
            }
        }
        Ok(Self { origin, replicas, delegations, held, own_cuts, own_count, is_root })
    }

    #[inline]
    pub(crate) fn origin(&self) -> &Origin {
        &self.origin
    }

    #[inline]
    pub(crate) fn replicas(&self) -> &[IpAddr] {
        &self.replicas
    }

    #[inline]
    pub(crate) fn held(&self) -> &PrefixMap<Holder> {
        &self.held
    }

    pub(crate) fn own_count(&self) -> usize {
        self.own_count
    }

    #[inline]
    pub(crate) fn is_root(&self) -> bool {
        self.is_root
    }

    /// The delegation that [`Holder::Other`] has the `index` of.
    #[inline]
    pub(crate) fn delegation(&self, index: u32) -> &Delegation {
        &self.delegations[index as usize]
    }

    #[inline]
    pub(crate) fn has_own_cuts(&self) -> bool {
        !self.own_cuts.is_empty()
    }

    /// The delegation by which the server refers to itself at `node`.
    #[inline]
    pub(crate) fn own_cut(&self, node: Prefix) -> Option<&Delegation> {
        self.own_cuts.get(&node).map(|&index| self.delegation(index))
    }

    pub(crate) fn mapping<'a, S>(
        &self,
        sites: &'a PrefixMap<S>,
        address: Prefix,
    ) -> Option<Mapping<'a, S>> {
        let held = self.held.probe(address);
        let site = sites.probe(address);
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

    pub(crate) fn locate(&self, node: Node) -> Option<Location> {
        let mut location =
            self.is_root.then_some(Location { apex: Node::Origin, held: None, cut: None });
        let Node::Prefix(prefix) = node else { return location };
        let level = |held: Prefix| held.length().next_multiple_of(4);
        let mut covering = self.held.covering(prefix).peekable();
        while let Some((held, &holder)) = covering.next() {
            // A node belongs to the longest prefix that covers it.
            if covering.peek().is_some_and(|&(longer, _)| level(longer) == level(held)) {
                continue;
            }
            let node = prefix.truncate(level(held));
            match (holder, &mut location) {
                (Holder::Other(index), Some(Location { cut: cut @ None, .. })) => {
                    *cut = Some((node, index))
                }
                (Holder::Own(index), above)
                    if above.is_none_or(|above| above.cut.is_some())
                        || self.own_cut(node).is_some() =>
                {
                    location =
                        Some(Location { apex: Node::Prefix(node), held: Some(index), cut: None });
                }
                _ => {}
            }
        }
        location
    }
}
