//! What a resolver can ask the tree, and what it can conclude from a response.

use dns_wire::Rtype;
use eid_tree::{Answer, Node};
use lisp_wire::Prefix;

use crate::cache::{Lifetime, Servers};
use crate::{Bogus, Cause, Failure};

/// One question to the tree.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Subject {
    /// Who answers for this address?
    Address(Prefix),
    /// Does this node exist, and what is its `delegated=` record?
    Note(Prefix),
    /// What are this zone's keys?
    Keys(Node),
    /// What does this zone's parent say about its keys?
    Trust(Node),
}

impl Subject {
    pub(crate) fn node(self) -> Node {
        match self {
            Self::Address(prefix) | Self::Note(prefix) => Node::Prefix(prefix),
            Self::Keys(node) | Self::Trust(node) => node,
        }
    }

    pub(crate) fn rtype(self) -> Rtype {
        match self {
            Self::Address(_) | Self::Note(_) => Rtype::TXT,
            Self::Keys(_) => Rtype::DNSKEY,
            Self::Trust(_) => Rtype::DS,
        }
    }

    /// The deepest node whose zone can hold the answer. DS records are the parent's.
    pub(crate) fn home(self) -> Node {
        match self {
            Self::Trust(node) => node.parent().unwrap_or(node),
            other => other.node(),
        }
    }

    /// The question whose answer shows whether `zone` is signed. The anchor does for the root.
    pub(crate) fn trust(zone: Node) -> Option<Self> {
        (zone != Node::Origin).then_some(Self::Trust(zone))
    }
}

/// The tree's answer for an address, and who gave it.
#[derive(Clone, Debug)]
pub(crate) struct Statement {
    pub(crate) answer: Answer,
    /// The answering zone. If it is unknown, the answer counts for the address alone.
    pub(crate) zone: Option<Node>,
    pub(crate) secure: bool,
}

/// What a sound response says.
#[derive(Debug)]
pub(crate) enum Finding {
    Referral {
        cut: Node,
        servers: Servers,
        lifetime: Lifetime,
    },
    Statement(Statement),
    /// The answer is now in the caches.
    Stored {
        secure: bool,
    },
}

/// Why a response cannot be accepted as things stand.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Doubt {
    pub(crate) failure: Failure,
    /// A question whose fresh answer may remove the doubt.
    pub(crate) need: Option<Subject>,
}

impl Doubt {
    pub(crate) fn new(zone: Node, cause: Cause) -> Self {
        Self { failure: Failure { zone, cause }, need: None }
    }

    pub(crate) fn bogus(zone: Node, fault: Bogus) -> Self {
        // The zone may have rolled its keys since they were cached.
        let need = (fault == Bogus::UnknownKey).then_some(Subject::Keys(zone));
        Self::new(zone, Cause::Bogus(fault)).unless(need)
    }

    pub(crate) fn unless(self, need: Option<Subject>) -> Self {
        Self { need, ..self }
    }
}
