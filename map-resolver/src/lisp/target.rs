//! What a look-up is for.

use lisp_wire::{Eid, Group, Prefix};

/// An address, and what is wanted for it. Look-ups with the same target share their work.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Target {
    pub(crate) address: Prefix,
    pub(crate) purpose: Purpose,
    /// The s bit: an SMR has told the asker that the mapping has changed.
    pub(crate) smr_invoked: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Purpose {
    /// The address's mapping, for a prefix that is right by itself or with exception records.
    Mapping,
    /// The address's mapping, and what is needed to send the site's whole prefix with its holes.
    Site,
    /// The replication list of a multicast entry whose G is the address.
    Group(Group),
    /// The address's Map-Server or, if the tree names none, the same as `Site`.
    Subscription,
    /// The same for a subscription with LISP-SEC, whose Map-Server must have a validated key.
    ProtectedSubscription,
}

impl Target {
    pub(crate) fn mapping(address: Prefix) -> Self {
        Self::new(address, Purpose::Mapping)
    }

    pub(crate) fn new(address: Prefix, purpose: Purpose) -> Self {
        Self { address, purpose, smr_invoked: false }
    }

    /// The EID to put in a Map-Request.
    pub(crate) fn eid(self) -> Eid<'static> {
        match self.purpose {
            Purpose::Group(group) => group.into(),
            _ => self.address.into(),
        }
    }
}
