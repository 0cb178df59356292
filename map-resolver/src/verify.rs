//! Checking signatures (RFC 4035 section 5.3), with a bound on the work.

use std::sync::Arc;

use aws_lc_rs::digest::{SHA256, digest};
use dns_wire::dnssec::{PublicKey, Rrsig};
use dns_wire::{Name, Record, Rtype, Soa};
use eid_tree::Node;
use lisp_tree_daemon::ClockCache;

use crate::Bogus;
use crate::cache::Lifetime;

/// How many signatures one response may have checked. Keys that share a tag would otherwise
/// multiply them (CVE-2023-50387).
const MAX_CHECKS: u8 = 16;

/// Digests of the key, signature and data of each check that passed.
#[derive(Debug)]
pub(crate) struct Verified {
    digests: ClockCache<[u8; 32], ()>,
    buffer: Vec<u8>,
}

impl Verified {
    pub(crate) fn new(capacity: usize) -> Self {
        Self { digests: ClockCache::new(capacity), buffer: Vec::new() }
    }

    pub(crate) fn len(&self) -> usize {
        self.digests.count()
    }

    fn check<'d>(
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
        let start = self.buffer.len();
        rrsig.signed_data(owner, data, &mut self.buffer);
        let digest = digest(&SHA256, &self.buffer).as_ref().try_into().expect("32 bytes");
        let verify =
            |_: Option<&()>| key.verifies(&self.buffer[start..], rrsig.signature).then_some(());
        self.digests.get_or_renew(digest, |()| true, verify).is_some()
    }
}

/// A zone whose keys are trusted, as it checks one response.
pub(crate) struct Signer {
    pub(crate) zone: Node,
    pub(crate) name: Name,
    pub(crate) keys: Arc<[PublicKey]>,
    /// Seconds since 1970.
    now: u32,
    checks_left: u8,
}

/// A record set with a good signature.
pub(crate) struct Valid {
    pub(crate) lifetime: Lifetime,
    /// The depth of the name below which a wildcard stood, if the records came from one.
    pub(crate) wildcard: Option<usize>,
}

impl Signer {
    pub(crate) fn new(zone: Node, name: Name, keys: Arc<[PublicKey]>, now: u32) -> Self {
        Self { zone, name, keys, now, checks_left: MAX_CHECKS }
    }

    /// Checks the records of `section` that have `owner` and `rtype`.
    pub(crate) fn verify(
        &mut self,
        verified: &mut Verified,
        section: &[Record<'_>],
        owner: &Name,
        rtype: Rtype,
    ) -> Result<Valid, Bogus> {
        let set = record_set(section, owner, rtype);
        let (depth, apex_depth) =
            (owner.depth() - usize::from(owner.is_wildcard()), self.name.depth());
        let mut fault = Bogus::MissingSignature;
        for rrsig in signatures(record_set(section, owner, Rtype::RRSIG)) {
            let labels = usize::from(rrsig.labels);
            if rrsig.covered != rtype {
                continue;
            }
            let named =
                |key: &&PublicKey| key.tag() == rrsig.key_tag && key.algorithm() == rrsig.algorithm;
            let sound = rrsig.signer == self.name
                && owner.is_within(&self.name)
                && (apex_depth..=depth).contains(&labels)
                // Only answers come from wildcards: a proof must stand where it was signed.
                && (labels == depth || rtype == Rtype::TXT);
            let problem = if !sound {
                Bogus::WrongSigner
            } else if Soa::is_newer(self.now, rrsig.validity.expiration) {
                Bogus::Expired
            } else if !rrsig.validity.contains(self.now) {
                Bogus::NotYetValid
            } else if !self.keys.iter().any(|key| named(&key)) {
                Bogus::UnknownKey
            } else {
                for key in self.keys.iter().filter(named) {
                    self.checks_left = self.checks_left.checked_sub(1).ok_or(Bogus::TooMuchWork)?;
                    if verified.check(key, &rrsig, owner, set.clone().map(|it| &*it.data)) {
                        let ttl = set.map(|record| record.ttl).fold(rrsig.original_ttl, u32::min);
                        let signed = rrsig.validity.expiration.wrapping_sub(self.now) + 1;
                        let wildcard = (labels < depth).then_some(labels);
                        return Ok(Valid { lifetime: Lifetime { ttl, signed }, wildcard });
                    }
                }
                Bogus::WrongSignature
            };
            // An unknown key is the one fault that fetching the keys again may cure.
            if fault != Bogus::UnknownKey {
                fault = problem;
            }
        }
        Err(fault)
    }
}

pub(crate) fn record_set<'r, 'a>(
    section: &'r [Record<'a>],
    owner: &'r Name,
    rtype: Rtype,
) -> impl Iterator<Item = &'r Record<'a>> + Clone {
    section.iter().filter(move |record| record.rtype == rtype && record.owner == *owner)
}

pub(crate) fn signatures<'r, 'a: 'r>(
    records: impl IntoIterator<Item = &'r Record<'a>>,
) -> impl Iterator<Item = Rrsig<'r>> {
    let rrsigs = records.into_iter().filter(|record| record.rtype == Rtype::RRSIG);
    rrsigs.filter_map(|record| Rrsig::parse(&record.data))
}
