//! A zone that does not change, in four flat arrays.

mod builder;
mod file;
mod key;
mod lookup;
mod packed;

use dns_wire::{Name, Record, Rtype, Soa};

pub use builder::{ZoneBuilder, ZoneError};
pub use file::files_in;
pub(crate) use packed::Packed;

const NO_CUT: u32 = u32::MAX;

/// The records of one zone, in canonical order and wire form.
#[derive(Clone, Debug)]
pub struct Zone {
    apex: Name,
    apex_depth: usize,
    /// One for each name, and one more that marks the ends of `keys` and `bytes`.
    entries: Vec<Entry>,
    /// How many entries are real names. Those after them hold NSEC3 records.
    names: usize,
    keys: Vec<u8>,
    /// The start of each key. A search reads little else, and so waits less for memory.
    leads: Vec<u128>,
    /// For each entry: the length of its name, the name, and its [`Packed`] records.
    bytes: Vec<u8>,
    signed: bool,
    expiration: Option<u32>,
    /// A [`Signer`](crate::Signer) made the signatures, and nothing has changed since.
    pub(crate) sealed: bool,
}

impl PartialEq for Zone {
    fn eq(&self, other: &Self) -> bool {
        self.bytes == other.bytes
    }
}

impl Eq for Zone {}

#[derive(Clone, Copy, Debug)]
struct Entry {
    key: u32,
    bytes: u32,
    /// The entry of the highest zone cut at or above this name.
    cut: u32,
}

/// One name of a zone, with its records.
#[derive(Clone, Copy)]
pub(crate) struct Stand<'a> {
    pub(crate) index: usize,
    pub(crate) owner: &'a [u8],
    pub(crate) packed: &'a [u8],
}

impl<'a> Stand<'a> {
    pub(crate) fn name(self) -> Name {
        Name::split_from(self.owner).expect("it was written from a name").0
    }

    pub(crate) fn records(self) -> impl Iterator<Item = Packed<'a>> + Clone {
        Packed::all(self.packed)
    }
}

impl Zone {
    /// The name at the top.
    pub fn apex(&self) -> &Name {
        &self.apex
    }

    /// The SOA record's data.
    pub fn soa(&self) -> Soa {
        Soa::parse(&self.soa_record().data).expect("the builder has checked it")
    }

    /// The zone's version.
    pub fn serial(&self) -> u32 {
        self.soa().serial
    }

    /// Changes the serial. A signed zone must then be signed again.
    pub fn set_serial(&mut self, serial: u32) {
        let end = 1 + self.apex.as_bytes().len() + 8 + self.soa_record().data.len();
        self.bytes[end - 20..end - 16].copy_from_slice(&serial.to_be_bytes());
        self.sealed = false;
    }

    /// Every record, the SOA first.
    pub fn records(&self) -> impl Iterator<Item = Record<'_>> {
        self.stands().flat_map(|stand| {
            let owner = stand.name();
            stand.records().map(move |r| Record::new(owner.clone(), r.rtype, r.ttl, r.data))
        })
    }

    /// Whether the zones are the same but for their serials and what signing adds.
    pub fn same_content(&self, other: &Self) -> bool {
        fn content(zone: &Zone) -> impl Iterator<Item = (&[u8], Packed<'_>)> {
            let all =
                zone.stands().flat_map(|stand| stand.records().map(move |r| (stand.owner, r)));
            all.skip(1).filter(|(_, record)| !is_from_signing(record.rtype))
        }
        let soa = |zone: &Self| (Soa { serial: 0, ..zone.soa() }, zone.soa_record().ttl);
        soa(self) == soa(other) && content(self).eq(content(other))
    }

    /// Whether the zone has keys.
    pub fn is_signed(&self) -> bool {
        self.signed
    }

    /// When the first signature expires, in seconds since 1970.
    pub fn expiration(&self) -> Option<u32> {
        self.expiration
    }

    #[doc(hidden)]
    pub fn soa_record(&self) -> Record<'_> {
        let soa = self.stand(0).records().next().expect("the builder has checked it");
        Record::new(self.apex.clone(), soa.rtype, soa.ttl, soa.data)
    }

    /// How many bytes the records take, and so about the size of a transfer.
    pub(crate) fn size(&self) -> usize {
        self.bytes.len()
    }

    pub(crate) fn stand(&self, index: usize) -> Stand<'_> {
        let [start, end] = [index, index + 1].map(|at| self.entries[at].bytes as usize);
        let (owner, packed) = self.bytes[start + 1..end].split_at(self.bytes[start].into());
        Stand { index, owner, packed }
    }

    pub(crate) fn stands(&self) -> impl Iterator<Item = Stand<'_>> {
        (0..self.entries.len() - 1).map(|index| self.stand(index))
    }

    /// The entry of the highest cut at or above entry `index`.
    pub(crate) fn cut(&self, index: usize) -> Option<usize> {
        Some(self.entries[index].cut).filter(|&cut| cut != NO_CUT).map(|cut| cut as usize)
    }

    /// What entries are sorted by.
    pub(crate) fn order(&self, index: usize) -> (bool, &[u8]) {
        (index >= self.names, self.key(index))
    }

    fn key(&self, index: usize) -> &[u8] {
        &self.keys[self.entries[index].key as usize..self.entries[index + 1].key as usize]
    }
}

/// Whether records of `rtype` are a signer's to write.
pub(crate) fn is_from_signing(rtype: Rtype) -> bool {
    [Rtype::RRSIG, Rtype::NSEC, Rtype::DNSKEY, Rtype::NSEC3, Rtype::NSEC3PARAM].contains(&rtype)
}
