//! The SOA serials of a server's zones. The zones of one held prefix share one.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use dns_wire::Soa;
use eid_tree::{Holder, Holdings, Location};
use lisp_tree_authority::ChangeLog;
use lisp_wire::Prefix;

struct Slot {
    serial: u32,
    /// The value of [`Serials::generation`] at the last change, which caches compare.
    generation: u64,
    /// A secondary has the zone under this serial, so a change needs a higher one.
    is_transferred: AtomicBool,
}

impl Slot {
    fn new(serial: u32, generation: u64) -> Self {
        Self { serial, generation, is_transferred: false.into() }
    }
}

/// A serial is the time of the last change. It runs ahead of the clock only while a zone is
/// changed and transferred more than once a second, so it rises across a restart even without a
/// store.
pub(crate) struct Serials {
    /// One for each held prefix, then one for the root zone.
    slots: Vec<Slot>,
    generation: u64,
    highest: u32,
    /// The prefixes that the latest generations changed, from which an IXFR is made.
    log: ChangeLog,
}

impl Serials {
    /// `now` is in seconds since 1970, here and below.
    pub(crate) fn new(holdings: &Holdings, now: u32) -> Self {
        let slots = (0..=holdings.own_count()).map(|_| Slot::new(now, 0)).collect();
        Self { slots, generation: 0, highest: now, log: ChangeLog::default() }
    }

    /// A number that rises with each change to any zone.
    pub(crate) fn generation(&self) -> u64 {
        self.generation
    }

    pub(crate) fn highest(&self) -> u32 {
        self.highest
    }

    pub(crate) fn log(&self) -> &ChangeLog {
        &self.log
    }

    fn root_index(&self) -> usize {
        self.slots.len() - 1
    }

    fn slot(&self, location: Location) -> &Slot {
        &self.slots[location.held.map_or(self.root_index(), |held| held as usize)]
    }

    pub(crate) fn prefetch(&self, holder: Holder) {
        if let Holder::Own(index) = holder {
            lisp_tree_node::prefetch(&self.slots[index as usize]);
        }
    }

    /// The serial of the zone at `location`, and the generation of its last change.
    pub(crate) fn get(&self, location: Location) -> (u32, u64) {
        let slot = self.slot(location);
        (slot.serial, slot.generation)
    }

    /// The serial of the zone at `location`, which a secondary is about to get.
    pub(crate) fn for_transfer(&self, location: Location) -> u32 {
        let slot = self.slot(location);
        slot.is_transferred.store(true, Relaxed);
        slot.serial
    }

    /// Notes a change to each zone that `prefix` can show in.
    pub(crate) fn prefix_changed(&mut self, holdings: &Holdings, prefix: Prefix, now: u32) {
        self.generation += 1;
        self.log.note(self.generation, prefix);
        let own = holdings.held().covering(prefix).filter_map(|(_, holder)| match *holder {
            Holder::Own(index) => Some(index as usize),
            Holder::Other(_) => None,
        });
        for index in own.chain([self.root_index()]) {
            let slot = &mut self.slots[index];
            let least = slot.serial.wrapping_add(u32::from(*slot.is_transferred.get_mut()));
            *slot = Slot::new(Soa::newest(now, least), self.generation);
            self.highest = Soa::newest(self.highest, slot.serial);
        }
    }

    /// Gives every zone a serial above `serial` and above its own.
    pub(crate) fn raise_above(&mut self, serial: u32, now: u32) {
        self.generation += 1;
        self.log.note_all(self.generation);
        self.highest = Soa::newest(now, Soa::newest(serial, self.highest).wrapping_add(1));
        self.slots.fill_with(|| Slot::new(self.highest, self.generation));
    }

    /// Goes on from the serials before a reload.
    pub(crate) fn continue_from(&mut self, old: &Self, now: u32) {
        self.generation = old.generation;
        self.raise_above(old.highest, now);
    }
}
