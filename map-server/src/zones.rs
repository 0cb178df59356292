//! The registry as DNS zones.

use std::sync::Arc;

use dns_wire::Name;
use eid_tree::{Etrs, PrefixMap, Site};
use lisp_tree_daemon::Now;
use lts_server::Zone;
use lts_server::parts::{Derived, Lookup, Originals, SetCache, Zones};
use parking_lot::{RwLock, RwLockReadGuard};

use crate::registry::Registry;

/// The registry of one server.
#[derive(Clone)]
pub(crate) struct Shared(Arc<RwLock<Registry>>);

impl Shared {
    pub(crate) fn new(registry: Registry) -> Self {
        Self(Arc::new(RwLock::new(registry)))
    }
}

impl std::ops::Deref for Shared {
    type Target = RwLock<Registry>;

    fn deref(&self) -> &Self::Target {
        &self.0
    }
}

/// One worker's view of the zones.
pub(crate) struct Live {
    pub(crate) registry: Shared,
    pub(crate) cache: SetCache,
}

impl Zones for Live {
    type Zone<'a> = Derived<'a, RwLockReadGuard<'a, Registry>>;

    fn enclosing(&mut self, name: &Name, now: Now) -> Lookup<Self::Zone<'_>> {
        self.cache.enclosing(self.registry.read(), name, now)
    }
}

impl Originals for Shared {
    fn revision(&self) -> u64 {
        self.read().versions.generation
    }

    fn serials(&self) -> Vec<(Name, u32)> {
        let registry = self.read();
        let holdings = &registry.holdings;
        let serial = |apex| {
            Some((holdings.origin().name(apex), registry.versions.get(holdings.locate(apex)?).0))
        };
        holdings.apexes().filter_map(serial).collect()
    }

    fn snapshot(&self, name: &Name, previous: Option<&Arc<Zone>>, now: Now) -> Option<Arc<Zone>> {
        let registry = self.read();
        let (holdings, signer) = (registry.holdings.clone(), registry.signer.clone());
        let apex = holdings.origin().node(name)?;
        let location = holdings.locate(apex).filter(|location| location.apex == apex)?;
        let serial = registry.versions.hand_out(location);
        if let Some(previous) = previous.filter(|previous| previous.serial() == serial) {
            return Some(previous.clone());
        }
        // Only the copy is made under the lock. Scopes reach across the whole held prefix.
        let held = apex.prefix().and_then(|apex| holdings.held().longest_match(apex));
        let near: Box<dyn Iterator<Item = _>> = match held {
            Some((held, _)) => Box::new(registry.entries.within(held, u8::MAX)),
            None => Box::new(registry.entries.iter()),
        };
        let copy: Vec<_> =
            near.map(|(prefix, entry)| (prefix, entry.etrs(holdings.replicas()))).collect();
        drop(registry);

        let mut sites = PrefixMap::<Etrs>::default();
        copy.into_iter().for_each(|(prefix, etrs)| _ = sites.insert(prefix, etrs));
        let zone = Zone::derive(&holdings, &sites, apex, serial).and_then(|zone| match signer {
            Some(signer) => signer.sign(&zone, previous.map(|zone| &**zone), now.unix()),
            None => Ok(zone),
        });
        zone.inspect_err(|error| tracing::error!(zone = %name, %error, "cannot write the zone out"))
            .ok()
            .map(Arc::new)
    }
}
