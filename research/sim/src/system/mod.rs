//! The mapping systems.

mod alt;
mod dht;
mod nerd;
mod tree;

use std::fmt;
use std::str::FromStr;

use lisp_tree_report::Branch;
use lisp_wire::Prefix;
use map_resolver::Mode;
use serde::{Serialize, Serializer};

pub(crate) use self::tree::Layout;
pub use self::tree::{Queries, count_queries};
use crate::results::Level;
use crate::world::World;
use crate::{Error, Nanos};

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
        }
    }

    pub(crate) fn build<'a>(
        self,
        world: &'a World,
        tree: &'a Layout,
    ) -> Result<Box<dyn Model + 'a>, Error> {
        Ok(match self {
            Self::TreeIterative => Box::new(tree::Tree::new(world, tree, Mode::Iterative)?),
            Self::TreeRecursive => Box::new(tree::Tree::new(world, tree, Mode::Recursive)?),
            Self::TreeShortcut => Box::new(tree::Tree::with_shortcut(world, tree)?),
            Self::Alt => Box::new(alt::Alt::new(world)),
            Self::Cons => Box::new(alt::Alt::new(world).caching()),
            Self::DhtRecursive => Box::new(dht::Dht::new(world, dht::Style::Recursive)),
            Self::DhtIterative => Box::new(dht::Dht::new(world, dht::Style::Iterative)),
            Self::Nerd => Box::new(nerd::Nerd::new(world)),
        })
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

/// A Map-Request from the ITR.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Request {
    pub(crate) time: Nanos,
    pub(crate) eid: Prefix,
    pub(crate) scope: u32,
}

/// How a look-up went.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Answer {
    pub(crate) latency: Nanos,
    /// Messages in a row between the ITR's site and others, the reply included.
    pub(crate) hops: u32,
    /// Whether it brought a mapping.
    pub(crate) mapped: bool,
}

/// One mapping system's nodes. As in CoreSim, a look-up is worked out whole when it starts.
pub(crate) trait Model: Send {
    fn look_up(&mut self, request: Request) -> Answer;

    /// The load so far and the state, from the root down.
    fn levels(&self) -> Vec<Level>;

    /// Whether the ITR holds every mapping from the start.
    fn pushes(&self) -> bool {
        false
    }

    /// The nodes with their load, if they form a tree.
    fn drawing(&self) -> Option<Branch> {
        None
    }
}

/// One node's share of a [`Level`].
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Tally {
    /// Requests received.
    pub(crate) load: u64,
    /// Routes, fingers, delegations or mappings held.
    pub(crate) state: u64,
}
