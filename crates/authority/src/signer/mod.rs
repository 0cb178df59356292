//! Signing with a node's own keys (RFC 4035 section 2).

mod keys;

use std::path::Path;

use dns_wire::dnssec::{Nsec, PublicKey, Rrsig, SigningKey, Validity};
use dns_wire::{Name, Rtype, Soa};
use rayon::prelude::*;
use smallvec::SmallVec;

use self::keys::Keys;
use crate::error::Error;
use crate::packed::Packed;
use crate::zone::{Entry, Zone, ZoneBuilder, ZoneError};

/// A signature holds from this long before it is made, for validators whose clocks are behind.
const CLOCK_SKEW: u32 = 3600;
/// How many names are signed side by side before their records are put away.
const BATCH: usize = 8192;

/// A node's keys. Each of them signs every record set, so a rollover only adds and removes keys.
#[derive(Debug)]
pub struct Signer {
    keys: Keys,
    lifetime: u32,
}

impl Signer {
    /// How many seconds the signatures of a zone file hold by default: 30 days.
    pub const LIFETIME: u32 = 30 * 86_400;

    /// A signer whose signatures hold for `lifetime` seconds, between 8 seconds and ten years.
    pub fn new(keys: Vec<SigningKey>, lifetime: u32) -> Self {
        Self::with_keys(Keys::new(keys), lifetime)
    }

    /// Reads the `*.pem` files in `folder`. Keys in `*.revoked` files are published as revoked
    /// (RFC 5011), and those whose tags stand in a file `cds` get CDS and CDNSKEY records.
    pub fn load(folder: impl AsRef<Path>, lifetime: u32) -> Result<Self, Error> {
        Ok(Self::with_keys(Keys::load(folder.as_ref())?, lifetime))
    }

    fn with_keys(keys: Keys, lifetime: u32) -> Self {
        Self { keys, lifetime: lifetime.clamp(8, 3650 * 86_400) }
    }

    /// The DNSKEY set, without revoked keys.
    pub fn public_keys(&self) -> impl Iterator<Item = &PublicKey> {
        self.keys.active()
    }

    /// How many seconds a new signature holds. It is replaced when half of that is left.
    pub fn lifetime(&self) -> u32 {
        self.lifetime
    }

    /// The longest SOA expire time of a derived zone. Its signatures have half of their lifetime
    /// left when a version is written out, and a new version comes each quarter.
    #[doc(hidden)]
    pub fn derived_expire(&self) -> u32 {
        self.lifetime / 4
    }

    /// Whether these keys have signed `zone`, and it has no signature that is due to be replaced
    /// at `now`. One that does not hold yet is due too: the clock has been set back.
    pub fn is_current(&self, zone: &Zone, now: u32) -> bool {
        let mut expected = Vec::new();
        self.push_keys(zone.apex(), &mut expected);
        let at_apex = zone.table().entry(0).records();
        zone.is_signed_by_us()
            && at_apex.filter(|record| self.keys.publishes(record.rtype)).eq(Packed::all(&expected))
            && zone.validity().is_some_and(|validity| self.is_fresh(validity, now))
    }

    fn is_fresh(&self, validity: Validity, now: u32) -> bool {
        validity.contains(now)
            && Soa::is_newer(validity.expiration, now.wrapping_add(self.lifetime / 2))
    }

    /// When the first signature among `packed` records is due to be replaced.
    pub(crate) fn fresh_until(&self, packed: &[u8]) -> u32 {
        let signatures = Packed::all(packed).filter_map(Packed::validity);
        let expiration = signatures.map(|validity| validity.expiration).min();
        expiration.unwrap_or(0).saturating_sub(self.lifetime / 2)
    }

    /// `zone` with these keys, an NSEC chain and signatures, in place of any that it has.
    /// The signatures of `previous`, if a signer made them, are kept where they still fit.
    pub fn sign(&self, zone: &Zone, previous: Option<&Zone>, now: u32) -> Result<Zone, ZoneError> {
        let table = zone.table();
        let previous = previous.filter(|previous| previous.is_signed_by_us()).map(Zone::table);
        let has_data = |entry: &Entry<'_>| entry.records().any(|record| !record.is_from_signing());
        let is_glue =
            |entry: &Entry<'_>| table.cut(entry.index).is_some_and(|cut| cut != entry.index);
        let (glue, chain): (Vec<_>, Vec<_>) = table.entries().filter(has_data).partition(is_glue);

        let mut builder = ZoneBuilder::new(zone.apex().clone());
        for entry in glue {
            let owner = entry.name();
            for record in entry.records().filter(|record| !record.is_from_signing()) {
                builder.put(&owner, record)?;
            }
        }
        let denial_ttl = zone.soa().minimum.min(zone.soa_record().ttl);
        let sign_link = |index: usize| {
            let owner = chain[index].name();
            let next = chain[(index + 1) % chain.len()].name();
            let is_cut = table.cut(chain[index].index).is_some();
            let unsigned = self.with_keys_and_nsec(chain[index], is_cut, &next, denial_ttl);
            let old =
                previous.and_then(|table| table.get(&owner)).map_or(&[][..], |old| old.packed);
            let mut signed = unsigned.clone();
            self.sign_name(zone.apex(), &owner, &unsigned, old, now, &mut signed);
            (owner, signed)
        };
        for start in (0..chain.len()).step_by(BATCH) {
            let batch = (start..chain.len().min(start + BATCH)).into_par_iter().with_min_len(16);
            for (owner, signed) in batch.map(sign_link).collect::<Vec<_>>() {
                for record in Packed::all(&signed) {
                    builder.put(&owner, record)?;
                }
            }
        }
        builder.finish_signed()
    }

    /// The records of a name with its keys and its NSEC record, but no signatures.
    fn with_keys_and_nsec(
        &self,
        entry: Entry<'_>,
        is_cut: bool,
        next: &Name,
        denial_ttl: u32,
    ) -> Vec<u8> {
        let is_apex = entry.index == 0;
        let mut records = Vec::with_capacity(entry.packed.len() + 128);
        for record in entry.records() {
            let is_replaced =
                record.is_from_signing() || is_apex && self.keys.publishes(record.rtype);
            if !is_replaced {
                record.push(&mut records);
            }
        }
        if is_apex {
            self.push_keys(&entry.name(), &mut records);
        }
        let types = Packed::all(&records).map(|record| record.rtype);
        let types = types.filter(|rtype| !is_cut || [Rtype::NS, Rtype::DS].contains(rtype));
        let data = Nsec::data(next, types);
        Packed { rtype: Rtype::NSEC, ttl: denial_ttl, data: &data }.push(&mut records);
        records
    }

    /// Appends the DNSKEY RRset of the zone at `apex`, and any CDS and CDNSKEY records.
    pub(crate) fn push_keys(&self, apex: &Name, out: &mut Vec<u8>) {
        self.keys.push_records(apex, out);
    }

    /// Appends the signatures of the `unsigned` records at `owner`. Those among the `old` records
    /// of that name are kept where they still fit.
    pub(crate) fn sign_name(
        &self,
        apex: &Name,
        owner: &Name,
        unsigned: &[u8],
        old: &[u8],
        now: u32,
        out: &mut Vec<u8>,
    ) {
        let records: SmallVec<[_; 8]> = Packed::all(unsigned).collect();
        let is_cut = records.iter().any(|record| record.rtype == Rtype::NS) && owner != apex;
        for rrset in records.chunk_by(|a, b| a.rtype == b.rtype) {
            // RFC 4035 section 2.2: the other records at a cut are the child's.
            if !is_cut || [Rtype::DS, Rtype::NSEC].contains(&rrset[0].rtype) {
                self.sign_rrset(apex, owner, rrset, old, now, out);
            }
        }
    }

    fn sign_rrset(
        &self,
        apex: &Name,
        owner: &Name,
        rrset: &[Packed<'_>],
        old: &[u8],
        now: u32,
        out: &mut Vec<u8>,
    ) {
        let Packed { rtype, ttl, .. } = rrset[0];
        let unchanged = Packed::all(old).filter(|old| old.rtype == rtype).eq(rrset.iter().copied());
        let old = Packed::all(old).filter(|old| unchanged && old.rtype == Rtype::RRSIG);
        let validity = Validity {
            inception: now.wrapping_sub(CLOCK_SKEW),
            expiration: now.wrapping_add(self.lifetime),
        };
        for key in self.keys.signing(rtype) {
            let tag = key.public().tag();
            // Where two keys share a tag, nothing tells which of them made an old signature.
            let sharing = self.keys.signing(rtype).filter(|other| other.public().tag() == tag);
            let is_unique = sharing.count() == 1;
            let fits = |rrsig: Rrsig<'_>| {
                rrsig.covered == rtype
                    && rrsig.key_tag == tag
                    && rrsig.algorithm == key.public().algorithm()
                    && rrsig.signer == *apex
                    && self.is_fresh(rrsig.validity, now)
            };
            match old.clone().find(|old| is_unique && Rrsig::parse(old.data).is_some_and(fits)) {
                Some(old) => old.push(out),
                None => {
                    let data = rrset.iter().map(|record| record.data);
                    let rrsig = key.sign(apex, owner, (rtype, ttl), data, validity);
                    Packed { rtype: Rtype::RRSIG, ttl, data: &rrsig }.push(out);
                }
            }
        }
    }
}
