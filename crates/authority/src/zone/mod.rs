//! A stored zone: `file` reads its records, `sorter` checks and orders them, `table` holds them,
//! and `search` finds them for the responder.

mod error;
mod file;
mod key;
mod search;
mod sorter;
mod table;

use std::io;
use std::path::Path;

use dns_wire::dnssec::Validity;
use dns_wire::{Name, Record, Soa, text};
use eid_tree::{Holdings, Node, PrefixMap, Site};

pub use self::error::ZoneError;
pub use self::search::StoredZone;
use self::sorter::Sorter;
pub(crate) use self::table::{Entry, Table};
use crate::error::Error;
use crate::packed::Packed;

/// The records of one zone, in canonical order and wire form.
#[derive(Clone, Debug)]
pub struct Zone {
    table: Table,
    /// When all of its signatures hold, if it has any.
    validity: Option<Validity>,
    /// A [`Signer`](crate::Signer) made the signatures, and nothing has changed since.
    signed_by_us: bool,
}

impl PartialEq for Zone {
    fn eq(&self, other: &Self) -> bool {
        self.table.as_bytes() == other.table.as_bytes()
    }
}

impl Eq for Zone {}

impl Zone {
    fn new(table: Table, signed_by_us: bool) -> Self {
        let signatures = table.entries().flat_map(Entry::records).filter_map(Packed::validity);
        let validity = signatures.reduce(|a, b| Validity {
            inception: Soa::newest(a.inception, b.inception),
            expiration: a.expiration.min(b.expiration),
        });
        Self { table, validity, signed_by_us }
    }

    /// Reads a zone file. Without `$ORIGIN`, relative names stand under the file's own name,
    /// as in `0.c.ip4.iid0.lisp.internal.zone`, if that lies within `origin`, or else under `origin`.
    pub fn read(path: impl AsRef<Path>, origin: &Name) -> Result<Self, Error> {
        let content = file::read(path.as_ref(), origin)?;
        Ok(Self::new(content.table, content.digest_fits))
    }

    /// The zone that a file was meant to hold, which [`read`](Self::read) has refused.
    #[doc(hidden)]
    pub fn intended_apex(path: &Path, origin: &Name) -> Option<Name> {
        file::intended_apex(path, origin)
    }

    /// Writes out the zone at `apex` that follows from prefixes, unsigned.
    #[doc(hidden)]
    pub fn derive<S: Site>(
        holdings: &Holdings,
        sites: &PrefixMap<S>,
        apex: Node,
        serial: u32,
    ) -> Result<Self, ZoneError> {
        let mut builder = ZoneBuilder::new(holdings.origin().name(apex));
        let mut result = Ok(());
        holdings.zone(sites, apex).for_each_record(serial, |record| {
            if result.is_ok() {
                result = builder.push(&record);
            }
        });
        result.and_then(|()| builder.finish())
    }

    /// The zone as a file that any DNS server reads.
    pub fn to_text(&self) -> String {
        let mut bytes = Vec::new();
        self.write_text(&mut bytes).expect("memory takes any bytes");
        String::from_utf8(bytes).expect("it was written from strings")
    }

    /// Writes what [`to_text`](Self::to_text) gives, line by line.
    #[doc(hidden)]
    pub fn write_text(&self, out: &mut impl io::Write) -> io::Result<()> {
        writeln!(out, "$ORIGIN {}", self.apex())?;
        let mut line = String::new();
        for record in self.records() {
            line.clear();
            text::write_record(&record, Some(self.apex()), &mut line);
            out.write_all(line.as_bytes())?;
        }
        if self.signed_by_us {
            out.write_all(file::digest_line(&self.table).as_bytes())?;
        }
        Ok(())
    }

    /// The name at the top.
    pub fn apex(&self) -> &Name {
        self.table.apex()
    }

    /// The SOA record's data.
    pub fn soa(&self) -> Soa {
        Soa::parse(&self.soa_record().data).expect("the builder has checked it")
    }

    /// The SOA record.
    #[doc(hidden)]
    pub fn soa_record(&self) -> Record<'_> {
        let soa = self.table.entry(0).records().next().expect("the builder has checked it");
        soa.at(self.apex().clone())
    }

    /// The zone's version.
    pub fn serial(&self) -> u32 {
        self.soa().serial
    }

    /// Changes the serial. A signed zone must then be signed again.
    pub fn set_serial(&mut self, serial: u32) {
        self.set_soa(&Soa { serial, ..self.soa() });
    }

    /// Has secondaries give the zone up within `seconds` of losing its primary. If that changes
    /// the SOA record, a signed zone must be signed again.
    #[doc(hidden)]
    pub fn limit_expire(&mut self, seconds: u32) {
        let limited = self.soa().expiring_within(seconds);
        if limited != self.soa() {
            self.set_soa(&limited);
        }
    }

    /// `soa` must have the names of the one that it replaces.
    fn set_soa(&mut self, soa: &Soa) {
        self.table.overwrite_soa(&soa.to_data());
        self.signed_by_us = false;
    }

    /// Every record, the SOA first.
    pub fn records(&self) -> impl Iterator<Item = Record<'_>> {
        self.table.entries().flat_map(|entry| {
            let owner = entry.name();
            entry.records().map(move |record| record.at(owner.clone()))
        })
    }

    /// Whether the zones are the same but for their serials and what signing adds.
    pub fn same_content(&self, other: &Self) -> bool {
        let soa = |zone: &Self| (Soa { serial: 0, ..zone.soa() }, zone.soa_record().ttl);
        soa(self) == soa(other) && self.content().eq(other.content())
    }

    /// Each record with its owner, but for the SOA record and what signing adds.
    fn content(&self) -> impl Iterator<Item = (&[u8], Packed<'_>)> {
        let entries = self.table.entries();
        let all =
            entries.flat_map(|entry| entry.records().map(move |record| (entry.owner, record)));
        all.skip(1).filter(|(_, record)| !record.is_from_signing())
    }

    /// Whether the zone has keys.
    pub fn is_signed(&self) -> bool {
        self.table.has_keys()
    }

    /// Whether a [`Signer`](crate::Signer) made the signatures, and nothing has changed since.
    #[doc(hidden)]
    pub fn is_signed_by_us(&self) -> bool {
        self.signed_by_us
    }

    /// When the first signature expires, in seconds since 1970.
    pub fn expiration(&self) -> Option<u32> {
        self.validity.map(|validity| validity.expiration)
    }

    /// When all of the signatures hold, if there are any.
    #[doc(hidden)]
    pub fn validity(&self) -> Option<Validity> {
        self.validity
    }

    /// The zone as the responder reads it.
    #[doc(hidden)]
    #[inline]
    pub fn view(&self) -> StoredZone<'_> {
        StoredZone::new(&self.table)
    }

    pub(crate) fn table(&self) -> &Table {
        &self.table
    }
}

/// Collects the records of a [`Zone`], in any order.
#[derive(Debug)]
pub struct ZoneBuilder(Sorter);

impl ZoneBuilder {
    /// An empty zone at `apex`.
    pub fn new(apex: Name) -> Self {
        Self(Sorter::new(apex))
    }

    /// Adds a record. A repeated one counts once.
    pub fn push(&mut self, record: &Record<'_>) -> Result<(), ZoneError> {
        self.put(&record.owner, Packed::of(record))
    }

    pub(crate) fn put(&mut self, owner: &Name, record: Packed<'_>) -> Result<(), ZoneError> {
        self.0.put(owner, record)
    }

    /// The zone, if the records make one.
    pub fn finish(self) -> Result<Zone, ZoneError> {
        Ok(Zone::new(self.0.finish()?, false))
    }

    /// Like [`finish`](Self::finish), for records that a [`Signer`](crate::Signer) has signed.
    pub(crate) fn finish_signed(self) -> Result<Zone, ZoneError> {
        Ok(Zone::new(self.0.finish()?, true))
    }
}
