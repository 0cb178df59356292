//! The version of a zone that secondaries were given last.

use std::collections::BTreeMap;
use std::sync::Arc;

use dns_wire::{Name, Record, Rtype, Soa};

use crate::packed::Packed;
use crate::zone::{Zone, ZoneBuilder, ZoneError};

/// A whole zone, and the names that patches have changed since.
pub(super) struct Version {
    base: Arc<Zone>,
    /// The packed records of each changed name. One that has gone has none.
    patched: BTreeMap<Name, Vec<u8>>,
}

impl Version {
    pub(super) fn new(base: Arc<Zone>) -> Self {
        Self { base, patched: BTreeMap::new() }
    }

    /// The packed records at `name`.
    pub(super) fn records(&self, name: &Name) -> &[u8] {
        match self.patched.get(name) {
            Some(records) => records,
            None => self.base.table().get(name).map_or(&[], |entry| entry.packed),
        }
    }

    pub(super) fn soa_record(&self) -> Record<'static> {
        let apex = self.base.apex();
        let soa = Packed::all(self.records(apex)).find(|record| record.rtype == Rtype::SOA);
        soa.expect("an apex has its SOA record").at(apex.clone()).into_owned()
    }

    pub(super) fn serial(&self) -> u32 {
        Soa::parse(&self.soa_record().data).expect("it has been checked or derived").serial
    }

    /// About how many bytes the whole zone takes.
    pub(super) fn size(&self) -> usize {
        self.base.table().as_bytes().len()
    }

    pub(super) fn set(&mut self, name: Name, records: Vec<u8>) {
        // Hosts that come and go would otherwise fill the map.
        if records.is_empty() && self.base.table().get(&name).is_none() {
            self.patched.remove(&name);
        } else {
            self.patched.insert(name, records);
        }
    }

    /// The whole zone, with its patches.
    pub(super) fn into_zone(self) -> Result<Arc<Zone>, ZoneError> {
        if self.patched.is_empty() {
            return Ok(self.base);
        }
        let mut builder = ZoneBuilder::new(self.base.apex().clone());
        for record in self.base.records().filter(|record| !self.patched.contains_key(&record.owner))
        {
            builder.push(&record)?;
        }
        for (name, records) in &self.patched {
            for record in Packed::all(records) {
                builder.put(name, record)?;
            }
        }
        let is_signed = self.base.is_signed_by_us();
        if is_signed { builder.finish_signed() } else { builder.finish() }.map(Arc::new)
    }
}
