//! Finding names in a [`Zone`]. One binary search gives a name's neighbours, and they tell the rest.

use std::ops::Range;

use dns_wire::dnssec::Nsec3Params;
use dns_wire::{Name, Rtype};

use super::key::{self, Key};
use super::{Stand, Zone};
use crate::authority::{Authority, Denial, Found};

/// How many records of another chain are passed over in search of a proof.
const MAX_FOREIGN_HASHES: usize = 256;

impl Zone {
    /// The first entry in `range` whose key is past `key`.
    fn after(&self, key: &[u8], range: Range<usize>) -> usize {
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
    fn at_or_before(&self, key: &[u8]) -> usize {
        self.after(key, 1..self.names) - 1
    }

    /// The name that has `key` if it exists, and inside that its entry if it has records.
    fn existing(&self, key: &[u8], before: usize) -> Option<Option<usize>> {
        if self.key(before) == key {
            return Some(Some(before));
        }
        (before + 1 < self.names && self.key(before + 1).starts_with(key)).then_some(None)
    }

    /// The records at exactly `name`, even below a cut.
    pub(crate) fn get(&self, name: &Name) -> Option<Stand<'_>> {
        let key = key::of(Some(name).filter(|name| name.is_within(&self.apex))?, self.apex_depth);
        self.existing(&key, self.at_or_before(&key))?.map(|index| self.stand(index))
    }

    /// The parameters of the NSEC3 chain in use. A signer names a chain once it is whole, and
    /// until then keeps the old one (RFC 5155 section 10).
    fn hashing(&self) -> Option<Nsec3Params<'_>> {
        let first = Some(self.names).filter(|&first| first + 1 < self.entries.len())?;
        let top = || self.stand(0).records();
        let named = top().find(|it| it.rtype == Rtype::NSEC3PARAM && it.data.get(1) == Some(&0));
        let has_nsec = || top().any(|record| record.rtype == Rtype::NSEC);
        let only = || self.stand(first).records().next().filter(|_| !has_nsec());
        Nsec3Params::parse(named.or_else(only)?.data)
    }
}

impl Authority for &Zone {
    type Place = usize;

    fn apex(&self) -> (usize, usize) {
        (0, self.apex_depth)
    }

    fn denial(&self) -> Option<Denial> {
        let hashed = self.hashing().is_some();
        self.signed.then_some(if hashed { Denial::Nsec3 } else { Denial::Nsec })
    }

    fn find(&self, name: &Name) -> Found<usize> {
        let key = key::of(name, self.apex_depth);
        let before = self.at_or_before(&key);
        if let Some(cut) = self.cut(before).filter(|&cut| key.starts_with(self.key(cut))) {
            return Found::Cut(cut, self.apex_depth + key::depth(self.key(cut)));
        }
        if let Some(place) = self.existing(&key, before) {
            return Found::Exists(place);
        }
        let neighbours = before..self.names.min(before + 2);
        let shared = neighbours.map(|index| key::common(&key, self.key(index)));
        let mut wildcard = Key::from_slice(shared.max_by_key(|key| key.len()).unwrap_or_default());
        let encloser = self.apex_depth + key::depth(&wildcard);
        wildcard.extend_from_slice(b"*\0");
        let near =
            if self.key(before) == &*wildcard { before } else { self.at_or_before(&wildcard) };
        let previous = Some(self.cut(before).unwrap_or(before));
        Found::Missing { encloser, wildcard: self.existing(&wildcard, near), previous }
    }

    fn host(&self, name: &Name, named_at: usize) -> Option<usize> {
        // A cut's glue usually comes right after it.
        let mut next = (named_at + 1..self.names).take(4);
        let near = next.find(|&index| self.stand(index).owner == name.as_bytes());
        near.or_else(|| Some(self.get(name)?.index))
    }

    fn spanning(&self, name: &Name) -> Option<(usize, bool)> {
        if self.denial()? == Denial::Nsec {
            let key = key::of(name, self.apex_depth);
            let before = self.at_or_before(&key);
            return Some((self.cut(before).unwrap_or(before), self.key(before) == &*key));
        }
        let hashing = self.hashing()?;
        let key = key::of(&hashing.owner(name, &self.apex)?, self.apex_depth);
        let hashes = self.names..self.entries.len() - 1;
        let after = self.after(&key, hashes.clone());
        let backwards = (after..hashes.end).chain(hashes.start..after).rev();
        let is_in_chain = |&index: &usize| {
            let links = self.stand(index).records().filter(|it| it.rtype == Rtype::NSEC3);
            links.filter_map(|it| Nsec3Params::parse(it.data)).any(|it| it == hashing)
        };
        let before = backwards.take(MAX_FOREIGN_HASHES).find(is_in_chain)?;
        Some((before, self.key(before) == &*key))
    }

    fn read(&mut self, place: usize, _: Rtype, _: bool) -> (&[u8], &[u8]) {
        let stand = self.stand(place);
        (stand.owner, stand.packed)
    }
}
