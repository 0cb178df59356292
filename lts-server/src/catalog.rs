//! The zones of an LTS: those from its files, and its copies of others'.

use std::sync::Arc;

use arc_swap::{ArcSwap, Cache};
use dns_wire::Name;
use foldhash::HashMap;
use lisp_tree_daemon::Now;

use crate::Zone;
use lisp_tree_authority::{Lookup, TransferSource, Zones};

/// One zone of a [`Catalog`].
#[derive(Clone)]
pub(crate) enum Slot {
    /// Read from a file.
    Own(Arc<Zone>),
    /// Copied from a primary, unless that has not worked yet or the copy has expired.
    Copy(Option<Arc<Zone>>),
}

impl Slot {
    pub(crate) fn zone(&self) -> Option<&Arc<Zone>> {
        match self {
            Self::Own(zone) => Some(zone),
            Self::Copy(zone) => zone.as_ref(),
        }
    }
}

/// Zones by their apex. Workers read it without a lock; a change swaps in a new one.
#[derive(Clone, Default)]
pub(crate) struct Catalog {
    slots: HashMap<Box<[u8]>, Slot>,
    /// A bit for the length of each apex, which spares most suffixes of a name their look-up.
    lengths: [u64; 4],
    pub(crate) revision: u64,
}

impl Catalog {
    pub(crate) fn get(&self, apex: &Name) -> Option<&Slot> {
        self.slots.get(apex.as_bytes())
    }

    /// Returns the slot that `apex` had.
    pub(crate) fn insert(&mut self, apex: &Name, slot: Slot) -> Option<Slot> {
        let apex = apex.as_bytes();
        self.lengths[apex.len() / 64] |= 1 << (apex.len() % 64);
        self.revision += 1;
        self.slots.insert(apex.into(), slot)
    }

    pub(crate) fn iter(&self) -> impl Iterator<Item = (Name, &Slot)> {
        self.slots.iter().filter_map(|(apex, slot)| Some((Name::split_from(apex)?.0, slot)))
    }

    fn enclosing(&self, name: &Name) -> Lookup<&Zone> {
        let suffixes = name.suffixes().chain([&[0][..]]);
        let mut likely = suffixes.filter(|s| self.lengths[s.len() / 64] >> (s.len() % 64) & 1 == 1);
        match likely.find_map(|suffix| self.slots.get(suffix)).map(Slot::zone) {
            Some(Some(zone)) => Lookup::Served(zone),
            Some(None) => Lookup::Unavailable,
            None => Lookup::Foreign,
        }
    }
}

/// One worker's view of a catalog.
pub(crate) struct Files(Cache<Arc<ArcSwap<Catalog>>, Arc<Catalog>>);

impl Files {
    pub(crate) fn new(catalog: Arc<ArcSwap<Catalog>>) -> Self {
        Self(Cache::new(catalog))
    }

    /// Lets go of zones that have been replaced, which an idle worker would otherwise keep.
    pub(crate) fn catch_up(&mut self) {
        self.0.load();
    }
}

impl Zones for Files {
    type Zone<'a> = &'a Zone;

    fn enclosing(&mut self, name: &Name, _: Now) -> Lookup<&Zone> {
        self.0.load().enclosing(name)
    }
}

pub(crate) struct Source(pub(crate) Arc<ArcSwap<Catalog>>);

impl TransferSource for Source {
    fn revision(&self) -> u64 {
        self.0.load().revision
    }

    fn serials(&self) -> Vec<(Name, u32)> {
        self.0.load().iter().filter_map(|(apex, slot)| Some((apex, slot.zone()?.serial()))).collect()
    }

    fn snapshot(&self, apex: &Name, _: Option<&Arc<Zone>>, _: Now) -> Option<Arc<Zone>> {
        self.0.load().get(apex)?.zone().cloned()
    }
}
