//! The records about keys that one server has at the top of one zone.

use dns_wire::dnssec::{PublicKey, Rrsig};
use dns_wire::{Name, Record, Rtype};

/// The most records and signatures of one RRset that are read. It bounds the cost of checking.
const MAX_RECORDS: usize = 16;

/// One RRset with its signatures.
#[derive(Clone, Debug)]
pub struct Rrset {
    zone: Name,
    rtype: Rtype,
    data: Vec<Vec<u8>>,
    signatures: Vec<Vec<u8>>,
}

/// What one replica says about a zone's keys.
#[derive(Clone, Debug)]
pub struct Apex {
    /// The keys in use.
    pub dnskey: Rrset,
    /// The DS records that the zone asks its parent for.
    pub cds: Rrset,
    /// The keys for which the zone asks its parent for DS records.
    pub cdnskey: Rrset,
}

impl Rrset {
    /// The RRset of `rtype` at `zone`, out of the records of an answer.
    pub fn new(zone: &Name, rtype: Rtype, records: &[Record<'_>]) -> Self {
        let data_of = |wanted: Rtype| -> Vec<Vec<u8>> {
            records
                .iter()
                .filter(|record| record.owner == *zone && record.covered_type() == rtype)
                .filter(|record| record.rtype == wanted)
                .take(MAX_RECORDS)
                .map(|record| record.data.to_vec())
                .collect()
        };
        Self { zone: zone.clone(), rtype, data: data_of(rtype), signatures: data_of(Rtype::RRSIG) }
    }

    /// The zone at whose apex the RRset stands.
    pub fn zone(&self) -> &Name {
        &self.zone
    }

    /// The data of each record.
    pub fn data(&self) -> impl Iterator<Item = &[u8]> {
        self.data.iter().map(Vec::as_slice)
    }

    /// Whether there is no such RRset.
    pub fn is_empty(&self) -> bool {
        self.data.is_empty()
    }

    /// The records as zone keys, without the revoked ones.
    pub fn keys(&self) -> impl Iterator<Item = PublicKey> {
        self.data().filter_map(PublicKey::parse)
    }

    /// The latest inception among the signatures by `key` that are valid at `now`.
    ///
    /// Key tags are not compared, since a key's tag changes when it is revoked.
    pub fn signed_by(&self, key: &PublicKey, now: u32) -> Option<u32> {
        let verifies = |rrsig: &Rrsig<'_>| {
            let mut signed = Vec::new();
            rrsig.signed_data(&self.zone, self.data(), &mut signed);
            key.verifies(&signed, rrsig.signature)
        };
        self.signatures
            .iter()
            .filter_map(|data| Rrsig::parse(data))
            .filter(|rrsig| rrsig.covered == self.rtype && rrsig.signer == self.zone)
            .filter(|rrsig| usize::from(rrsig.labels) == self.zone.depth())
            .filter(|rrsig| rrsig.algorithm == key.algorithm() && rrsig.validity.contains(now))
            .filter(verifies)
            .map(|rrsig| rrsig.validity.inception)
            .max()
    }
}
