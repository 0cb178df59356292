//! The versions of a zone that secondaries have been given, as differences (RFC 1995).

use std::cmp::Ordering;
use std::collections::VecDeque;
use std::sync::Arc;

use dns_wire::{Record, Rtype, Soa};

use crate::Zone;

const MAX_CHANGES: usize = 64;

/// One step of an IXFR: the old SOA record, the deletions, the new SOA record and the additions.
pub(super) struct Change {
    from: u32,
    pub(super) records: Vec<Record<'static>>,
    size: usize,
}

/// What to send to a secondary.
pub(super) enum Reply {
    /// Only the SOA record: it has this version.
    Current,
    Changes(Vec<Arc<Change>>),
    Whole,
}

pub(super) struct History {
    pub(super) latest: Arc<Zone>,
    changes: VecDeque<Arc<Change>>,
}

impl History {
    pub(super) fn new(latest: Arc<Zone>) -> Self {
        Self { latest, changes: VecDeque::new() }
    }

    /// Makes `zone` the latest. Changes are kept while they are smaller than the zone itself.
    pub(super) fn advance(&mut self, zone: Arc<Zone>) {
        if Soa::is_newer(zone.serial(), self.latest.serial()) {
            match difference(&self.latest, &zone) {
                Some(change) => self.changes.push_back(Arc::new(change)),
                None => self.changes.clear(),
            }
        } else if !Arc::ptr_eq(&zone, &self.latest) && zone != self.latest {
            self.changes.clear();
        }
        let size = |changes: &VecDeque<Arc<Change>>| {
            changes.iter().map(|change| change.size).sum::<usize>()
        };
        while self.changes.len() > MAX_CHANGES || size(&self.changes) > room(&zone) {
            self.changes.pop_front();
        }
        self.latest = zone;
    }

    /// The reply to a secondary that has the version `serial`, or asks for the whole zone.
    pub(super) fn since(&self, serial: Option<u32>) -> Reply {
        let Some(serial) = serial else { return Reply::Whole };
        match self.changes.iter().position(|change| change.from == serial) {
            _ if !Soa::is_newer(self.latest.serial(), serial) => Reply::Current,
            Some(first) => Reply::Changes(self.changes.range(first..).cloned().collect()),
            None => Reply::Whole,
        }
    }
}

/// How many bytes of changes are worth sending in place of `zone`. A few always are.
fn room(zone: &Zone) -> usize {
    zone.size().max(8192)
}

/// The change from `old` to `new`, unless it is too large to be worth it.
fn difference(old: &Zone, new: &Zone) -> Option<Change> {
    let mut sides = [old, new].map(|zone| vec![zone.soa_record().into_owned()]);
    let mut size = 0;
    let mut stands = [old, new].map(|zone| zone.stands().peekable());
    loop {
        let order = match stands.each_mut().map(|stands| stands.peek().map(|stand| stand.index)) {
            [Some(a), Some(b)] => old.order(a).cmp(&new.order(b)),
            [Some(_), None] => Ordering::Less,
            [None, Some(_)] => Ordering::Greater,
            [None, None] => break,
        };
        let pair = [stands[0].next_if(|_| order.is_le()), stands[1].next_if(|_| order.is_ge())];
        if matches!(pair, [Some(a), Some(b)] if a.packed == b.packed) {
            continue;
        }
        for (side, (stand, other)) in sides.iter_mut().zip([(pair[0], pair[1]), (pair[1], pair[0])])
        {
            let Some(stand) = stand else { continue };
            for record in stand.records().filter(|record| record.rtype != Rtype::SOA) {
                if !other.is_some_and(|other| other.records().any(|kept| kept == record)) {
                    size += record.data.len() + 16;
                    side.push(Record::new(
                        stand.name(),
                        record.rtype,
                        record.ttl,
                        record.data.to_vec(),
                    ));
                }
            }
        }
        if size > room(new) {
            return None;
        }
    }
    Some(Change { from: old.serial(), records: sides.concat(), size })
}
