//! What a look-up is for.

use std::str::FromStr;

use lisp_wire::{Eid, Group, Prefix};

/// What an ITR asks for. As text, `[7]10.1.0.1` or `(10.1.0.1,232.1.1.1)`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Subject {
    /// An address or a prefix.
    Prefix(Prefix),
    /// A multicast entry.
    Group(Group),
}

impl Subject {
    pub(crate) fn eid(self) -> Eid<'static> {
        match self {
            Self::Prefix(prefix) => prefix.into(),
            Self::Group(group) => Eid::Group(group),
        }
    }

    /// Whether a record for `eid` answers for this.
    pub(crate) fn is_within(self, eid: Eid<'_>) -> bool {
        match (self, eid) {
            (Self::Prefix(prefix), Eid::Ip(eid)) => eid.network().contains(prefix.first()),
            (Self::Group(group), Eid::Group(entry)) => entry == group,
            _ => false,
        }
    }
}

impl FromStr for Subject {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        if text.contains('(') {
            text.parse::<Group>().map(Self::Group).map_err(|error| error.to_string())
        } else {
            text.parse::<Prefix>().map(Self::Prefix).map_err(|error| error.to_string())
        }
    }
}
