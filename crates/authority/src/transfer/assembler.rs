//! Putting a zone together from the steps of a transfer.

use dns_wire::Record;
use foldhash::{HashMap, HashSet};

use super::error::TransferError;
use super::reader::{Parser, Progress, Step};
use crate::zone::{Zone, ZoneBuilder};

/// An IXFR of more bytes is given up for an AXFR, which takes less memory.
const MAX_CHANGE_BYTES: usize = 256 << 20;

/// The next version of a zone, while its transfer runs.
#[derive(Default)]
pub struct Assembler {
    /// Has the SOA record, and the other records too if the whole zone comes.
    builder: Option<ZoneBuilder>,
    changes: Option<Changes>,
}

/// The sum of the steps of an IXFR. Records are told apart without their TTL, so here they have none.
#[derive(Default)]
struct Changes {
    deleted: HashSet<Record<'static>>,
    /// With the TTL of each.
    added: HashMap<Record<'static>, u32>,
    bytes: usize,
}

impl Assembler {
    /// Takes the next step.
    pub fn take(&mut self, step: Step<'_>) -> Result<(), TransferError> {
        match (step, &mut self.changes, &mut self.builder) {
            (Step::Replace(soa) | Step::Update(soa), changes, builder) => {
                *changes = matches!(step, Step::Update(_)).then(Changes::default);
                builder.insert(ZoneBuilder::new(soa.owner.clone())).push(soa)?;
            }
            (Step::Add(record), None, Some(builder)) => builder.push(record)?,
            (Step::Add(record), Some(changes), _) => {
                let key = changes.key(record)?;
                changes.added.insert(key, record.ttl);
            }
            (Step::Delete(record), Some(changes), _) => {
                let key = changes.key(record)?;
                if changes.added.remove(&key).is_none() {
                    changes.deleted.insert(key);
                }
            }
            _ => return Err(TransferError::Disorder),
        }
        Ok(())
    }

    /// The zone that the steps make of `base`, which is the version that the request named.
    pub fn finish(self, base: Option<&Zone>) -> Result<Zone, TransferError> {
        let mut builder = self.builder.ok_or(TransferError::Disorder)?;
        if let Some(changes) = self.changes {
            changes.apply(base.ok_or(TransferError::Disorder)?, &mut builder)?;
        }
        Ok(builder.finish()?)
    }
}

impl Changes {
    /// `record` without its TTL, if there is room for it.
    fn key(&mut self, record: &Record<'_>) -> Result<Record<'static>, TransferError> {
        self.bytes += size_of::<Record<'_>>() + record.data.len();
        if self.bytes > MAX_CHANGE_BYTES {
            return Err(TransferError::TooLarge);
        }
        Ok(Record { ttl: 0, ..record.clone().into_owned() })
    }

    fn apply(self, base: &Zone, builder: &mut ZoneBuilder) -> Result<(), TransferError> {
        let mut found = 0;
        for record in base.records().skip(1) {
            if self.deleted.contains(&Record { ttl: 0, ..record.clone() }) {
                found += 1;
            } else {
                builder.push(&record)?;
            }
        }
        if found != self.deleted.len() {
            return Err(TransferError::Mismatch);
        }
        for (record, ttl) in self.added {
            builder.push(&Record { ttl, ..record })?;
        }
        Ok(())
    }
}

/// The zone that the `records` of a transfer make of `base`, if they make a new one.
pub fn read_transfer(base: &Zone, records: &[Record<'_>]) -> Option<Zone> {
    let mut parser = Parser::new(base.apex().clone(), Some(base.serial()));
    let mut assembler = Assembler::default();
    for record in records {
        parser.read(record, &mut |step| assembler.take(step)).ok()?;
    }
    (parser.progress() == Progress::Done).then(|| assembler.finish(Some(base)).ok())?
}
