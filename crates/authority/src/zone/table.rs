//! The names of a zone and their records, sorted, in flat arrays.

use std::ops::Range;

use dns_wire::{Name, Rtype};

use super::key;
use crate::packed::Packed;

const NO_CUT: u32 = u32::MAX;

/// The real names of a zone in canonical order, and after them the owners of its NSEC3 records.
#[derive(Clone, Debug)]
pub(crate) struct Table {
    apex: Name,
    /// One for each name, and one more that marks the ends of `keys` and `bytes`.
    offsets: Vec<Offsets>,
    /// How many of the names are real ones.
    real_names: usize,
    keys: Vec<u8>,
    /// The start of each key. A search reads little else, and so waits less for memory.
    leads: Vec<u128>,
    /// For each name: its length, the name, and its [`Packed`] records.
    bytes: Vec<u8>,
    has_keys: bool,
}

#[derive(Clone, Copy, Debug)]
struct Offsets {
    key: u32,
    bytes: u32,
    /// The index of the highest zone cut at or above the name.
    cut: u32,
}

/// One name of a zone, with its records.
#[derive(Clone, Copy)]
pub(crate) struct Entry<'a> {
    pub(crate) index: usize,
    pub(crate) owner: &'a [u8],
    pub(crate) packed: &'a [u8],
}

impl<'a> Entry<'a> {
    pub(crate) fn name(self) -> Name {
        Name::split_from(self.owner).expect("it was written from a name").0
    }

    pub(crate) fn records(self) -> impl Iterator<Item = Packed<'a>> + Clone {
        Packed::all(self.packed)
    }
}

/// What names are sorted by: whether they own NSEC3 records, and then their keys.
pub(crate) type Order<'a> = (bool, &'a [u8]);

impl Table {
    /// An empty table with room for `names`, whose keys and records take so many bytes.
    pub(super) fn with_capacity(apex: Name, names: usize, keys: usize, records: usize) -> Self {
        let mut offsets = Vec::with_capacity(names + 1);
        offsets.push(Offsets { key: 0, bytes: 0, cut: NO_CUT });
        Self {
            apex,
            offsets,
            real_names: 0,
            keys: Vec::with_capacity(keys),
            leads: Vec::with_capacity(names),
            bytes: Vec::with_capacity(records + names),
            has_keys: false,
        }
    }

    /// Appends a name that sorts after all others, with its sorted records.
    pub(super) fn push(&mut self, (hashed, key): Order<'_>, owner: &[u8], records: &[Packed<'_>]) {
        let index = self.len();
        let has = |rtype| records.iter().any(|record| record.rtype == rtype);
        let last_cut = index.checked_sub(1).and_then(|last| self.cut(last));
        let above = last_cut.filter(|&cut| !hashed && key.starts_with(self.key(cut)));
        let cut = above.or((!key.is_empty() && has(Rtype::NS)).then_some(index));
        self.offsets[index].cut = cut.map_or(NO_CUT, |cut| cut as u32);
        self.has_keys |= index == 0 && has(Rtype::DNSKEY);
        self.real_names += usize::from(!hashed);
        self.keys.extend_from_slice(key);
        self.leads.push(key::lead(key));
        self.bytes.push(owner.len() as u8);
        self.bytes.extend_from_slice(owner);
        for record in records {
            record.push(&mut self.bytes);
        }
        self.offsets.push(Offsets {
            key: self.keys.len() as u32,
            bytes: self.bytes.len() as u32,
            cut: NO_CUT,
        });
    }

    pub(super) fn shrink_to_fit(&mut self) {
        self.offsets.shrink_to_fit();
        self.bytes.shrink_to_fit();
    }

    /// Overwrites the data of the SOA record with as many other bytes.
    pub(super) fn overwrite_soa(&mut self, data: &[u8]) {
        let start = 1 + self.apex.as_bytes().len() + Packed::HEADER;
        self.bytes[start..][..data.len()].copy_from_slice(data);
    }

    pub(super) fn apex(&self) -> &Name {
        &self.apex
    }

    pub(super) fn has_keys(&self) -> bool {
        self.has_keys
    }

    /// Every name and record, in a form that is equal for equal zones.
    pub(crate) fn as_bytes(&self) -> &[u8] {
        &self.bytes
    }

    pub(super) fn len(&self) -> usize {
        self.offsets.len() - 1
    }

    pub(super) fn real_names(&self) -> usize {
        self.real_names
    }

    pub(crate) fn entry(&self, index: usize) -> Entry<'_> {
        let [start, end] = [index, index + 1].map(|at| self.offsets[at].bytes as usize);
        let (owner, packed) = self.bytes[start + 1..end].split_at(self.bytes[start].into());
        Entry { index, owner, packed }
    }

    pub(crate) fn entries(&self) -> impl Iterator<Item = Entry<'_>> {
        (0..self.len()).map(|index| self.entry(index))
    }

    /// The index of the highest cut at or above the name at `index`.
    pub(crate) fn cut(&self, index: usize) -> Option<usize> {
        Some(self.offsets[index].cut).filter(|&cut| cut != NO_CUT).map(|cut| cut as usize)
    }

    pub(crate) fn order(&self, index: usize) -> Order<'_> {
        (index >= self.real_names, self.key(index))
    }

    pub(super) fn key(&self, index: usize) -> &[u8] {
        &self.keys[self.offsets[index].key as usize..self.offsets[index + 1].key as usize]
    }

    pub(super) fn key_of(&self, name: &Name) -> key::Key {
        key::of(name, self.apex.depth())
    }

    /// The first index in `range` whose key is past `key`.
    pub(super) fn after(&self, key: &[u8], range: Range<usize>) -> usize {
        let Range { start: mut low, end: mut high } = range;
        let lead = key::lead(key);
        while low < high {
            let middle = low + (high - low) / 2;
            let order = self.leads[middle].cmp(&lead).then_with(|| self.key(middle).cmp(key));
            if order.is_le() { low = middle + 1 } else { high = middle }
        }
        low
    }

    /// The last real name at or before `key`. The apex is before all.
    pub(super) fn at_or_before(&self, key: &[u8]) -> usize {
        self.after(key, 1..self.real_names) - 1
    }

    /// The records at exactly `name`, even below a cut.
    pub(crate) fn get(&self, name: &Name) -> Option<Entry<'_>> {
        if !name.is_within(&self.apex) {
            return None;
        }
        let key = self.key_of(name);
        let index = self.at_or_before(&key);
        (self.key(index) == &*key).then(|| self.entry(index))
    }
}
