//! A server for simulations, whose prefixes never change.

use std::sync::Arc;

use arc_swap::ArcSwap;
use dns_wire::Name;
use eid_tree::{Etrs, Holdings, Location, PrefixMap};
use lisp_tree_daemon::{Now, RateLimit};

use crate::Signer;
use crate::authority::{Lookup, Zones};
use crate::derived::{DerivedZone, RrsetCache, Tree};
use crate::policy::Policy;
use crate::responder::Responder;

/// Derived zones whose prefixes never change.
pub struct FixedZones {
    tree: FixedTree,
    cache: RrsetCache,
}

/// The prefixes of [`FixedZones`] zones.
pub struct FixedTree(Holdings, PrefixMap<Etrs>, Option<Signer>);

impl Tree for FixedTree {
    type Site = Etrs;

    fn holdings(&self) -> &Holdings {
        &self.0
    }

    fn sites(&self) -> &PrefixMap<Etrs> {
        &self.1
    }

    fn signer(&self) -> Option<&Signer> {
        self.2.as_ref()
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

impl Responder<FixedZones> {
    /// A server for simulations: it needs no files, has no rate limit, and recurses for anyone.
    pub fn derived(
        holdings: Holdings,
        sites: PrefixMap<Etrs>,
        signer: Option<Signer>,
        dns_port: u16,
    ) -> Self {
        let mut unlimited = RateLimit::default();
        unlimited.per_second = 0;
        let mut policy = Policy::new(holdings.replicas().to_vec(), dns_port, &unlimited);
        policy.allow_recursion =
            vec![ipnet::Ipv4Net::default().into(), ipnet::Ipv6Net::default().into()];
        let cache = RrsetCache::new(if signer.is_some() { 4096 } else { 1 });
        Self::new(
            FixedZones { tree: FixedTree(holdings, sites, signer), cache },
            Arc::new(ArcSwap::from_pointee(policy)),
        )
    }
}
