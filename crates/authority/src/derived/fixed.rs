//! Derived zones for simulations and tests, whose prefixes never change.

use dns_wire::Name;
use eid_tree::{Etrs, Holdings, Location, PrefixMap};
use lisp_tree_node::Now;

use super::cache::{DerivedZone, RrsetCache};
use super::source::Tree;
use crate::signer::Signer;
use crate::view::{Lookup, Zones};

/// Only signatures are worth the memory: a simulation has thousands of servers.
const CACHED_SIGNED_RRSETS: usize = 4096;

/// Derived zones whose prefixes never change.
pub struct FixedZones {
    tree: FixedTree,
    cache: RrsetCache,
}

/// The prefixes of [`FixedZones`].
pub struct FixedTree {
    holdings: Holdings,
    sites: PrefixMap<Etrs>,
    signer: Option<Signer>,
}

impl FixedZones {
    pub(crate) fn new(holdings: Holdings, sites: PrefixMap<Etrs>, signer: Option<Signer>) -> Self {
        let cache = RrsetCache::new(if signer.is_some() { CACHED_SIGNED_RRSETS } else { 1 });
        Self { tree: FixedTree { holdings, sites, signer }, cache }
    }
}

impl Tree for FixedTree {
    type Site = Etrs;

    fn holdings(&self) -> &Holdings {
        &self.holdings
    }

    fn sites(&self) -> &PrefixMap<Etrs> {
        &self.sites
    }

    fn signer(&self) -> Option<&Signer> {
        self.signer.as_ref()
    }

    fn version(&self, _: Location) -> (u32, u64) {
        (1, 0)
    }
}

impl Zones for FixedZones {
    type Zone<'a> = DerivedZone<'a, &'a FixedTree>;

    fn enclosing(&mut self, name: &Name, now: Now) -> Lookup<Self::Zone<'_>> {
        self.cache.enclosing(&self.tree, name, now)
    }
}
