//! The zones of an LTS: those from its files, and its copies of others'.

use std::sync::Arc;

use arc_swap::{ArcSwap, Cache};
use dns_wire::Name;
use foldhash::HashMap;
use lisp_tree_authority::{Lookup, StoredZone, TransferSource, Zone, Zones};
use lisp_tree_node::Now;

/// What a [`ZoneTable`] has for one apex.
#[derive(Clone)]
pub(crate) enum Slot {
    /// Read from a file.
    File(Arc<Zone>),
    /// Its file has a mistake.
    BadFile,
    /// The catalog zone that lists the files.
    Catalog(Arc<Zone>),
    /// Copied from a primary, unless that has not worked yet or the copy has expired.
    Copy(Option<Arc<Zone>>),
}

impl Slot {
    pub(crate) fn zone(&self) -> Option<&Arc<Zone>> {
        match self {
            Self::File(zone) | Self::Catalog(zone) => Some(zone),
            Self::Copy(zone) => zone.as_ref(),
            Self::BadFile => None,
        }
    }
}

/// Zones by their apex.
#[derive(Clone, Default)]
pub(crate) struct ZoneTable {
    slots: HashMap<Arc<[u8]>, Slot>,
    /// A bit for the length of each apex, which spares most suffixes of a name their look-up.
    lengths: [u64; 4],
    revision: u64,
}

impl ZoneTable {
    pub(crate) fn get(&self, apex: &Name) -> Option<&Slot> {
        self.slots.get(apex.as_bytes())
    }

    pub(crate) fn zone(&self, apex: &Name) -> Option<&Arc<Zone>> {
        self.get(apex)?.zone()
    }

    pub(crate) fn insert(&mut self, apex: &Name, slot: Slot) {
        let apex = apex.as_bytes();
        self.lengths[apex.len() / 64] |= 1 << (apex.len() % 64);
        self.slots.insert(apex.into(), slot);
    }

    pub(crate) fn remove(&mut self, apex: &Name) {
        self.slots.remove(apex.as_bytes());
    }

    pub(crate) fn iter(&self) -> impl Iterator<Item = (Name, &Slot)> {
        self.slots.iter().filter_map(|(apex, slot)| Some((Name::split_from(apex)?.0, slot)))
    }

    /// Whether a zone from a file is in service.
    pub(crate) fn has_files(&self) -> bool {
        self.slots.values().any(|slot| matches!(slot, Slot::File(_)))
    }

    fn enclosing(&self, name: &Name) -> Lookup<StoredZone<'_>> {
        let may_be_apex =
            |suffix: &&[u8]| self.lengths[suffix.len() / 64] >> (suffix.len() % 64) & 1 == 1;
        let mut suffixes = name.suffixes().chain([&[0][..]]).filter(may_be_apex);
        match suffixes.find_map(|suffix| self.slots.get(suffix)).map(Slot::zone) {
            Some(Some(zone)) => Lookup::Served(zone.view()),
            Some(None) => Lookup::Unavailable,
            None => Lookup::Foreign,
        }
    }
}

/// The table in service. Workers read it without a lock, and a change swaps in a new one.
#[derive(Clone, Default)]
pub(crate) struct SharedZones(Arc<ArcSwap<ZoneTable>>);

impl SharedZones {
    pub(crate) fn new(table: ZoneTable) -> Self {
        Self(Arc::new(ArcSwap::from_pointee(table)))
    }

    pub(crate) fn current(&self) -> Arc<ZoneTable> {
        self.0.load_full()
    }

    /// Serves the table as `change` leaves it. `change` runs again if another change comes first.
    pub(crate) fn update(&self, change: impl Fn(&mut ZoneTable)) {
        self.0.rcu(|old| {
            let mut table = ZoneTable::clone(old);
            change(&mut table);
            table.revision = old.revision + 1;
            table
        });
    }

    pub(crate) fn for_worker(&self) -> WorkerZones {
        WorkerZones(Cache::new(self.0.clone()))
    }
}

impl TransferSource for SharedZones {
    fn revision(&self) -> u64 {
        self.0.load().revision
    }

    fn serials(&self) -> Vec<(Name, u32)> {
        let table = self.current();
        table.iter().filter_map(|(apex, slot)| Some((apex, slot.zone()?.serial()))).collect()
    }

    fn snapshot(&self, apex: &Name, _: Option<&Arc<Zone>>, _: Now) -> Option<Arc<Zone>> {
        self.0.load().zone(apex).cloned()
    }
}

/// One worker's view of [`SharedZones`].
pub(crate) struct WorkerZones(Cache<Arc<ArcSwap<ZoneTable>>, Arc<ZoneTable>>);

impl WorkerZones {
    /// Lets go of zones that have been replaced, which an idle worker would otherwise keep.
    pub(crate) fn release_replaced(&mut self) {
        self.0.load();
    }
}

impl Zones for WorkerZones {
    type Zone<'a> = StoredZone<'a>;

    fn enclosing(&mut self, name: &Name, _: Now) -> Lookup<StoredZone<'_>> {
        self.0.load().enclosing(name)
    }
}
