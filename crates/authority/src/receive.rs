//! Putting a zone together from the records of an AXFR or IXFR.

use dns_wire::{Name, Record, Rtype, Soa};
use foldhash::{HashMap, HashSet};

use crate::{Zone, ZoneBuilder, ZoneError};

/// An IXFR of more bytes is given up for an AXFR, which takes less memory.
const MAX_CHANGE_BYTES: usize = 256 << 20;

#[derive(Debug, thiserror::Error)]
pub enum BadTransfer {
    #[error("the records are not in the order of a transfer")]
    Disorder,
    #[error("the changes do not fit this copy of the zone")]
    Mismatch,
    #[error("the changes are too large")]
    TooLarge,
    #[error(transparent)]
    Zone(#[from] ZoneError),
}

enum State {
    Start,
    /// The first SOA record has come. The next record tells the two forms apart.
    Opened,
    Whole(ZoneBuilder),
    Deleting,
    Adding,
    Done(Option<Zone>),
}

pub struct Receiver<'a> {
    apex: &'a Name,
    /// The copy that changes apply to, if they were asked for.
    base: Option<&'a Zone>,
    state: State,
    /// The first SOA record, and its serial.
    target: Option<(Record<'static>, u32)>,
    /// The version that the changes so far lead to.
    reached: u32,
    /// Records are told apart without their TTL, so these have none; `added` maps to it.
    deleted: HashSet<Record<'static>>,
    added: HashMap<Record<'static>, u32>,
    change_bytes: usize,
}

impl<'a> Receiver<'a> {
    pub fn new(apex: &'a Name, base: Option<&'a Zone>) -> Self {
        let (deleted, added, reached) =
            (HashSet::default(), HashMap::default(), base.map_or(0, Zone::serial));
        Self {
            apex,
            base,
            state: State::Start,
            target: None,
            reached,
            deleted,
            added,
            change_bytes: 0,
        }
    }

    /// The new zone once the transfer is complete, which is none if the copy is current.
    pub fn result(&mut self) -> Option<Option<Zone>> {
        if let State::Done(zone) = &mut self.state { Some(zone.take()) } else { None }
    }

    pub fn take(&mut self, record: &Record<'_>) -> Result<(), BadTransfer> {
        let is_soa = record.rtype == Rtype::SOA && record.owner == *self.apex;
        let serial = Soa::parse(&record.data).filter(|_| is_soa).map(|soa| soa.serial);
        let is_last = serial.is_some() && serial == self.target.as_ref().map(|target| target.1);
        self.state = match (std::mem::replace(&mut self.state, State::Start), serial) {
            (State::Start, Some(serial))
                if self.base.is_some() && !Soa::is_newer(serial, self.reached) =>
            {
                State::Done(None)
            }
            (State::Start, Some(serial)) => {
                self.target = Some((record.clone().into_owned(), serial));
                State::Opened
            }
            (State::Start, None) => return Err(BadTransfer::Disorder),
            (State::Opened, Some(_)) if is_last => State::Done(Some(self.builder()?.finish()?)),
            (State::Opened, None) => {
                self.state = State::Whole(self.builder()?);
                return self.take(record);
            }
            (State::Whole(builder), Some(_)) if is_last => State::Done(Some(builder.finish()?)),
            (State::Whole(mut builder), _) => {
                builder.push(record).map(|()| State::Whole(builder))?
            }
            (State::Opened | State::Adding, Some(serial)) if serial != self.reached => {
                return Err(BadTransfer::Mismatch);
            }
            (State::Adding, Some(_)) if is_last => State::Done(Some(self.apply()?)),
            (State::Opened | State::Adding, Some(_)) => State::Deleting,
            (State::Deleting, Some(serial)) => {
                self.reached = serial;
                State::Adding
            }
            (state @ (State::Deleting | State::Adding), None) => {
                self.change(record, matches!(state, State::Adding)).map(|()| state)?
            }
            (done @ State::Done(_), _) => done,
        };
        Ok(())
    }

    fn builder(&self) -> Result<ZoneBuilder, ZoneError> {
        let mut builder = ZoneBuilder::new(self.apex.clone());
        self.target.iter().try_for_each(|(soa, _)| builder.push(soa))?;
        Ok(builder)
    }

    fn change(&mut self, record: &Record<'_>, adding: bool) -> Result<(), BadTransfer> {
        self.change_bytes += size_of::<Record<'_>>() + record.data.len();
        if self.change_bytes > MAX_CHANGE_BYTES {
            return Err(BadTransfer::TooLarge);
        }
        let timeless = Record { ttl: 0, ..record.clone().into_owned() };
        if adding {
            self.added.insert(timeless, record.ttl);
        } else if self.added.remove(&timeless).is_none() {
            self.deleted.insert(timeless);
        }
        Ok(())
    }

    fn apply(&self) -> Result<Zone, BadTransfer> {
        let (mut builder, mut found) = (self.builder()?, 0);
        for record in self.base.ok_or(BadTransfer::Disorder)?.records().skip(1) {
            match self.deleted.contains(&Record { ttl: 0, ..record.clone() }) {
                true => found += 1,
                false => builder.push(&record)?,
            }
        }
        if found != self.deleted.len() {
            return Err(BadTransfer::Mismatch);
        }
        for (record, &ttl) in &self.added {
            builder.push(&Record { ttl, ..record.clone() })?;
        }
        Ok(builder.finish()?)
    }
}

/// The zone that the `records` of a transfer make of `base`, if any. For the fuzz targets.
pub fn read_transfer(base: &Zone, records: &[Record<'_>]) -> Option<Zone> {
    let mut receiver = Receiver::new(base.apex(), Some(base));
    records.iter().try_for_each(|record| receiver.take(record)).ok()?;
    receiver.result()?
}
