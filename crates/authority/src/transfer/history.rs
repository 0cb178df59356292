//! The versions of a zone that secondaries have been given, as differences (RFC 1995).

use std::cmp::Ordering;
use std::collections::VecDeque;
use std::sync::Arc;

use dns_wire::{Name, Record, Rtype, Soa};
use lisp_tree_node::Now;

use super::source::TransferSource;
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
        let mut olds = old.table().entries().peekable();
        let mut news = new.table().entries().peekable();
        while difference.size <= worth(new) {
            let order = match (olds.peek(), news.peek()) {
                (Some(a), Some(b)) => old.table().order(a.index).cmp(&new.table().order(b.index)),
                (Some(_), None) => Ordering::Less,
                (None, Some(_)) => Ordering::Greater,
                (None, None) => return Some(difference),
            };
            let before = olds.next_if(|_| order.is_le());
            let after = news.next_if(|_| order.is_ge());
            if records(before) != records(after) {
                difference.note(&before.or(after)?.name(), records(before), records(after));
            }
        }
        None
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

/// How many bytes of differences are worth sending in place of `zone`.
fn worth(zone: &Zone) -> usize {
    zone.table().as_bytes().len().max(ALWAYS_WORTH)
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
    latest: Option<Arc<Zone>>,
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
        let zone = source.snapshot(apex, self.latest.as_ref(), now)?;
        self.advance(&zone);
        let Some(known) = known else { return Some(Reply::Whole(zone)) };
        let soa = zone.soa_record().into_owned();
        Some(match self.differences.iter().position(|difference| difference.from == known) {
            _ if !Soa::is_newer(zone.serial(), known) => Reply::Current(soa),
            Some(first) => {
                Reply::Incremental(soa, self.differences.range(first..).cloned().collect())
            }
            None => Reply::Whole(zone),
        })
    }

    /// Makes `zone` the latest. Differences are kept while they are smaller than the zone itself.
    fn advance(&mut self, zone: &Arc<Zone>) {
        let Some(old) = self.latest.replace(zone.clone()) else { return };
        if Arc::ptr_eq(&old, zone) || old == *zone {
            return;
        }
        let is_newer = Soa::is_newer(zone.serial(), old.serial());
        match is_newer.then(|| Difference::between(&old, zone)).flatten() {
            Some(difference) => self.differences.push_back(Arc::new(difference)),
            None => self.differences.clear(),
        }
        while self.differences.len() > MAX_DIFFERENCES || self.size() > worth(zone) {
            self.differences.pop_front();
        }
    }

    fn size(&self) -> usize {
        self.differences.iter().map(|difference| difference.size).sum()
    }
}
