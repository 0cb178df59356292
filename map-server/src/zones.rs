//! The registry as DNS zones.

use std::net::SocketAddr;
use std::sync::Arc;

use dns_wire::Name;
use eid_tree::{Location, Node, PrefixMap};
use lisp_tree_authority::{
    Changes, DerivedZone, Lookup, Patch, RrsetCache, TransferSource, Zone, Zones,
};
use lisp_tree_node::Now;
use lisp_wire::Prefix;
use parking_lot::RwLockReadGuard;
use smallvec::SmallVec;

use crate::registry::{Entry, Registry};
use crate::state::{Shared, State};

/// The zones as one worker answers from them: each RRset is derived when it is asked for.
pub(crate) struct LiveZones {
    state: Shared,
    cache: RrsetCache,
}

impl LiveZones {
    pub(crate) fn new(state: Shared, cached_sets: usize) -> Self {
        Self { state, cache: RrsetCache::new(cached_sets) }
    }

    pub(crate) fn cache(&self) -> &RrsetCache {
        &self.cache
    }

    /// Has the processor fetch the memory that a batch of DNS queries is likely to need.
    pub(crate) fn prefetch(&self, queries: &[(SocketAddr, &[u8])]) {
        let state = self.state.read();
        let holdings = state.registry().holdings();
        let mut addresses = SmallVec::<[Prefix; 64]>::new();
        for (_, query) in queries {
            let name = dns_wire::Message::asked_name(query);
            if let Some(address) =
                name.and_then(|name| holdings.origin().enclosing_wire(name)?.prefix())
            {
                addresses.push(address);
            }
        }
        let sites = state.registry().entries().prefetch(&addresses);
        for (_, _, &holder) in holdings.held().prefetch(&addresses) {
            state.serials().prefetch(holder);
        }
        let sites = sites.map(|(address, site, _)| (address, site));
        self.cache.prefetch(sites, state.keys().is_some());
    }
}

/// Whether `name` is an address whose registration the server may have lost. That gets SERVFAIL.
#[cold]
fn asks_for_the_unknown(state: &State, name: &Name) -> bool {
    let node = state.registry().holdings().origin().enclosing(name);
    let address = node.and_then(Node::prefix).filter(|prefix| prefix.is_host());
    address.is_some_and(|address| state.recovery().check(address, state.registry()).is_err())
}

impl Zones for LiveZones {
    type Zone<'a> = DerivedZone<'a, RwLockReadGuard<'a, State>>;

    fn enclosing(&mut self, name: &Name, now: Now) -> Lookup<Self::Zone<'_>> {
        let state = self.state.read();
        if state.recovery().is_under_way() && asks_for_the_unknown(&state, name) {
            return Lookup::Unavailable;
        }
        self.cache.enclosing(state, name, now)
    }
}

/// The zones as secondaries get them: written out whole.
pub(crate) struct Snapshots(Shared);

impl Snapshots {
    pub(crate) fn new(state: Shared) -> Self {
        Self(state)
    }
}

/// Copies what the zone at `apex` is derived from. Scopes reach across the whole held prefix, so
/// that is more than the prefixes in the zone.
fn copy_sites(registry: &Registry, apex: Node) -> Vec<(Prefix, Entry)> {
    let holdings = registry.holdings();
    let held = apex.prefix().and_then(|apex| holdings.held().longest_match(apex));
    let entries: Box<dyn Iterator<Item = _>> = match held {
        Some((held, _)) => Box::new(registry.entries().within(held, u8::MAX)),
        None => Box::new(registry.entries().iter()),
    };
    entries.map(|(prefix, entry)| (prefix, entry.clone())).collect()
}

/// The zone whose apex is `name`, if there is one and secondaries may have it now.
fn zone_to_transfer(state: &State, name: &Name) -> Option<Location> {
    if state.recovery().is_under_way() {
        // A secondary would serve "not registered" from the zone. Its old copy is better.
        return None;
    }
    let holdings = state.registry().holdings();
    let apex = holdings.origin().node(name)?;
    holdings.locate(apex).filter(|location| location.apex == apex)
}

impl TransferSource for Snapshots {
    fn revision(&self) -> u64 {
        self.0.read().serials().generation()
    }

    fn serials(&self) -> Vec<(Name, u32)> {
        let state = self.0.read();
        let holdings = state.registry().holdings();
        let with_serial = |apex| {
            let (serial, _) = state.serials().get(holdings.locate(apex)?);
            Some((holdings.origin().name(apex), serial))
        };
        holdings.apexes().filter_map(with_serial).collect()
    }

    fn patch(&self, name: &Name, revision: u64) -> Option<Patch> {
        let state = self.0.read();
        let location = zone_to_transfer(&state, name)?;
        let changes = Changes {
            prefixes: &state.serials().log().after(revision)?,
            revision: state.serials().generation(),
            summarises_holes: state.reply_options().has_exception_records(),
        };
        state.serials().for_transfer(location);
        Patch::derive(&*state, location, &changes, state.keys().map(|keys| keys.signer().clone()))
    }

    fn snapshot(&self, name: &Name, previous: Option<&Arc<Zone>>, now: Now) -> Option<Arc<Zone>> {
        let state = self.0.read();
        let location = zone_to_transfer(&state, name)?;
        let apex = location.apex;
        let holdings = state.registry().holdings().clone();
        let signer = state.keys().map(|keys| keys.signer().clone());
        let serial = state.serials().for_transfer(location);
        if let Some(previous) = previous.filter(|previous| previous.serial() == serial) {
            return Some(previous.clone());
        }
        // Deriving and signing take long, so only the copy is made under the lock.
        let sites = copy_sites(state.registry(), apex);
        drop(state);

        let sites = PrefixMap::from_iter(sites);
        let zone =
            Zone::derive(&holdings, &sites, apex, serial).and_then(|mut zone| match signer {
                Some(signer) => {
                    zone.limit_expire(signer.derived_expire());
                    signer.sign(&zone, previous.map(|zone| &**zone), now.unix())
                }
                None => Ok(zone),
            });
        match zone {
            Ok(zone) => Some(Arc::new(zone)),
            Err(error) => {
                tracing::error!(zone = %name, %error, "cannot write the zone out");
                None
            }
        }
    }
}
