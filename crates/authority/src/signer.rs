//! Signing with a node's own keys.

use std::path::Path;

use dns_wire::dnssec::{Nsec, PublicKey, Rrsig, SigningKey, Validity};
use dns_wire::{Name, Rtype, Soa};
use eid_tree::REFERRAL_TTL;
use rayon::prelude::*;
use smallvec::SmallVec;

use crate::zone::{Packed, Stand, files_in, is_from_signing};
use crate::{Error, Zone, ZoneBuilder, ZoneError};

/// A signature holds from this long before it is made, for validators whose clocks are behind.
const CLOCK_SKEW: u32 = 3600;
const KEY_FILE_LIMIT: u64 = 64 << 10;
/// How many names are signed side by side before their records are put away.
const BATCH: usize = 8192;

/// A node's keys. Each of them signs every record set, so a rollover only adds and removes keys.
#[derive(Debug)]
pub struct Signer {
    keys: Vec<SigningKey>,
    lifetime: u32,
}

impl Signer {
    /// How many seconds the signatures of a zone file hold by default: 30 days.
    pub const LIFETIME: u32 = 30 * 86_400;

    /// A signer whose signatures hold for `lifetime` seconds, between 8 seconds and ten years.
    pub fn new(mut keys: Vec<SigningKey>, lifetime: u32) -> Self {
        keys.sort_by(|a, b| a.public().as_bytes().cmp(b.public().as_bytes()));
        keys.dedup_by(|a, b| a.public() == b.public());
        Self { keys, lifetime: lifetime.clamp(8, 3650 * 86_400) }
    }

    /// Reads the `*.pem` files in `folder`.
    pub fn load(folder: impl AsRef<Path>, lifetime: u32) -> Result<Self, Error> {
        let read = |file| {
            let pem = lisp_tree_input::read_text(&file, KEY_FILE_LIMIT)?;
            SigningKey::from_pem(&pem).map_err(|error| Error::content(file, error))
        };
        let keys = files_in(folder.as_ref(), "pem")?.into_iter().map(read);
        Ok(Self::new(keys.collect::<Result<_, _>>()?, lifetime))
    }

    /// The DNSKEY set.
    pub fn public_keys(&self) -> impl Iterator<Item = &PublicKey> {
        self.keys.iter().map(SigningKey::public)
    }

    /// How many seconds a new signature holds. It is replaced when half of that is left.
    pub fn lifetime(&self) -> u32 {
        self.lifetime
    }

    /// Whether these keys have signed `zone`, and it has no signature that is due to be replaced at `now`.
    pub fn is_current(&self, zone: &Zone, now: u32) -> bool {
        let keys = zone.stand(0).records().filter(|record| record.rtype == Rtype::DNSKEY);
        zone.sealed
            && keys.map(|record| record.data).eq(self.public_keys().map(PublicKey::as_bytes))
            && zone.expiration().is_some_and(|expiration| self.lasts(expiration, now))
    }

    /// When the first signature among `packed` records is due to be replaced.
    pub(crate) fn fresh_until(&self, packed: &[u8]) -> u32 {
        let expiration = Packed::all(packed).filter_map(Packed::expiration).min();
        expiration.unwrap_or(0).saturating_sub(self.lifetime / 2)
    }

    fn lasts(&self, expiration: u32, now: u32) -> bool {
        Soa::is_newer(expiration, now.wrapping_add(self.lifetime / 2))
    }

    /// `zone` with these keys, an NSEC chain and signatures, in place of any that it has.
    /// The signatures of `previous`, if a signer made them, are kept where they still fit.
    pub fn sign(&self, zone: &Zone, previous: Option<&Zone>, now: u32) -> Result<Zone, ZoneError> {
        let previous = previous.filter(|previous| previous.sealed);
        let has_data = |stand: &Stand<'_>| stand.records().any(|r| !is_from_signing(r.rtype));
        let is_glue =
            |stand: &Stand<'_>| zone.cut(stand.index).is_some_and(|cut| cut != stand.index);
        let (glue, chain): (Vec<_>, Vec<_>) = zone.stands().filter(has_data).partition(is_glue);
        let mut builder = ZoneBuilder::new(zone.apex().clone());
        for stand in glue {
            let (owner, mut records) =
                (stand.name(), stand.records().filter(|r| !is_from_signing(r.rtype)));
            records.try_for_each(|record| builder.put(&owner, record))?;
        }
        let denial_ttl = zone.soa().minimum.min(zone.soa_record().ttl);
        let sign_name = |index: usize| {
            let (stand, next) = (chain[index], chain[(index + 1) % chain.len()].name());
            let (owner, is_cut) = (stand.name(), zone.cut(stand.index).is_some());
            let plain = self.complete(stand, is_cut, &next, denial_ttl);
            let old = previous.and_then(|zone| zone.get(&owner)).map_or(&[][..], |old| old.packed);
            let mut packed = plain.clone();
            let records: SmallVec<[_; 8]> = Packed::all(&plain).collect();
            for set in records.chunk_by(|a, b| a.rtype == b.rtype) {
                if !is_cut || [Rtype::DS, Rtype::NSEC].contains(&set[0].rtype) {
                    self.sign_set(zone.apex(), &owner, set, old, now, &mut packed);
                }
            }
            (owner, packed)
        };
        for start in (0..chain.len()).step_by(BATCH) {
            let batch = (start..chain.len().min(start + BATCH)).into_par_iter().with_min_len(16);
            for (owner, packed) in batch.map(sign_name).collect::<Vec<_>>() {
                Packed::all(&packed).try_for_each(|record| builder.put(&owner, record))?;
            }
        }
        let mut signed = builder.finish()?;
        signed.sealed = true;
        Ok(signed)
    }

    /// The records of a name with its keys and its NSEC record, but no signatures.
    fn complete(&self, stand: Stand<'_>, is_cut: bool, next: &Name, denial_ttl: u32) -> Vec<u8> {
        let mut plain = Vec::with_capacity(stand.packed.len() + 128);
        stand.records().filter(|r| !is_from_signing(r.rtype)).for_each(|r| r.push(&mut plain));
        if stand.index == 0 {
            self.push_keys(&mut plain);
        }
        let types = Packed::all(&plain).map(|record| record.rtype);
        let data =
            Nsec::data(next, types.filter(|t| !is_cut || [Rtype::NS, Rtype::DS].contains(t)));
        Packed { rtype: Rtype::NSEC, ttl: denial_ttl, data: &data }.push(&mut plain);
        plain
    }

    /// Appends the DNSKEY set.
    pub(crate) fn push_keys(&self, out: &mut Vec<u8>) {
        for key in self.public_keys() {
            Packed { rtype: Rtype::DNSKEY, ttl: REFERRAL_TTL, data: key.as_bytes() }.push(out);
        }
    }

    /// Appends each key's signature of `set`: the one among the `old` records if it still fits.
    pub(crate) fn sign_set(
        &self,
        apex: &Name,
        owner: &Name,
        set: &[Packed<'_>],
        old: &[u8],
        now: u32,
        out: &mut Vec<u8>,
    ) {
        let Some(&Packed { rtype, ttl, .. }) = set.first() else { return };
        let unchanged = Packed::all(old).filter(|old| old.rtype == rtype).eq(set.iter().copied());
        let old = Packed::all(old).filter(|old| unchanged && old.rtype == Rtype::RRSIG);
        let validity = Validity {
            inception: now.wrapping_sub(CLOCK_SKEW),
            expiration: now.wrapping_add(self.lifetime),
        };
        for key in &self.keys {
            let (tag, algorithm) = (key.public().tag(), key.public().algorithm());
            // Where two keys share a tag, nothing tells whose an old signature is.
            let ambiguous = self.public_keys().filter(|other| other.tag() == tag).count() > 1;
            let fits = |rrsig: Rrsig<'_>| {
                (rrsig.covered, rrsig.key_tag, rrsig.algorithm) == (rtype, tag, algorithm)
                    && rrsig.signer == *apex
                    && rrsig.validity.contains(now)
                    && self.lasts(rrsig.validity.expiration, now)
            };
            match old.clone().find(|old| !ambiguous && Rrsig::parse(old.data).is_some_and(fits)) {
                Some(old) => old.push(out),
                None => {
                    let data =
                        key.sign(apex, owner, (rtype, ttl), set.iter().map(|r| r.data), validity);
                    Packed { rtype: Rtype::RRSIG, ttl, data: &data }.push(out);
                }
            }
        }
    }
}
