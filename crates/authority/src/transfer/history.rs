//! The versions of a zone that secondaries have been given, as differences (RFC 1995).

use std::cmp::Ordering;
use std::collections::VecDeque;
use std::sync::Arc;

use dns_wire::{Name, Record, Rtype, Soa};
use lisp_tree_node::Now;

use super::source::TransferSource;
use super::version::Version;
use crate::derived::Patch;
use crate::packed::Packed;
use crate::zone::{Entry, Zone};

const MAX_DIFFERENCES: usize = 64;
/// This many bytes of differences are worth sending, however small the zone is.
const ALWAYS_WORTH: usize = 8192;
/// About how many bytes a record takes in a message, beside its data.
const RECORD_OVERHEAD: usize = 16;

/// One step of an IXFR. Each list starts with its SOA record.
pub(crate) struct Difference {
    from: u32,
    deleted: Vec<Record<'static>>,
    added: Vec<Record<'static>>,
    size: usize,
}

impl Difference {
    /// The step from `old` to `new`, unless it is too large to be worth it.
    fn between(old: &Zone, new: &Zone) -> Option<Self> {
        let mut difference = Self {
            from: old.serial(),
            deleted: vec![old.soa_record().into_owned()],
            added: vec![new.soa_record().into_owned()],
            size: 0,
        };
        let mut old_entries = old.table().entries().peekable();
        let mut new_entries = new.table().entries().peekable();
        while difference.size <= worth(new.table().as_bytes().len()) {
            let order = match (old_entries.peek(), new_entries.peek()) {
                (Some(a), Some(b)) => old.table().order(a.index).cmp(&new.table().order(b.index)),
                (Some(_), None) => Ordering::Less,
                (None, Some(_)) => Ordering::Greater,
                (None, None) => return Some(difference),
            };
            let before = old_entries.next_if(|_| order.is_le());
            let after = new_entries.next_if(|_| order.is_ge());
            if records(before) != records(after) {
                difference.note(&before.or(after)?.name(), records(before), records(after));
            }
        }
        None
    }

    /// Applies `patch` to `version`, and gives the step that this is.
    fn of_patch(version: &mut Version, patch: Patch, now: Now) -> Self {
        let mut difference = Self {
            from: version.serial(),
            deleted: vec![version.soa_record()],
            added: Vec::new(),
            size: 0,
        };
        for (name, records) in patch.signed(|name| version.records(name), now.unix()) {
            difference.note(&name, version.records(&name), &records);
            version.set(name, records);
        }
        difference.added.insert(0, version.soa_record());
        difference
    }

    /// Notes how the packed records at `owner` have changed.
    fn note(&mut self, owner: &Name, before: &[u8], after: &[u8]) {
        let sides = [(&mut self.deleted, before, after), (&mut self.added, after, before)];
        for (list, records, others) in sides {
            for record in Packed::all(records).filter(|record| record.rtype != Rtype::SOA) {
                if !Packed::all(others).any(|other| other == record) {
                    self.size += record.data.len() + RECORD_OVERHEAD;
                    list.push(record.at(owner.clone()).into_owned());
                }
            }
        }
    }
}

fn records(entry: Option<Entry<'_>>) -> &[u8] {
    entry.map_or(&[], |entry| entry.packed)
}

/// How many bytes of differences are worth sending in place of a zone of `size` bytes.
fn worth(size: usize) -> usize {
    size.max(ALWAYS_WORTH)
}

/// What to send to a secondary.
pub(crate) enum Reply {
    /// Only the SOA record: the secondary has this version.
    Current(Record<'static>),
    /// The differences that lead to this SOA record.
    Incremental(Record<'static>, Vec<Arc<Difference>>),
    Whole(Arc<Zone>),
}

impl Reply {
    /// The records of the transfer, in order.
    pub(crate) fn records(&self) -> Box<dyn Iterator<Item = Record<'_>> + Send + '_> {
        match self {
            Self::Current(soa) => Box::new([soa.clone()].into_iter()),
            Self::Incremental(soa, differences) => {
                let steps =
                    differences.iter().flat_map(|step| step.deleted.iter().chain(&step.added));
                Box::new([soa].into_iter().chain(steps).chain([soa]).map(borrowed))
            }
            Self::Whole(zone) => Box::new(zone.records().chain([zone.soa_record()])),
        }
    }
}

fn borrowed<'a>(record: &'a Record<'static>) -> Record<'a> {
    Packed::of(record).at(record.owner.clone())
}

/// What secondaries have been given of one zone.
#[derive(Default)]
pub(crate) struct History {
    latest: Option<Version>,
    /// A revision of the source whose changes are all in `latest`.
    revision: u64,
    differences: VecDeque<Arc<Difference>>,
}

impl History {
    /// The reply to a secondary that has the version `known`, or else asks for the whole zone.
    /// There is none if `source` has no zone at `apex`.
    pub(crate) fn reply(
        &mut self,
        source: &dyn TransferSource,
        apex: &Name,
        known: Option<u32>,
        now: Now,
    ) -> Option<Reply> {
        if let Some(known) = known
            && let Some(latest) = &mut self.latest
            && let Some(patch) = source.patch(apex, self.revision)
        {
            self.revision = patch.revision();
            let difference = Difference::of_patch(latest, patch, now);
            self.add(Some(difference));
            if let Some(reply) = self.since(known) {
                return Some(reply);
            }
        }
        let zone = self.take_snapshot(source, apex, now)?;
        Some(known.and_then(|known| self.since(known)).unwrap_or(Reply::Whole(zone)))
    }

    fn take_snapshot(
        &mut self,
        source: &dyn TransferSource,
        apex: &Name,
        now: Now,
    ) -> Option<Arc<Zone>> {
        // A change that comes between these two calls is looked at again, which does no harm.
        self.revision = source.revision();
        let old = self.latest.take().and_then(|version| version.into_zone().ok());
        let zone = source.snapshot(apex, old.as_ref(), now)?;
        self.latest = Some(Version::new(zone.clone()));
        if !old.as_ref().is_some_and(|old| Arc::ptr_eq(old, &zone)) {
            self.add(old.and_then(|old| Difference::between(&old, &zone)));
        }
        Some(zone)
    }

    /// Adds the step that has led to the latest version, if it is known. Differences are kept while
    /// they are smaller than the zone itself.
    fn add(&mut self, difference: Option<Difference>) {
        let Some(latest) = &self.latest else { return };
        match difference {
            Some(step) if Soa::is_newer(latest.serial(), step.from) => {
                self.differences.push_back(Arc::new(step));
            }
            Some(step) if step.from == latest.serial() && step.size == 0 => {}
            _ => self.differences.clear(),
        }
        while self.differences.len() > MAX_DIFFERENCES || self.size() > worth(latest.size()) {
            self.differences.pop_front();
        }
    }

    /// The reply to a secondary that has the version `known`, unless it needs the whole zone.
    fn since(&self, known: u32) -> Option<Reply> {
        let latest = self.latest.as_ref()?;
        if !Soa::is_newer(latest.serial(), known) {
            return Some(Reply::Current(latest.soa_record()));
        }
        let first = self.differences.iter().position(|difference| difference.from == known)?;
        Some(Reply::Incremental(
            latest.soa_record(),
            self.differences.range(first..).cloned().collect(),
        ))
    }

    fn size(&self) -> usize {
        self.differences.iter().map(|difference| difference.size).sum()
    }
}
