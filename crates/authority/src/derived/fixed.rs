//! Derived zones for simulations and tests, whose prefixes never change.

use dns_wire::Name;
use eid_tree::{Etrs, Holdings, Location, PrefixMap, Site};
use lisp_tree_node::Now;

use super::cache::{DerivedZone, RrsetCache};
use super::source::Tree;
use crate::signer::Signer;
use crate::view::{Lookup, Zones};

/// Only signatures are worth the memory: a simulation has thousands of servers.
const CACHED_SIGNED_RRSETS: usize = 4096;

/// Derived zones whose prefixes never change.
pub struct FixedZones<S = Etrs> {
    tree: FixedTree<S>,
    cache: RrsetCache,
}

/// The prefixes of [`FixedZones`].
pub struct FixedTree<S> {
    holdings: Holdings,
    sites: PrefixMap<S>,
    signer: Option<Signer>,
}

impl<S> FixedZones<S> {
    pub(crate) fn new(holdings: Holdings, sites: PrefixMap<S>, signer: Option<Signer>) -> Self {
        let cache = RrsetCache::new(if signer.is_some() { CACHED_SIGNED_RRSETS } else { 1 });
        Self { tree: FixedTree { holdings, sites, signer }, cache }
    }
}

impl<S: Site> Tree for FixedTree<S> {
    type Site = S;

    fn holdings(&self) -> &Holdings {
        &self.holdings
    }

    fn sites(&self) -> &PrefixMap<S> {
        &self.sites
    }

    fn signer(&self) -> Option<&Signer> {
        self.signer.as_ref()
    }

    fn version(&self, _: Location) -> (u32, u64) {
        (1, 0)
    }
}

impl<S: Site + Send + 'static> Zones for FixedZones<S> {
    type Zone<'a> = DerivedZone<'a, &'a FixedTree<S>>;

    fn enclosing(&mut self, name: &Name, now: Now) -> Lookup<Self::Zone<'_>> {
        self.cache.enclosing(&self.tree, name, now)
    }
}
