//! What a resolver can ask the tree.

use dns_wire::Rtype;
use eid_tree::Node;
use lisp_wire::Prefix;

/// One question to the tree.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Subject {
    /// The TXT record of an address, which names its site and ETRs.
    Address(Prefix),
    /// The `delegated=` record of a node, or the proof that the node does not exist.
    Delegated(Prefix),
    /// The DNSKEY RRset of a zone.
    Dnskey(Node),
    /// The DS RRset that a zone's parent has for it.
    Ds(Node),
}

impl Subject {
    /// The question whose answer shows whether `zone` is signed. The root has the trust anchor.
    pub(crate) fn ds_of(zone: Node) -> Option<Self> {
        (zone != Node::Origin).then_some(Self::Ds(zone))
    }

    /// The node whose name is asked for.
    pub(crate) fn node(self) -> Node {
        match self {
            Self::Address(prefix) | Self::Delegated(prefix) => Node::Prefix(prefix),
            Self::Dnskey(node) | Self::Ds(node) => node,
        }
    }

    pub(crate) fn rtype(self) -> Rtype {
        match self {
            Self::Address(_) | Self::Delegated(_) => Rtype::TXT,
            Self::Dnskey(_) => Rtype::DNSKEY,
            Self::Ds(_) => Rtype::DS,
        }
    }

    /// The deepest node whose zone can hold the answer. A DS RRset is in the parent's zone.
    pub(crate) fn deepest_zone(self) -> Node {
        match self {
            Self::Ds(node) => node.parent().unwrap_or(node),
            other => other.node(),
        }
    }
}
