//! Finding names in a stored zone. One binary search gives a name's neighbours, and they tell
//! whether it exists, lies below a cut or matches a wildcard.

use dns_wire::dnssec::Nsec3Params;
use dns_wire::{Name, Rtype};

use super::key::{self, Key};
use super::table::Table;
use crate::view::{Denial, Found, Proof, ZoneView};

/// How many records of another NSEC3 chain are passed over in search of a proof.
const MAX_FOREIGN_HASHES: usize = 256;
/// How many names after a cut are looked at for its glue, before a search is made.
const NEAR_GLUE: usize = 4;

/// A [`Zone`](crate::Zone), as the responder reads it.
pub struct StoredZone<'a>(&'a Table);

impl<'a> StoredZone<'a> {
    pub(super) fn new(table: &'a Table) -> Self {
        Self(table)
    }

    /// Whether the name of `key` exists, and inside that its index if it has records. `before` is
    /// the last name at or before it.
    fn existing(&self, key: &[u8], before: usize) -> Option<Option<usize>> {
        if self.0.key(before) == key {
            return Some(Some(before));
        }
        let next = before + 1;
        (next < self.0.real_names() && self.0.key(next).starts_with(key)).then_some(None)
    }

    /// The parameters of the NSEC3 chain in use. A signer names a chain in NSEC3PARAM once it is
    /// whole, and until then keeps the old one (RFC 5155 section 10).
    fn nsec3_params(&self) -> Option<Nsec3Params<'a>> {
        let table = self.0;
        if table.real_names() == table.len() {
            return None;
        }
        let at_apex = || table.entry(0).records();
        let named = at_apex()
            .find(|record| record.rtype == Rtype::NSEC3PARAM && record.data.get(1) == Some(&0));
        let has_nsec = || at_apex().any(|record| record.rtype == Rtype::NSEC);
        let first = || table.entry(table.real_names()).records().next().filter(|_| !has_nsec());
        Nsec3Params::parse(named.or_else(first)?.data)
    }

    fn nsec_proof(&self, name: &Name) -> Proof<usize> {
        let key = self.0.key_of(name);
        let before = self.0.at_or_before(&key);
        Proof { place: self.0.cut(before).unwrap_or(before), matches: self.0.key(before) == &*key }
    }

    fn nsec3_proof(&self, name: &Name) -> Option<Proof<usize>> {
        let table = self.0;
        let params = self.nsec3_params()?;
        let key = table.key_of(&params.owner(name, table.apex())?);
        let hashes = table.real_names()..table.len();
        let after = table.after(&key, hashes.clone());
        let backwards = (after..hashes.end).chain(hashes.start..after).rev();
        let is_in_chain = |&index: &usize| {
            table.entry(index).records().any(|record| {
                record.rtype == Rtype::NSEC3 && Nsec3Params::parse(record.data) == Some(params)
            })
        };
        let place = backwards.take(MAX_FOREIGN_HASHES).find(is_in_chain)?;
        Some(Proof { place, matches: table.key(place) == &*key })
    }
}

impl ZoneView for StoredZone<'_> {
    type Place = usize;

    fn apex(&self) -> usize {
        0
    }

    #[inline]
    fn apex_depth(&self) -> usize {
        self.0.apex().depth()
    }

    fn denial(&self) -> Option<Denial> {
        let kind = || if self.nsec3_params().is_some() { Denial::Nsec3 } else { Denial::Nsec };
        self.0.has_keys().then(kind)
    }

    fn find(&self, name: &Name) -> Found<usize> {
        let table = self.0;
        let key = table.key_of(name);
        let before = table.at_or_before(&key);
        if let Some(cut) = table.cut(before).filter(|&cut| key.starts_with(table.key(cut))) {
            return Found::Cut(cut, self.apex_depth() + key::depth(table.key(cut)));
        }
        if let Some(place) = self.existing(&key, before) {
            return Found::Exists(place);
        }
        let neighbours = before..table.real_names().min(before + 2);
        let shared = neighbours.map(|index| key::common(&key, table.key(index)));
        let mut wildcard = Key::from_slice(shared.max_by_key(|key| key.len()).unwrap_or_default());
        let encloser = self.apex_depth() + key::depth(&wildcard);
        wildcard.extend_from_slice(b"*\0");
        let near =
            if table.key(before) == &*wildcard { before } else { table.at_or_before(&wildcard) };
        let previous = Some(table.cut(before).unwrap_or(before));
        Found::Missing { encloser, wildcard: self.existing(&wildcard, near), previous }
    }

    fn host(&self, name: &Name, named_at: usize) -> Option<usize> {
        let mut next = (named_at + 1..self.0.real_names()).take(NEAR_GLUE);
        let near = next.find(|&index| self.0.entry(index).owner == name.as_bytes());
        near.or_else(|| Some(self.0.get(name)?.index))
    }

    fn proof(&self, name: &Name) -> Option<Proof<usize>> {
        match self.denial()? {
            Denial::Nsec => Some(self.nsec_proof(name)),
            Denial::Nsec3 => self.nsec3_proof(name),
        }
    }

    fn read(&mut self, place: usize, _: Rtype, _: bool) -> (&[u8], &[u8]) {
        let entry = self.0.entry(place);
        (entry.owner, entry.packed)
    }
}
