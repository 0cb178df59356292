//! The chain of trust, from the anchor through DS records to each zone's keys (RFC 4035 section 5).
//!
//! A missing link is a [`Doubt`] that names the question to ask. That question is always about
//! the same zone's DS records or about a zone higher up, so waiting for it cannot form a cycle.

use std::sync::Arc;

use dns_wire::dnssec::{Ds, PublicKey};
use dns_wire::{Name, Rtype, Section};
use eid_tree::Node;

use crate::Bogus;
use crate::cache::{Lifetime, Trust};
use crate::denial::Proofs;
use crate::examine::Examiner;
use crate::subject::{Doubt, Finding, Subject};
use crate::verify::{Signer, record_set, signatures};

/// The most keys, and DS records, that one zone may have.
const MAX_KEYS: usize = 16;

/// Who stands behind the records of a response.
pub(crate) enum Standing {
    /// This zone, if their signatures hold.
    Signed(Signer),
    /// Nobody need: they lie at or below this unsigned cut, or nothing is validated.
    Unsigned(Node),
}

impl<'a> Examiner<'a, '_> {
    /// Finds who signs `section`, whose records belong to the zone that holds `home`.
    pub(crate) fn standing(&mut self, section: Section, home: Node) -> Result<Standing, Doubt> {
        if !self.settings.validates() {
            return Ok(Standing::Unsigned(Node::Origin));
        }
        let (origin, now) = (&self.settings.config.origin, self.now.steady);
        let mut rrsigs = signatures(self.response.section(section)).peekable();
        let fault = rrsigs.peek().map_or(Bogus::MissingSignature, |_| Bogus::WrongSigner);
        let signer = rrsigs
            .filter_map(|rrsig| Some((origin.node(&rrsig.signer)?, rrsig.signer)))
            .find(|&(zone, _)| self.zone.contains(zone) && zone.contains(home));
        let doubt = match signer {
            Some((zone, name)) => match self.caches.keys.get(zone, now) {
                Some(keys) => {
                    let signer = Signer::new(zone, name, keys.clone(), self.now.unix());
                    return Ok(Standing::Signed(signer));
                }
                None => Doubt::bogus(zone, Bogus::UnknownKey),
            },
            // The server may hold an unsigned zone further down, and have skipped the referral.
            None => {
                let named = self.named_zone(home);
                let need = Subject::trust(named.unwrap_or(home));
                Doubt::bogus(named.unwrap_or(self.zone), fault).unless(need)
            }
        };
        self.caches.insecure_cut(home, now).map(Standing::Unsigned).ok_or(doubt)
    }

    pub(crate) fn proofs(&mut self, signer: &mut Signer) -> Result<Proofs<'a>, Doubt> {
        let authority = self.response.section(Section::Authority);
        Proofs::verify(signer, &mut self.caches.verified, authority)
            .map_err(|fault| Doubt::bogus(signer.zone, fault))
    }

    /// What `signer` says about `cut`: DS records in `section`, or a proof that there are none.
    pub(crate) fn trust(
        &mut self,
        signer: &mut Signer,
        section: Section,
        cut: &Name,
    ) -> Result<(Trust, Lifetime), Doubt> {
        let section = self.response.section(section);
        let records = record_set(section, cut, Rtype::DS);
        if records.clone().next().is_none() {
            let proofs = self.proofs(signer)?;
            let proven = proofs.unsigned_cut(cut).then_some((Trust::Insecure, proofs.lifetime));
            return proven.ok_or(Doubt::bogus(signer.zone, Bogus::UnprovenDenial));
        }
        let valid = signer.verify(&mut self.caches.verified, section, cut, Rtype::DS);
        let valid = valid.map_err(|fault| Doubt::bogus(signer.zone, fault))?;
        let digests = records.filter_map(|record| Ds::parse(cut, &record.data));
        let mut digests: Vec<_> = digests.filter(Ds::is_supported).take(MAX_KEYS).collect();
        digests.sort_unstable();
        // RFC 4035 section 5.2: a zone with only unknown algorithms counts as unsigned.
        let trust =
            if digests.is_empty() { Trust::Insecure } else { Trust::Secure(digests.into()) };
        Ok((trust, valid.lifetime))
    }

    pub(crate) fn delegation_signer(&mut self, cut: Node) -> Result<Finding, Doubt> {
        let section = if self.has_answer() { Section::Answer } else { Section::Authority };
        let Standing::Signed(mut signer) = self.standing(section, self.subject.home())? else {
            return Ok(Finding::Stored { secure: false });
        };
        let (trust, lifetime) = self.trust(&mut signer, Section::Answer, self.name)?;
        self.caches.set_trust(cut, trust, lifetime, self.now.steady);
        Ok(Finding::Stored { secure: true })
    }

    pub(crate) fn keys(&mut self, zone: Node) -> Result<Finding, Doubt> {
        let now = self.now.steady;
        if self.caches.insecure_cut(zone, now).is_some() {
            return Ok(Finding::Stored { secure: false });
        }
        let keys: Arc<[_]> = self.answers().filter_map(PublicKey::parse).take(MAX_KEYS).collect();
        // The parent may have newer DS records than those cached.
        let mismatch = Doubt::bogus(zone, Bogus::NoMatchingKey).unless(Subject::trust(zone));
        let digests = match self.caches.trust.get(zone, now) {
            _ if zone == Node::Origin => &self.settings.anchor,
            Some(Trust::Secure(digests)) => digests,
            _ => return Err(mismatch),
        };
        let vouched = keys.iter().filter(|key| digests.iter().any(|ds| ds.matches(key)));
        let mut signer =
            Signer::new(zone, self.name.clone(), vouched.cloned().collect(), self.now.unix());
        let section = self.response.section(Section::Answer);
        match signer.verify(&mut self.caches.verified, section, self.name, Rtype::DNSKEY) {
            Ok(valid) => self.caches.keys.insert(zone, keys, valid.lifetime.for_waiters(), now),
            Err(Bogus::UnknownKey) => return Err(mismatch),
            Err(_) if keys.is_empty() => return Err(mismatch),
            Err(fault) => return Err(Doubt::bogus(zone, fault)),
        }
        Ok(Finding::Stored { secure: true })
    }
}
