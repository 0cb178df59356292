//! Checks records and puts them in order.

use std::ops::Range;

use dns_wire::{Name, Rtype, Soa};

use super::error::ZoneError;
use super::key;
use super::table::Table;
use crate::packed::Packed;

/// Offsets into a zone have 32 bits.
const MAX_BYTES: usize = 2 << 30;
/// The most record data that leaves room for the rest of a DNS message.
const MAX_DATA: usize = 64_000;

/// Takes the records of a zone in any order, and makes a [`Table`] of them.
#[derive(Debug)]
pub(super) struct Sorter {
    apex: Name,
    runs: Vec<Run>,
    keys: Vec<u8>,
    bytes: Vec<u8>,
}

/// Records that came one after the other and share a name.
#[derive(Debug)]
struct Run {
    hashed: bool,
    key: Range<u32>,
    /// Where the name starts. It ends where the records start.
    owner: u32,
    records: Range<u32>,
}

fn slice<'a>(bytes: &'a [u8], range: &Range<u32>) -> &'a [u8] {
    &bytes[range.start as usize..range.end as usize]
}

impl Run {
    fn owner<'a>(&self, bytes: &'a [u8]) -> &'a [u8] {
        slice(bytes, &(self.owner..self.records.start))
    }
}

impl Sorter {
    pub(super) fn new(apex: Name) -> Self {
        Self { apex, runs: Vec::new(), keys: Vec::new(), bytes: Vec::new() }
    }

    pub(super) fn put(&mut self, owner: &Name, record: Packed<'_>) -> Result<(), ZoneError> {
        check(record)?;
        if self.bytes.len() > MAX_BYTES || self.keys.len() > MAX_BYTES {
            return Err(ZoneError::TooLarge);
        }
        if record.rtype == Rtype::SOA && *owner != self.apex {
            return Err(ZoneError::TwoSoas);
        }
        let hashed = record.covered() == Rtype::NSEC3;
        let is_same =
            |run: &Run| run.hashed == hashed && run.owner(&self.bytes) == owner.as_bytes();
        if !self.runs.last().is_some_and(is_same) {
            self.start_run(owner, hashed)?;
        }
        record.push(&mut self.bytes);
        self.runs.last_mut().expect("there is a run").records.end = self.bytes.len() as u32;
        Ok(())
    }

    fn start_run(&mut self, owner: &Name, hashed: bool) -> Result<(), ZoneError> {
        if !owner.is_within(&self.apex) {
            return Err(ZoneError::Outside(owner.to_string(), self.apex.to_string()));
        }
        let key_start = self.keys.len() as u32;
        self.keys.extend_from_slice(&key::of(owner, self.apex.depth()));
        let owner_start = self.bytes.len() as u32;
        self.bytes.extend_from_slice(owner.as_bytes());
        let end = self.bytes.len() as u32;
        let key = key_start..self.keys.len() as u32;
        self.runs.push(Run { hashed, key, owner: owner_start, records: end..end });
        Ok(())
    }

    /// The table, whose first record is the zone's one SOA record.
    pub(super) fn finish(self) -> Result<Table, ZoneError> {
        let Self { apex, mut runs, keys, bytes } = self;
        let order = |run: &Run| (run.hashed, slice(&keys, &run.key));
        runs.sort_by(|a, b| order(a).cmp(&order(b)));
        let mut table = Table::with_capacity(apex, runs.len(), keys.len(), bytes.len());
        let mut records = Vec::new();
        for same_name in runs.chunk_by(|a, b| order(a) == order(b)) {
            records.clear();
            for run in same_name {
                records.extend(Packed::all(slice(&bytes, &run.records)));
            }
            let owner = same_name[0].owner(&bytes);
            form_rrsets(&mut records);
            check_cname(&records, owner)?;
            table.push(order(&same_name[0]), owner, &records);
        }
        table.shrink_to_fit();
        let at_apex = table.entries().take(1).flat_map(|entry| entry.records());
        match at_apex.filter(|record| record.rtype == Rtype::SOA).count() {
            0 => Err(ZoneError::NoSoa),
            1 => Ok(table),
            _ => Err(ZoneError::TwoSoas),
        }
    }
}

/// Refuses what the responder would get wrong. A transfer or `\#` can bring any bytes.
fn check(Packed { rtype, data, .. }: Packed<'_>) -> Result<(), ZoneError> {
    let is_sound = match rtype {
        Rtype::DNAME | Rtype::OPT | Rtype(0 | 128..=255) => {
            return Err(ZoneError::Unsupported(rtype));
        }
        Rtype::A => data.len() == 4,
        Rtype::AAAA => data.len() == 16,
        Rtype::NS | Rtype::CNAME => Name::split_from(data).is_some_and(|(_, rest)| rest.is_empty()),
        Rtype::SOA => Soa::parse(data).is_some(),
        _ => data.len() <= MAX_DATA,
    };
    if is_sound { Ok(()) } else { Err(ZoneError::Malformed(rtype)) }
}

/// Sorts the records of one name, and gives each RRset one TTL (RFC 2181 section 5.2).
fn form_rrsets(records: &mut Vec<Packed<'_>>) {
    records.sort_by_key(|record| record.rank());
    records.dedup_by(|a, b| a.rank() == b.rank());
    for rrset in records.chunk_by_mut(|a, b| a.rtype == b.rtype && a.covered() == b.covered()) {
        let ttl = rrset.iter().map(|record| record.ttl).min().unwrap_or(0);
        for record in rrset {
            record.ttl = ttl;
        }
    }
}

/// RFC 4035 section 2.5: only RRSIG and NSEC records may stand beside a CNAME record.
fn check_cname(records: &[Packed<'_>], owner: &[u8]) -> Result<(), ZoneError> {
    let data = records.iter().filter(|record| ![Rtype::RRSIG, Rtype::NSEC].contains(&record.rtype));
    if data.clone().any(|record| record.rtype == Rtype::CNAME) && data.count() > 1 {
        let name = Name::split_from(owner).map(|(name, _)| name.to_string());
        return Err(ZoneError::CnameBesideData(name.unwrap_or_default()));
    }
    Ok(())
}
