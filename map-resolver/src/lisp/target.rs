//! What a look-up is for.

use lisp_wire::{Eid, Group, Prefix};

/// An address, and what is wanted for it. Look-ups with the same target share their work.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Target {
    pub(crate) address: Prefix,
    pub(crate) purpose: Purpose,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Purpose {
    /// The address's mapping.
    Mapping,
    /// The replication list of a multicast entry whose G is the address.
    Group(Group),
    /// The address's Map-Server or, if the tree names none, its mapping.
    Subscription,
}

impl Target {
    pub(crate) fn mapping(address: Prefix) -> Self {
        Self { address, purpose: Purpose::Mapping }
    }

    /// The EID to put in a Map-Request.
    pub(crate) fn eid(self) -> Eid<'static> {
        match self.purpose {
            Purpose::Group(group) => group.into(),
            _ => self.address.into(),
        }
    }
}
