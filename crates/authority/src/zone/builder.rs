//! Checks records and puts them in order.

use std::ops::Range;

use dns_wire::{Name, Record, Rtype, Soa};

use super::{Entry, NO_CUT, Packed, Stand, Zone, key};

/// Offsets into a zone have 32 bits.
const MAX_BYTES: usize = 2 << 30;
/// What leaves room for the rest of a DNS message.
const MAX_DATA: usize = 64_000;

/// Why records are not a zone.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
#[allow(missing_docs, reason = "each message explains its variant")]
pub enum ZoneError {
    #[error("there is no SOA record; a zone starts with one")]
    NoSoa,
    #[error("there are two different SOA records; keep one zone in each file")]
    TwoSoas,
    #[error("{0} lies outside the zone {1}; remove the record, or check $ORIGIN")]
    Outside(String, String),
    #[error("{0} has a CNAME record beside others; remove one or the other")]
    CnameBesideData(String),
    #[error("{0} records cannot be served")]
    Unsupported(Rtype),
    #[error("the data of the {0} record is malformed")]
    Malformed(Rtype),
    #[error("the zone takes more than 2 GiB; delegate parts of it")]
    TooLarge,
}

/// Collects the records of a [`Zone`], in any order.
#[derive(Debug)]
pub struct ZoneBuilder {
    apex: Name,
    apex_depth: usize,
    /// Each run of records that share a name.
    runs: Vec<Run>,
    keys: Vec<u8>,
    bytes: Vec<u8>,
}

#[derive(Debug)]
struct Run {
    hashed: bool,
    key: Range<u32>,
    owner: u32,
    records: Range<u32>,
}

fn slice<'a>(bytes: &'a [u8], range: &Range<u32>) -> &'a [u8] {
    &bytes[range.start as usize..range.end as usize]
}

impl ZoneBuilder {
    /// An empty zone at `apex`.
    pub fn new(apex: Name) -> Self {
        Self {
            apex_depth: apex.depth(),
            apex,
            runs: Vec::new(),
            keys: Vec::new(),
            bytes: Vec::new(),
        }
    }

    /// Adds a record. A repeated one counts once.
    pub fn push(&mut self, record: &Record<'_>) -> Result<(), ZoneError> {
        self.put(&record.owner, Packed { rtype: record.rtype, ttl: record.ttl, data: &record.data })
    }

    pub(crate) fn put(&mut self, owner: &Name, record: Packed<'_>) -> Result<(), ZoneError> {
        check(record)?;
        if self.bytes.len() > MAX_BYTES || self.keys.len() > MAX_BYTES {
            return Err(ZoneError::TooLarge);
        }
        if record.rtype == Rtype::SOA && *owner != self.apex {
            return Err(ZoneError::TwoSoas);
        }
        let hashed = record.covered() == Rtype::NSEC3;
        let continues = self.runs.last().is_some_and(|run| {
            run.hashed == hashed
                && slice(&self.bytes, &(run.owner..run.records.start)) == owner.as_bytes()
        });
        if !continues {
            if !owner.is_within(&self.apex) {
                return Err(ZoneError::Outside(owner.to_string(), self.apex.to_string()));
            }
            let (key_start, owner_start) = (self.keys.len() as u32, self.bytes.len() as u32);
            self.keys.extend_from_slice(&key::of(owner, self.apex_depth));
            self.bytes.extend_from_slice(owner.as_bytes());
            let (key, end) = (key_start..self.keys.len() as u32, self.bytes.len() as u32);
            self.runs.push(Run { hashed, key, owner: owner_start, records: end..end });
        }
        record.push(&mut self.bytes);
        self.runs.last_mut().expect("there is a run").records.end = self.bytes.len() as u32;
        Ok(())
    }

    /// The zone, if the records make one.
    pub fn finish(self) -> Result<Zone, ZoneError> {
        let Self { apex, apex_depth, mut runs, keys, bytes } = self;
        let order = |run: &Run| (run.hashed, slice(&keys, &run.key));
        runs.sort_by(|a, b| order(a).cmp(&order(b)));
        let mut zone = Zone {
            apex,
            apex_depth,
            entries: Vec::with_capacity(runs.len() + 1),
            names: 0,
            keys: Vec::with_capacity(keys.len()),
            leads: Vec::with_capacity(runs.len()),
            bytes: Vec::with_capacity(bytes.len() + runs.len()),
            signed: false,
            expiration: None,
            sealed: false,
        };
        let (mut records, mut cut) = (Vec::new(), None::<(u32, &[u8])>);
        for same_name in runs.chunk_by(|a, b| order(a) == order(b)) {
            let run = &same_name[0];
            let (key, owner) = (order(run).1, slice(&bytes, &(run.owner..run.records.start)));
            records.clear();
            records
                .extend(same_name.iter().flat_map(|run| Packed::all(slice(&bytes, &run.records))));
            tidy(&mut records, owner)?;
            cut = cut.filter(|(_, cut)| !run.hashed && key.starts_with(cut));
            if cut.is_none() && !key.is_empty() && records.iter().any(|r| r.rtype == Rtype::NS) {
                cut = Some((zone.entries.len() as u32, key));
            }
            zone.open_entry(cut.map_or(NO_CUT, |(index, _)| index));
            zone.names += usize::from(!run.hashed);
            zone.keys.extend_from_slice(key);
            zone.leads.push(key::lead(key));
            zone.bytes.push(owner.len() as u8);
            zone.bytes.extend_from_slice(owner);
            records.iter().for_each(|record| record.push(&mut zone.bytes));
        }
        zone.open_entry(NO_CUT);
        zone.entries.shrink_to_fit();
        zone.bytes.shrink_to_fit();
        let [soas, keys] = [Rtype::SOA, Rtype::DNSKEY].map(|rtype| {
            let top = zone.stands().take(1).flat_map(|stand| stand.records());
            top.filter(|record| record.rtype == rtype).count()
        });
        zone.signed = keys > 0;
        zone.expiration =
            zone.stands().flat_map(Stand::records).filter_map(Packed::expiration).min();
        match soas {
            0 => Err(ZoneError::NoSoa),
            1 => Ok(zone),
            _ => Err(ZoneError::TwoSoas),
        }
    }
}

impl Zone {
    fn open_entry(&mut self, cut: u32) {
        self.entries.push(Entry {
            key: self.keys.len() as u32,
            bytes: self.bytes.len() as u32,
            cut,
        });
    }
}

/// Refuses what the responder would get wrong. A transfer or `\#` can bring any bytes.
fn check(Packed { rtype, data, .. }: Packed<'_>) -> Result<(), ZoneError> {
    let sound = match rtype {
        Rtype::DNAME | Rtype::OPT | Rtype(0 | 128..=255) => {
            return Err(ZoneError::Unsupported(rtype));
        }
        Rtype::A => data.len() == 4,
        Rtype::AAAA => data.len() == 16,
        Rtype::NS | Rtype::CNAME => Name::split_from(data).is_some_and(|(_, rest)| rest.is_empty()),
        Rtype::SOA => Soa::parse(data).is_some(),
        _ => data.len() <= MAX_DATA,
    };
    sound.then_some(()).ok_or(ZoneError::Malformed(rtype))
}

/// Sorts the records of one name, and gives each set one TTL (RFC 2181 section 5.2).
fn tidy(records: &mut Vec<Packed<'_>>, owner: &[u8]) -> Result<(), ZoneError> {
    records.sort_by_key(|record| record.rank());
    records.dedup_by(|a, b| a.rank() == b.rank());
    for set in records.chunk_by_mut(|a, b| a.rtype == b.rtype && a.covered() == b.covered()) {
        let ttl = set.iter().map(|record| record.ttl).min().unwrap_or(0);
        set.iter_mut().for_each(|record| record.ttl = ttl);
    }
    let data = records.iter().filter(|record| ![Rtype::RRSIG, Rtype::NSEC].contains(&record.rtype));
    if data.clone().any(|record| record.rtype == Rtype::CNAME) && data.count() > 1 {
        let name = Name::split_from(owner).map(|(name, _)| name.to_string());
        return Err(ZoneError::CnameBesideData(name.unwrap_or_default()));
    }
    Ok(())
}
