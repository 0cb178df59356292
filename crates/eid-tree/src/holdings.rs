use std::net::IpAddr;

use dns_wire::Name;
use dns_wire::dnssec::{Ds, PublicKey};
use lisp_wire::Prefix;
use serde::{Deserialize, Serialize};

use crate::names::{Node, Origin};
use crate::prefix_map::PrefixMap;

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

/// One server's part of the tree: the prefixes that it holds, and the others' that border them.
#[derive(Clone, Debug)]
pub struct Holdings {
    pub(crate) origin: Origin,
    pub(crate) replicas: Vec<IpAddr>,
    pub(crate) delegations: Vec<Delegation>,
    pub(crate) held: PrefixMap<Holder>,
    own: usize,
    root: bool,
    pub(crate) listed_holes: u8,
    pub(crate) lists_replicas: bool,
}

impl Holdings {
    /// The server at `replicas` that holds `prefixes`. It is the root if one of them is a /0.
    ///
    /// `delegations` must list each prefix of another server that lies directly inside one of
    /// `prefixes`, or whose nodes are cuts in this server's zones. Further ones do no harm.
    pub fn new(
        origin: Origin,
        replicas: Vec<IpAddr>,
        prefixes: &[Prefix],
        mut delegations: Vec<Delegation>,
    ) -> Result<Self, HoldingsError> {
        let mut counts =
            delegations.iter().map(|other| other.addresses.len()).chain([replicas.len()]);
        if let Some(count) = counts.find(|n| !(1..=dns_wire::Referral::MAX_SERVERS).contains(n)) {
            return Err(HoldingsError::Replicas(count));
        }
        let mut held = PrefixMap::default();
        let mut hold = |prefix, holder| match held.insert(prefix, holder) {
            Some(_) => Err(HoldingsError::HeldTwice(prefix)),
            None => Ok(()),
        };
        (0..).zip(prefixes).try_for_each(|(index, &prefix)| hold(prefix, Holder::Own(index)))?;
        for (index, delegation) in (0..).zip(&mut delegations) {
            for prefix in std::mem::take(&mut delegation.prefixes) {
                if prefix.length() == 0 {
                    return Err(HoldingsError::DelegatedWhole(prefix));
                }
                hold(prefix, Holder::Other(index))?;
            }
        }
        let root = prefixes.iter().any(|prefix| prefix.length() == 0);
        let mut own = prefixes.len();
        if root {
            for space in
                held.spaces().filter(|&space| held.get(space).is_none()).collect::<Vec<_>>()
            {
                held.insert(space, Holder::Own(own as u32));
                own += 1;
            }
        }
        Ok(Self {
            origin,
            replicas,
            delegations,
            held,
            own,
            root,
            listed_holes: 0,
            lists_replicas: false,
        })
    }

    /// Makes answers list about `threshold` of a registered prefix's holes, with `holes=`.
    pub fn listing_holes(self, threshold: u8) -> Self {
        Self { listed_holes: threshold, ..self }
    }

    /// Makes answers name the server's addresses, with `ms=`, if `wanted`.
    pub fn listing_replicas(self, wanted: bool) -> Self {
        Self { lists_replicas: wanted, ..self }
    }

    /// The name at the top of the tree.
    pub fn origin(&self) -> &Origin {
        &self.origin
    }

    /// The server's own addresses.
    pub fn replicas(&self) -> &[IpAddr] {
        &self.replicas
    }

    /// Every prefix that the server knows the holder of.
    pub fn held(&self) -> &PrefixMap<Holder> {
        &self.held
    }

    /// How many prefixes the server holds itself.
    pub fn own_count(&self) -> usize {
        self.own
    }

    /// Whether the server has the zone at the origin.
    pub fn is_root(&self) -> bool {
        self.root
    }

    /// The apex of each of the server's zones.
    pub fn apexes(&self) -> impl Iterator<Item = Node> {
        let own = self.held.iter().filter_map(|(prefix, holder)| match *holder {
            Holder::Own(index) => Some((prefix, index)),
            Holder::Other(_) => None,
        });
        let apexes = own.flat_map(move |(prefix, index)| {
            Node::covered_by(prefix).map(Node::Prefix).filter(move |&node| {
                self.locate(node).is_some_and(|at| at.apex == node && at.held == Some(index))
            })
        });
        self.root.then_some(Node::Origin).into_iter().chain(apexes)
    }

    /// The zone that answers for `node`, if the server has one.
    pub fn locate(&self, node: Node) -> Option<Location> {
        let mut location =
            self.root.then_some(Location { apex: Node::Origin, held: None, cut: None });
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
                (Holder::Own(index), None | Some(Location { cut: Some(_), .. })) => {
                    location =
                        Some(Location { apex: Node::Prefix(node), held: Some(index), cut: None });
                }
                _ => {}
            }
        }
        location
    }
}
