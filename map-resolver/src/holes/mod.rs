//! The reply for a site with holes: its registered prefix, and a record for every more specific
//! prefix (RFC 9301 section 5.5).
//!
//! A hole belongs to another site, so its locators never come from the covering site. This part
//! says which addresses to look up, and gathers what is found. It sends nothing itself.

mod assembly;

use std::collections::VecDeque;
use std::time::Duration;

use slab::Slab;

use self::assembly::Assembly;
pub(crate) use self::assembly::Region;
use crate::config::file::Limits;
use crate::lisp::reply::SiteRecords;
use crate::report::outcome::{Authentication, Mapping, Narrowing};
use crate::report::tracer::Tracer;
use crate::timers::Timers;

/// How long the holes may take. This allows for one repeat of a lost Map-Request.
const TIME_LIMIT: Duration = Duration::from_millis(1500);

/// One look-up that a reply waits for.
#[derive(Clone, Copy, Debug)]
pub(crate) struct HoleLookup {
    pub(crate) region: Region,
    reply: usize,
    /// Tells the reply from a later one with the same ID, as a look-up may outlast it.
    serial: u64,
}

/// What the parent is to do.
#[expect(clippy::large_enum_variant, reason = "few of these exist at a time")]
pub(crate) enum HoleEvent<W> {
    LookUp(HoleLookup, Tracer),
    /// Answer `waiting`, with the whole reply or else with the narrowed one.
    Done {
        waiting: W,
        narrowed: Mapping,
        whole: Result<Mapping, Narrowing>,
    },
}

struct Entry<W> {
    serial: u64,
    assembly: Assembly,
    narrowed: Mapping,
    waiting: W,
    tracer: Tracer,
}

/// All replies that wait for holes. `W` says who waits, and is only kept and handed back.
pub(crate) struct Holes<W> {
    entries: Slab<Entry<W>>,
    capacity: usize,
    serial: u64,
    timers: Timers,
    events: VecDeque<HoleEvent<W>>,
}

impl<W> Holes<W> {
    pub(crate) fn new(limits: &Limits) -> Self {
        Self {
            entries: Slab::new(),
            capacity: limits.pending_per_zone,
            serial: 0,
            timers: Timers::default(),
            events: VecDeque::new(),
        }
    }

    /// Starts to complete `site`. `narrowed` is the reply to fall back on.
    pub(crate) fn start(
        &mut self,
        now: Duration,
        site: SiteRecords,
        narrowed: Mapping,
        waiting: W,
        tracer: Tracer,
    ) {
        let whole = match Assembly::new(site, narrowed.authentication) {
            Ok((assembly, _)) if assembly.is_complete() => Ok(assembly.into_mapping(&narrowed)),
            Ok(_) if self.entries.len() >= self.capacity => Err(Narrowing::HoleUnresolved),
            Ok((assembly, regions)) => {
                self.serial += 1;
                let entry = Entry { serial: self.serial, assembly, narrowed, waiting, tracer };
                let id = self.entries.insert(entry);
                self.timers.set(id, now + TIME_LIMIT);
                self.look_up(id, regions);
                return;
            }
            Err(reason) => Err(reason),
        };
        self.events.push_back(HoleEvent::Done { waiting, narrowed, whole });
    }

    /// Takes the records that `lookup` has found, or `None` if it failed.
    pub(crate) fn on_found(
        &mut self,
        lookup: HoleLookup,
        found: Option<(SiteRecords, Authentication)>,
    ) {
        let id = lookup.reply;
        let Some(entry) = self.entries.get_mut(id).filter(|entry| entry.serial == lookup.serial)
        else {
            return;
        };
        let regions = match found {
            Some((site, authentication)) => {
                entry.assembly.on_found(lookup.region, site, authentication)
            }
            None => Err(Narrowing::HoleUnresolved),
        };
        match regions {
            Ok(_) if entry.assembly.is_complete() => self.finish(id, None),
            Ok(regions) => self.look_up(id, regions),
            Err(reason) => self.finish(id, Some(reason)),
        }
    }

    pub(crate) fn deadline(&self) -> Option<Duration> {
        self.timers.next()
    }

    pub(crate) fn wake(&mut self, now: Duration) {
        while let Some(id) = self.timers.pop_due(now) {
            self.finish(id, Some(Narrowing::HoleUnresolved));
        }
    }

    #[inline]
    pub(crate) fn poll(&mut self) -> Option<HoleEvent<W>> {
        self.events.pop_front()
    }

    /// Abandons every reply, and gives back who waited.
    pub(crate) fn into_waiting(self) -> impl Iterator<Item = W> {
        self.entries.into_iter().map(|(_, entry)| entry.waiting)
    }

    fn look_up(&mut self, id: usize, regions: Vec<Region>) {
        let entry = &self.entries[id];
        for region in regions {
            let lookup = HoleLookup { region, reply: id, serial: entry.serial };
            self.events.push_back(HoleEvent::LookUp(lookup, entry.tracer.clone()));
        }
    }

    fn finish(&mut self, id: usize, narrowing: Option<Narrowing>) {
        self.timers.cancel(id);
        let Entry { assembly, narrowed, waiting, .. } = self.entries.remove(id);
        let whole = match narrowing {
            Some(reason) => Err(reason),
            None => Ok(assembly.into_mapping(&narrowed)),
        };
        self.events.push_back(HoleEvent::Done { waiting, narrowed, whole });
    }
}
