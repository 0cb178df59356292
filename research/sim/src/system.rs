//! The names of the mapping systems.

use std::fmt;
use std::str::FromStr;

use serde::{Serialize, Serializer};

use crate::Error;

/// A mapping system.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[non_exhaustive]
pub enum System {
    /// LISP-TREE, with the resolver following referrals.
    TreeIterative,
    /// LISP-TREE, with each server asking its child.
    TreeRecursive,
    /// LISP+ALT: an overlay of 16 roots and an aggregator for each /8.
    Alt,
    /// LISP-DHT, with each node passing the request on.
    DhtRecursive,
    /// LISP-DHT, with the ITR asking each node in turn.
    DhtIterative,
    /// LISP-CONS: ALT's hierarchy, with replies cached on their way back.
    Cons,
    /// NERD: every mapping is pushed to the ITR.
    Nerd,
    /// `TreeIterative`, with the request forwarded to a known Map-Server and on to the ETR.
    TreeShortcut,
    /// `TreeIterative` where every site has proxy replies, so that the answer has the mapping.
    TreeProxy,
}

impl System {
    /// Every system.
    pub const ALL: &[Self] = &[
        Self::TreeIterative,
        Self::TreeRecursive,
        Self::Alt,
        Self::DhtRecursive,
        Self::DhtIterative,
        Self::Cons,
        Self::Nerd,
        Self::TreeShortcut,
        Self::TreeProxy,
    ];

    /// Its name on the command line and in results.
    pub const fn name(self) -> &'static str {
        match self {
            Self::TreeIterative => "tree-iterative",
            Self::TreeRecursive => "tree-recursive",
            Self::Alt => "alt",
            Self::DhtRecursive => "dht-recursive",
            Self::DhtIterative => "dht-iterative",
            Self::Cons => "cons",
            Self::Nerd => "nerd",
            Self::TreeShortcut => "tree-shortcut",
            Self::TreeProxy => "tree-proxy",
        }
    }
}

impl fmt::Display for System {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.name())
    }
}

impl FromStr for System {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self, Error> {
        Self::ALL.iter().copied().find(|system| system.name() == name).ok_or_else(|| {
            let names: Vec<_> = Self::ALL.iter().map(|system| system.name()).collect();
            Error::Options(format!("{name:?} is no system; use {}", names.join(", ")))
        })
    }
}

impl Serialize for System {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_str(self.name())
    }
}
