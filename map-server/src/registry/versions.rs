//! The serials of a server's zones. The zones of one held prefix share one.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use dns_wire::Soa;
use eid_tree::{Holder, Holdings, Location};
use lisp_wire::Prefix;

struct Version {
    serial: u32,
    generation: u64,
    /// A secondary has the zone under this serial, so a change needs a higher one.
    copied: AtomicBool,
}

/// A serial is the time of the last change. It runs ahead of the clock only while a zone is
/// changed and copied more than once a second, so it rises across a restart even without a store.
pub(crate) struct Versions {
    /// One for each held prefix, then one for the root zone.
    slots: Vec<Version>,
    pub(crate) generation: u64,
    pub(crate) highest: u32,
}

impl Versions {
    pub(crate) fn new(holdings: &Holdings, now: u32) -> Self {
        let version = |_| Version { serial: now, generation: 0, copied: false.into() };
        Self {
            slots: (0..=holdings.own_count()).map(version).collect(),
            generation: 0,
            highest: now,
        }
    }

    fn at(&self, location: Location) -> &Version {
        &self.slots[location.held.map_or(self.slots.len() - 1, |held| held as usize)]
    }

    pub(crate) fn prefetch(&self, holder: Holder) {
        if let Holder::Own(index) = holder {
            lisp_tree_daemon::prefetch(&self.slots[index as usize]);
        }
    }

    pub(crate) fn get(&self, location: Location) -> (u32, u64) {
        let version = self.at(location);
        (version.serial, version.generation)
    }

    /// The serial of the zone at `location`, which a secondary is about to get.
    pub(crate) fn hand_out(&self, location: Location) -> u32 {
        let version = self.at(location);
        version.copied.store(true, Relaxed);
        version.serial
    }

    /// Notes a change to each zone that `prefix` can show in.
    pub(crate) fn touch(&mut self, holdings: &Holdings, prefix: Prefix, now: u32) {
        self.generation += 1;
        let own = holdings.held().covering(prefix).filter_map(|(_, holder)| match *holder {
            Holder::Own(index) => Some(index as usize),
            Holder::Other(_) => None,
        });
        for index in own.chain([self.slots.len() - 1]) {
            let version = &mut self.slots[index];
            let least =
                version.serial.wrapping_add(std::mem::take(version.copied.get_mut()).into());
            (version.serial, version.generation) = (Soa::newest(now, least), self.generation);
            self.highest = Soa::newest(self.highest, version.serial);
        }
    }

    /// Gives every zone a serial above `serial` and above its own.
    pub(crate) fn pass(&mut self, serial: u32, now: u32) {
        self.generation += 1;
        self.highest = Soa::newest(now, Soa::newest(serial, self.highest).wrapping_add(1));
        let (serial, generation) = (self.highest, self.generation);
        self.slots.fill_with(|| Version { serial, generation, copied: false.into() });
    }
}
