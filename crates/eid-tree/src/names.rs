//! Prefixes as DNS names, and back.

use std::fmt;
use std::str::FromStr;

use dns_wire::Name;
use lisp_wire::{Family, Prefix};
use serde::{Deserialize, Serialize};
use smallvec::SmallVec;

const DIGITS: &[u8; 16] = b"0123456789abcdef";
/// The longest name below an origin: a server's label, 32 digits, the family and an instance.
const LONGEST_BELOW: usize = 8 + 64 + 4 + 14;

/// A name on the way from the origin down to an address.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Node {
    /// The origin itself.
    Origin,
    /// `iidN`.
    Instance(u32),
    /// `ipN.iidN` and the digits before it: a prefix whose length is a multiple of 4.
    Prefix(Prefix),
}

impl Node {
    /// The nodes that `prefix` covers: 1, 2, 4 or 8 of one length.
    pub fn covered_by(prefix: Prefix) -> impl Iterator<Item = Prefix> {
        let length = prefix.length().next_multiple_of(4);
        let offset = move |index: u128| index.checked_shl(128 - u32::from(length)).unwrap_or(0);
        (0..1 << (length - prefix.length()))
            .map(move |i| prefix.with_bits(prefix.bits() | offset(i), length))
    }

    /// The addresses that the node stands for, unless it is above the families.
    pub fn prefix(self) -> Option<Prefix> {
        match self {
            Self::Prefix(prefix) => Some(prefix),
            _ => None,
        }
    }

    /// How many labels the node lies below the origin.
    pub fn depth(self) -> usize {
        match self {
            Self::Origin => 0,
            Self::Instance(_) => 1,
            Self::Prefix(prefix) => 2 + usize::from(prefix.length() / 4),
        }
    }

    /// The node of `depth` at or above this one.
    pub fn ancestor(self, depth: usize) -> Self {
        match (self, depth) {
            (_, 0) => Self::Origin,
            (Self::Prefix(prefix), 1) => Self::Instance(prefix.instance()),
            (Self::Prefix(prefix), _) => {
                Self::Prefix(prefix.truncate((depth - 2).min(32) as u8 * 4))
            }
            _ => self,
        }
    }

    /// The node one label up, unless this is the origin.
    pub fn parent(self) -> Option<Self> {
        Some(self.ancestor(self.depth().checked_sub(1)?))
    }

    /// Whether `other` is this node or lies below it.
    pub fn contains(self, other: Self) -> bool {
        other.ancestor(self.depth()) == self
    }
}

/// The addresses that the node stands for, or "the root".
impl fmt::Display for Node {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Origin => f.write_str("the root"),
            Self::Instance(id) => write!(f, "instance {id}"),
            Self::Prefix(prefix) => prefix.fmt(f),
        }
    }
}

pub(crate) fn child_prefix(node: Prefix, digit: u32) -> Prefix {
    node.with_bits(node.bits() | u128::from(digit) << (124 - node.length()), node.length() + 4)
}

fn digit(prefix: Prefix, index: u8) -> &'static [u8] {
    std::slice::from_ref(&DIGITS[(prefix.bits() << (4 * index) >> 124) as usize])
}

fn family_label(prefix: Prefix) -> &'static [u8] {
    if prefix.family() == Family::V4 { b"ip4" } else { b"ip6" }
}

/// The number after `stem` in `label`, in the one spelling that we write.
pub(crate) fn numbered(label: &[u8], stem: &[u8]) -> Option<u32> {
    match label.strip_prefix(stem)? {
        b"0" => Some(0),
        digits @ [b'1'..=b'9', ..] => str::from_utf8(digits).ok()?.parse().ok(),
        _ => None,
    }
}

/// A name at which a tree's zone can have records.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Owner {
    /// A node.
    Node(Node),
    /// `*` below a node.
    Wildcard(Prefix),
    /// `ns1`, `ns2`… below an apex or a cut.
    Server(Node, u16),
}

impl Owner {
    /// The node one label up, unless this is the origin.
    pub(crate) fn parent(self) -> Option<Node> {
        match self {
            Self::Node(node) => node.parent(),
            Self::Wildcard(prefix) => Some(Node::Prefix(prefix)),
            Self::Server(node, _) => Some(node),
        }
    }

    /// How many labels the name lies below the origin.
    pub fn depth(self) -> usize {
        self.parent().map_or(0, |parent| parent.depth() + 1)
    }

    /// The first label. The origin's is empty.
    pub(crate) fn label(self) -> SmallVec<[u8; 16]> {
        let numbered = |stem: &[u8], number: u32| {
            let mut label = SmallVec::from_slice(stem);
            label.extend_from_slice(itoa::Buffer::new().format(number).as_bytes());
            label
        };
        SmallVec::from_slice(match self {
            Self::Node(Node::Origin) => b"",
            Self::Node(Node::Instance(id)) => return numbered(b"iid", id),
            Self::Node(Node::Prefix(prefix)) => match prefix.length() / 4 {
                0 => family_label(prefix),
                digits => digit(prefix, digits - 1),
            },
            Self::Wildcard(_) => b"*",
            Self::Server(_, number) => return numbered(b"ns", number.into()),
        })
    }
}

impl From<Node> for Owner {
    fn from(node: Node) -> Self {
        Self::Node(node)
    }
}

/// The name at the top of a tree, by default `lisp.internal`.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(try_from = "Name", into = "Name")]
pub struct Origin {
    name: Name,
    depth: usize,
}

/// Why a name cannot be an [`Origin`].
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{0}")]
pub struct OriginError(String);

impl Origin {
    /// The origin as a name.
    pub fn as_name(&self) -> &Name {
        &self.name
    }

    /// How many labels the origin has.
    pub fn depth(&self) -> usize {
        self.depth
    }

    /// The full name of `owner`.
    ///
    /// ```
    /// use eid_tree::{Node, Origin};
    ///
    /// let name = Origin::default().name(Node::Prefix("192.0.2.20".parse()?));
    /// assert_eq!(name.to_string(), "4.1.2.0.0.0.0.c.ip4.iid0.lisp.internal.");
    /// # Ok::<(), lisp_wire::PrefixError>(())
    /// ```
    pub fn name(&self, owner: impl Into<Owner>) -> Name {
        let owner = owner.into();
        let name = match (owner, owner.parent()) {
            (_, None) => Some(self.name.clone()),
            (Owner::Node(Node::Prefix(prefix)), _) => {
                let instance = Owner::Node(Node::Instance(prefix.instance())).label();
                let digits = (0..prefix.length() / 4).rev().map(|index| digit(prefix, index));
                self.name.below(
                    digits.map(|digit| digit as &[u8]).chain([family_label(prefix), &instance]),
                )
            }
            (_, Some(parent)) => self.name(parent).child(&owner.label()),
        };
        name.expect("an origin leaves room for every name below it")
    }

    /// The deepest node at or above `name`, if the name lies in this tree.
    pub fn enclosing(&self, name: &Name) -> Option<Node> {
        self.enclosing_wire(name.as_bytes())
    }

    /// The same for a name in lower-case wire form. Other bytes give some node or none.
    #[doc(hidden)]
    pub fn enclosing_wire(&self, name: &[u8]) -> Option<Node> {
        let mut rest = name.strip_suffix(self.name.as_bytes())?;
        // The run of one-digit labels so far. Names are read from the left, so each new digit is
        // the most significant.
        let mut bits = 0;
        let mut digits: u8 = 0;
        while let [length, after @ ..] = rest {
            let label;
            (label, rest) = after.split_at_checked((*length).into())?;
            let value = label.first().and_then(|&first| char::from(first).to_digit(16));
            match (label, value, rest) {
                (_, _, []) => {
                    return Some(numbered(label, b"iid").map_or(Node::Origin, Node::Instance));
                }
                (&[_], Some(value), _) => {
                    bits = bits >> 4 | u128::from(value) << 124;
                    digits = digits.saturating_add(1);
                }
                (b"ip4" | b"ip6", _, [length, last @ ..]) if usize::from(*length) == last.len() => {
                    let family = if label == b"ip4" { Family::V4 } else { Family::V6 };
                    let space = numbered(last, b"iid").map(|id| Prefix::whole(id, family));
                    let node = space.map(|space| space.with_bits(bits, digits.min(32) * 4));
                    return Some(node.map_or(Node::Origin, Node::Prefix));
                }
                _ => {
                    bits = 0;
                    digits = 0;
                }
            }
        }
        Some(Node::Origin)
    }

    /// The node that has exactly this name.
    pub fn node(&self, name: &Name) -> Option<Node> {
        self.enclosing(name).filter(|node| self.depth + node.depth() == name.depth())
    }
}

impl Default for Origin {
    fn default() -> Self {
        "lisp.internal".parse().expect("a valid origin")
    }
}

impl TryFrom<Name> for Origin {
    type Error = OriginError;

    fn try_from(name: Name) -> Result<Self, OriginError> {
        if name.as_bytes().len() + LONGEST_BELOW > 255 {
            return Err(OriginError(format!("{name} leaves no room for IPv6 names; shorten it")));
        }
        if name.to_string().contains('*') {
            return Err(OriginError(format!("{name} cannot be an origin; remove the '*'")));
        }
        Ok(Self { depth: name.depth(), name })
    }
}

impl From<Origin> for Name {
    fn from(origin: Origin) -> Self {
        origin.name
    }
}

impl FromStr for Origin {
    type Err = OriginError;

    fn from_str(text: &str) -> Result<Self, OriginError> {
        text.parse::<Name>().map_err(|error| OriginError(error.to_string()))?.try_into()
    }
}

impl fmt::Display for Origin {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.name.fmt(f)
    }
}
