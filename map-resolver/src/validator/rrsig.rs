//! Checking an RRset's signatures (RFC 4035 section 5.3), with a bound on the work.

use std::sync::Arc;

use aws_lc_rs::digest::{SHA256, digest};
use dns_wire::dnssec::{PublicKey, Rrsig};
use dns_wire::{Name, Record, Rtype, Soa};
use eid_tree::Node;
use lisp_tree_node::ClockCache;

use crate::dns::cache::Lifetime;
use crate::dns::response::{Rejection, rrset};
use crate::report::failure::Bogus;

/// How many signatures one response may have checked. Keys that share a tag would otherwise
/// multiply them (CVE-2023-50387).
const MAX_CHECKS: u8 = 16;

/// Signatures that have verified, so that none needs the public-key operation twice.
#[derive(Debug)]
pub(super) struct SignatureCache {
    /// The SHA-256 digest of the key, signature and data of each.
    digests: ClockCache<[u8; 32], ()>,
    buffer: Vec<u8>,
}

impl SignatureCache {
    pub(super) fn new(capacity: usize) -> Self {
        Self { digests: ClockCache::new(capacity), buffer: Vec::new() }
    }

    pub(super) fn len(&self) -> usize {
        self.digests.count()
    }

    fn verifies<'d>(
        &mut self,
        key: &PublicKey,
        rrsig: &Rrsig<'_>,
        owner: &Name,
        data: impl Iterator<Item = &'d [u8]>,
    ) -> bool {
        self.buffer.clear();
        for part in [key.as_bytes(), rrsig.signature] {
            self.buffer.extend((part.len() as u16).to_be_bytes());
            self.buffer.extend_from_slice(part);
        }
        let signed_from = self.buffer.len();
        rrsig.signed_data(owner, data, &mut self.buffer);
        let digest = digest(&SHA256, &self.buffer).as_ref().try_into().expect("32 bytes");
        if self.digests.get(&digest).is_some() {
            return true;
        }
        let verifies = key.verifies(&self.buffer[signed_from..], rrsig.signature);
        if verifies {
            self.digests.insert(digest, ());
        }
        verifies
    }
}

/// An RRset with a good signature.
pub(super) struct ValidRrset {
    pub(super) lifetime: Lifetime,
    /// The depth of the name below which a wildcard stood, if the records came from one.
    pub(super) wildcard: Option<usize>,
}

/// A zone with authenticated keys, for the checking of one response.
pub(super) struct Signer {
    zone: Node,
    name: Name,
    keys: Arc<[PublicKey]>,
    unix_time: u32,
    checks_left: u8,
}

impl Signer {
    pub(super) fn new(zone: Node, name: Name, keys: Arc<[PublicKey]>, unix_time: u32) -> Self {
        Self { zone, name, keys, unix_time, checks_left: MAX_CHECKS }
    }

    pub(super) fn zone(&self) -> Node {
        self.zone
    }

    pub(super) fn apex_depth(&self) -> usize {
        self.name.depth()
    }

    pub(super) fn keys(&self) -> &Arc<[PublicKey]> {
        &self.keys
    }

    /// The rejection of a response for a fault in this zone's records.
    pub(super) fn bogus(&self, fault: Bogus) -> Rejection {
        Rejection::bogus(self.zone, fault)
    }

    /// Checks the RRset of `section` that has `owner` and `rtype`. One good signature is enough.
    pub(super) fn verify(
        &mut self,
        cache: &mut SignatureCache,
        section: &[Record<'_>],
        owner: &Name,
        rtype: Rtype,
    ) -> Result<ValidRrset, Rejection> {
        let records = rrset(section, owner, rtype);
        let rrsigs = signatures(rrset(section, owner, Rtype::RRSIG));
        let mut reported = Bogus::MissingSignature;
        for rrsig in rrsigs.filter(|rrsig| rrsig.covered == rtype) {
            let data = records.clone().map(|record| &*record.data);
            match self.check(cache, &rrsig, owner, data) {
                Ok(()) => {
                    let ttl = records.map(|record| record.ttl).fold(rrsig.original_ttl, u32::min);
                    let signed = rrsig.validity.expiration.wrapping_sub(self.unix_time) + 1;
                    let labels = usize::from(rrsig.labels);
                    let wildcard = (labels < label_count(owner)).then_some(labels);
                    return Ok(ValidRrset { lifetime: Lifetime { ttl, signed }, wildcard });
                }
                Err(Bogus::TooMuchWork) => return Err(self.bogus(Bogus::TooMuchWork)),
                // An unknown key is the one fault that fetching the keys again may cure.
                Err(_) if reported == Bogus::UnknownKey => {}
                Err(fault) => reported = fault,
            }
        }
        Err(self.bogus(reported))
    }

    /// Checks one signature, in the order of RFC 4035 section 5.3.1.
    fn check<'d>(
        &mut self,
        cache: &mut SignatureCache,
        rrsig: &Rrsig<'_>,
        owner: &Name,
        data: impl Iterator<Item = &'d [u8]> + Clone,
    ) -> Result<(), Bogus> {
        let labels = usize::from(rrsig.labels);
        let in_zone = rrsig.signer == self.name
            && owner.is_within(&self.name)
            && (self.apex_depth()..=label_count(owner)).contains(&labels);
        // Only TXT records come from wildcards. Any other RRset must stand where it was signed.
        let misplaced = labels != label_count(owner) && rrsig.covered != Rtype::TXT;
        if !in_zone || misplaced {
            return Err(Bogus::WrongSigner);
        }
        if Soa::is_newer(self.unix_time, rrsig.validity.expiration) {
            return Err(Bogus::Expired);
        }
        if !rrsig.validity.contains(self.unix_time) {
            return Err(Bogus::NotYetValid);
        }
        let mut fault = Bogus::UnknownKey;
        for key in self.keys.iter() {
            if key.tag() != rrsig.key_tag || key.algorithm() != rrsig.algorithm {
                continue;
            }
            self.checks_left = self.checks_left.checked_sub(1).ok_or(Bogus::TooMuchWork)?;
            if cache.verifies(key, rrsig, owner, data.clone()) {
                return Ok(());
            }
            fault = Bogus::WrongSignature;
        }
        Err(fault)
    }
}

/// What the Labels field of a signature made at `owner` says (RFC 4034 section 3.1.3).
fn label_count(owner: &Name) -> usize {
    owner.depth() - usize::from(owner.is_wildcard())
}

/// The RRSIG records among `records`.
pub(super) fn signatures<'r, 'a: 'r>(
    records: impl IntoIterator<Item = &'r Record<'a>>,
) -> impl Iterator<Item = Rrsig<'r>> {
    let rrsigs = records.into_iter().filter(|record| record.rtype == Rtype::RRSIG);
    rrsigs.filter_map(|record| Rrsig::parse(&record.data))
}
