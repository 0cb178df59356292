//! The DNSSEC validator: the chain of trust from the anchor, through DS and DNSKEY RRsets, to each
//! response (RFC 4035 section 5).
//!
//! The validator sends nothing. When a link is missing, its [`Rejection`] names the question to
//! ask. That question is always about the same zone's DS RRset or about a zone higher up, so
//! waiting for it cannot form a cycle.

mod nsec;
mod rrsig;
mod validated;

use std::sync::Arc;
use std::time::Duration;

use dns_wire::dnssec::{Ds, PublicKey};
use dns_wire::{Name, Referral, Rtype, Section};
use eid_tree::{Answer, Node};
use lisp_tree_node::Now;
use lisp_wire::Prefix;

use self::nsec::{Absence, Denials};
use self::rrsig::{SignatureCache, Signer, signatures};
use self::validated::{Coverage, ValidatedResponses};
use crate::config::file::Limits;
use crate::dns::cache::{Cache, Lifetime};
use crate::dns::response::{DnsResponse, Rejection, rrset};
use crate::dns::subject::Subject;
use crate::report::failure::Bogus;

/// The most keys, and DS records, that one zone may have.
const MAX_KEYS: usize = 16;

/// What a signed parent says about a child.
#[derive(Clone, Debug, PartialEq, Eq)]
enum Delegation {
    Secure(Arc<[Ds]>),
    Insecure,
}

/// How the records of a response are to be checked.
enum Security {
    /// They must have this zone's signatures.
    Signed(Signer),
    /// They lie at or below this unsigned cut, or there is no trust anchor.
    Insecure(Node),
}

/// Which zone is known to stand behind an RRset.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Authority {
    Signer(Node),
    /// Some zone at or below this unsigned cut.
    Unsigned(Node),
}

/// An RRset or a denial that is not bogus.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Validation {
    pub(crate) authority: Authority,
    /// False if it is unsigned, or rests on an opt-out NSEC3 record.
    pub(crate) secure: bool,
    pub(crate) lifetime: Lifetime,
}

impl Validation {
    fn unsigned(cut: Node, ttl: Option<u32>) -> Self {
        let lifetime = Lifetime::unsigned(ttl.unwrap_or(0));
        Self { authority: Authority::Unsigned(cut), secure: false, lifetime }
    }

    fn signed(signer: &Signer, absence: Absence, lifetime: Lifetime) -> Self {
        let secure = absence == Absence::Certain;
        Self { authority: Authority::Signer(signer.zone()), secure, lifetime }
    }
}

pub(crate) struct Validator {
    /// With none, every response is insecure.
    anchor: Arc<[Ds]>,
    delegations: Cache<Delegation>,
    keys: Cache<Arc<[PublicKey]>>,
    signatures: SignatureCache,
    responses: ValidatedResponses,
}

impl Validator {
    pub(crate) fn new(anchor: Arc<[Ds]>, limits: &Limits) -> Self {
        Self {
            anchor,
            delegations: Cache::new(limits),
            keys: Cache::new(limits),
            signatures: SignatureCache::new(limits.signatures),
            responses: ValidatedResponses::new(limits.answers),
        }
    }

    /// Whether a response from `zone` would have to wait for the zone's keys.
    pub(crate) fn lacks_keys(&mut self, zone: Node, now: Duration) -> bool {
        !self.anchor.is_empty()
            && self.keys.get(zone, now).is_none()
            && self.insecure_cut(zone, now).is_none()
    }

    pub(crate) fn lacks_ds(&mut self, zone: Node, now: Duration) -> bool {
        self.delegations.get(zone, now).is_none()
    }

    /// Lets the expired keys of `zone` serve on. Tells whether there are any that may.
    pub(crate) fn use_stale_keys(&mut self, zone: Node, now: Duration) -> bool {
        self.keys.revive(zone, now)
    }

    /// Lets the expired DS RRset of `zone` serve on. Tells whether there is one that may.
    pub(crate) fn use_stale_ds(&mut self, zone: Node, now: Duration) -> bool {
        self.delegations.revive(zone, now)
    }

    /// The signer and the answer of a response about `address` from a server of `zone`, if the
    /// same bytes have been validated before, and that validation still holds.
    pub(crate) fn recall(
        &mut self,
        now: Now,
        zone: Node,
        address: Prefix,
        name: &Name,
        response: &[u8],
    ) -> Option<(Node, Answer)> {
        let known = self.responses.get(response, name)?;
        let signer = known.signer();
        let keys = self.keys.get(signer, now.steady)?;
        let holds = zone.contains(signer) && known.holds(address, keys, now.unix());
        if holds { Some((signer, known.answer(address)?)) } else { None }
    }

    /// Validates the TXT RRset in the answer section.
    pub(crate) fn txt(
        &mut self,
        now: Now,
        response: &DnsResponse<'_, '_>,
    ) -> Result<Validation, Rejection> {
        let section = response.message.section(Section::Answer);
        let node = response.subject.deepest_zone();
        let mut signer = match self.security(now, response, Section::Answer, node)? {
            Security::Signed(signer) => signer,
            Security::Insecure(cut) => {
                let ttl = rrset(section, response.name, Rtype::TXT).map(|record| record.ttl).min();
                return Ok(Validation::unsigned(cut, ttl));
            }
        };
        let valid = signer.verify(&mut self.signatures, section, response.name, Rtype::TXT)?;
        let Some(depth) = valid.wildcard else {
            self.responses.insert(now, response, &signer, valid.lifetime, Coverage::only);
            return Ok(Validation::signed(&signer, Absence::Certain, valid.lifetime));
        };

        // RFC 4035 section 5.3.4: a wildcard applies only if no closer name exists.
        let denials = Denials::verify(&mut signer, &mut self.signatures, response.message)?;
        let absence = denials.absence(&response.name.ancestor(depth + 1));
        let absence = absence.ok_or(signer.bogus(Bogus::UnprovenWildcard))?;
        if absence == Absence::Certain {
            let encloser = response.name.ancestor(depth);
            let node = response.origin.node(&encloser).and_then(Node::prefix);
            let coverage = |address| match (node, denials.absent_digits(&encloser)) {
                (Some(node), digits @ 1..) => Coverage::below(node, digits),
                _ => Coverage::only(address),
            };
            let lifetime = valid.lifetime.min(denials.lifetime());
            self.responses.insert(now, response, &signer, lifetime, coverage);
        }
        Ok(Validation::signed(&signer, absence, valid.lifetime))
    }

    /// Validates the denial of the name, or of TXT records at it.
    pub(crate) fn denial(
        &mut self,
        now: Now,
        response: &DnsResponse<'_, '_>,
    ) -> Result<Validation, Rejection> {
        let node = response.subject.deepest_zone();
        let mut signer = match self.security(now, response, Section::Authority, node)? {
            Security::Signed(signer) => signer,
            Security::Insecure(cut) => {
                let soa = response.message.records(Section::Authority, Rtype::SOA).next();
                return Ok(Validation::unsigned(cut, soa.map(|soa| soa.ttl)));
            }
        };
        let denials = Denials::verify(&mut signer, &mut self.signatures, response.message)?;
        let absence = if response.is_name_error() {
            denials.no_name(response.name)
        } else {
            denials.no_text(response.name).then_some(Absence::Certain)
        };
        let absence = absence.ok_or(signer.bogus(Bogus::UnprovenDenial))?;
        Ok(Validation::signed(&signer, absence, denials.lifetime()))
    }

    /// Validates and keeps what a referral says about the security of `cut`. Gives how long the
    /// referral may be cached.
    pub(crate) fn referral(
        &mut self,
        now: Now,
        response: &DnsResponse<'_, '_>,
        referral: &Referral,
        cut: Node,
    ) -> Result<Lifetime, Rejection> {
        let unsigned = Lifetime::unsigned(referral.ttl);
        let parent = Subject::Ds(cut).deepest_zone();
        let Security::Signed(mut signer) =
            self.security(now, response, Section::Authority, parent)?
        else {
            return Ok(unsigned);
        };
        let (delegation, mut proven) =
            self.read_delegation(&mut signer, response, Section::Authority, &referral.cut)?;
        if delegation == Delegation::Insecure {
            // The proof that a cut is unsigned has a denial's short TTL, but lasts with the cut.
            proven.ttl = referral.ttl;
        }
        let lifetime = unsigned.min(proven);
        self.keep_delegation(cut, delegation, lifetime, now.steady);
        Ok(lifetime)
    }

    /// Validates and keeps the response to a DS query. Tells whether it is secure.
    pub(crate) fn ds(
        &mut self,
        now: Now,
        response: &DnsResponse<'_, '_>,
        cut: Node,
    ) -> Result<bool, Rejection> {
        let section = if response.has_answer() { Section::Answer } else { Section::Authority };
        let parent = response.subject.deepest_zone();
        let Security::Signed(mut signer) = self.security(now, response, section, parent)? else {
            return Ok(false);
        };
        let (delegation, lifetime) =
            self.read_delegation(&mut signer, response, Section::Answer, response.name)?;
        self.keep_delegation(cut, delegation, lifetime, now.steady);
        Ok(true)
    }

    /// Validates and keeps the response to a DNSKEY query. Tells whether it is secure.
    pub(crate) fn dnskey(
        &mut self,
        now: Now,
        response: &DnsResponse<'_, '_>,
        zone: Node,
    ) -> Result<bool, Rejection> {
        if self.insecure_cut(zone, now.steady).is_some() {
            return Ok(false);
        }
        let keys: Arc<[_]> =
            response.answers().filter_map(PublicKey::parse).take(MAX_KEYS).collect();
        // The parent may have newer DS records than those cached.
        let mismatch = Rejection::bogus(zone, Bogus::NoMatchingKey).pending(Subject::ds_of(zone));
        let digests = match self.delegations.get(zone, now.steady) {
            _ if zone == Node::Origin => &self.anchor,
            Some(Delegation::Secure(digests)) => digests,
            _ => return Err(mismatch),
        };
        let entry_keys = keys.iter().filter(|key| digests.iter().any(|ds| ds.matches(key)));
        let mut signer =
            Signer::new(zone, response.name.clone(), entry_keys.cloned().collect(), now.unix());
        let section = response.message.section(Section::Answer);
        let valid = signer.verify(&mut self.signatures, section, response.name, Rtype::DNSKEY);
        let valid = valid.map_err(|rejection| {
            let no_entry_key = keys.is_empty() || rejection.prerequisite.is_some();
            if no_entry_key { mismatch } else { rejection }
        })?;
        self.keys.insert(zone, keys, valid.lifetime.for_waiters(), now.steady);
        Ok(true)
    }

    /// Finds who must sign `section`, whose records belong to the zone that holds `node`.
    fn security(
        &mut self,
        now: Now,
        response: &DnsResponse<'_, '_>,
        section: Section,
        node: Node,
    ) -> Result<Security, Rejection> {
        if self.anchor.is_empty() {
            return Ok(Security::Insecure(Node::Origin));
        }
        let mut rrsigs = signatures(response.message.section(section)).peekable();
        let fault = rrsigs.peek().map_or(Bogus::MissingSignature, |_| Bogus::WrongSigner);
        let signer = rrsigs
            .filter_map(|rrsig| Some((response.origin.node(&rrsig.signer)?, rrsig.signer)))
            .find(|&(zone, _)| response.is_on_path(zone, node));
        let rejection = if let Some((zone, name)) = signer {
            if let Some(keys) = self.keys.get(zone, now.steady) {
                return Ok(Security::Signed(Signer::new(zone, name, keys.clone(), now.unix())));
            }
            Rejection::bogus(zone, Bogus::UnknownKey)
        } else {
            // The server may hold an unsigned zone further down, and have skipped the referral.
            let named = response.authority_zone(node);
            let ds = Subject::ds_of(named.unwrap_or(node));
            Rejection::bogus(named.unwrap_or(response.zone), fault).pending(ds)
        };
        self.insecure_cut(node, now.steady).map(Security::Insecure).ok_or(rejection)
    }

    /// What `signer` says about `cut`: a DS RRset in `section`, or a proof that there is none.
    fn read_delegation(
        &mut self,
        signer: &mut Signer,
        response: &DnsResponse<'_, '_>,
        section: Section,
        cut: &Name,
    ) -> Result<(Delegation, Lifetime), Rejection> {
        let section = response.message.section(section);
        let records = rrset(section, cut, Rtype::DS);
        if records.clone().next().is_none() {
            let denials = Denials::verify(signer, &mut self.signatures, response.message)?;
            if !denials.unsigned_cut(cut) {
                return Err(signer.bogus(Bogus::UnprovenDenial));
            }
            return Ok((Delegation::Insecure, denials.lifetime()));
        }
        let valid = signer.verify(&mut self.signatures, section, cut, Rtype::DS)?;
        let digests = records.filter_map(|record| Ds::parse(cut, &record.data));
        let mut digests: Vec<_> = digests.filter(Ds::is_supported).take(MAX_KEYS).collect();
        if digests.is_empty() {
            // RFC 4035 section 5.2: a zone with only unknown algorithms counts as unsigned.
            return Ok((Delegation::Insecure, valid.lifetime));
        }
        digests.sort_unstable();
        Ok((Delegation::Secure(digests.into()), valid.lifetime))
    }

    fn keep_delegation(&mut self, cut: Node, new: Delegation, lifetime: Lifetime, now: Duration) {
        // Keys that were checked against other DS records must be checked again.
        if self.delegations.last_known(cut) != Some(&new) {
            self.keys.expire(cut);
        }
        self.delegations.insert(cut, new, lifetime.for_waiters(), now);
    }

    /// The cut at or above `node` that is proven to be unsigned, if one is.
    fn insecure_cut(&mut self, node: Node, now: Duration) -> Option<Node> {
        self.delegations.deepest(node, now, |delegation| *delegation == Delegation::Insecure)
    }

    /// Starts to bring the keys of `zone` into the processor's cache.
    pub(crate) fn prefetch_keys(&self, zone: Node) {
        self.keys.prefetch(zone);
    }

    /// Starts to bring what [`recall`](Self::recall) needs for `datagrams` into the processor's cache.
    pub(crate) fn prefetch_responses<'a>(&self, datagrams: impl Iterator<Item = &'a [u8]>) {
        if !self.anchor.is_empty() {
            self.responses.prefetch(datagrams, |signer| self.keys.prefetch(signer));
        }
    }

    pub(crate) fn cache_sizes(&self) -> [(&'static str, usize); 4] {
        [
            ("ds", self.delegations.len()),
            ("keys", self.keys.len()),
            ("signatures", self.signatures.len()),
            ("answers", self.responses.len()),
        ]
    }
}

#[cfg(test)]
mod tests {
    use dns_wire::dnssec::{Algorithm, SigningKey, Validity};
    use dns_wire::{Flags, Message, Question, Record, Writer, txt_data};
    use eid_tree::Origin;

    use super::*;
    use crate::context::testing::prefix;
    use crate::report::failure::Cause;

    /// Has `check` see a response from the root with one record for `subject`, signed by `key`.
    fn with_response<R>(
        key: &SigningKey,
        subject: Subject,
        data: &[u8],
        check: impl FnOnce(&DnsResponse<'_, '_>) -> R,
    ) -> R {
        let origin = Origin::default();
        let name = origin.name(subject.node());
        let rtype = subject.rtype();
        let validity = Validity { inception: 0, expiration: 100 };
        let rrsig = key.sign(origin.as_name(), &name, (rtype, 60), [data], validity);
        let question = Question { name: name.clone(), rtype };
        let mut bytes = Vec::new();
        let mut writer = Writer::request(&mut bytes, 1, Flags::AUTHORITATIVE, &question, None);
        writer.record(Section::Answer, &Record::new(name.clone(), rtype, 60, data.to_vec()));
        writer.record(Section::Answer, &Record::new(name.clone(), Rtype::RRSIG, 60, rrsig));
        writer.finish(usize::MAX);
        let message = &Message::parse(&bytes).unwrap();
        check(&DnsResponse { message, origin: &origin, subject, name: &name, zone: Node::Origin })
    }

    #[test]
    fn an_answer_waits_for_keys_and_keys_must_match_the_anchor() {
        let new_key = || SigningKey::from_pem(&SigningKey::generate_pem(Algorithm::Ed25519));
        let [key, stranger] = [new_key().unwrap(), new_key().unwrap()];
        let anchor = [key.public().ds(Origin::default().as_name())];
        let mut validator = Validator::new(anchor.into(), &Limits::default());
        let now = Now::default();
        let offer_answer = |validator: &mut Validator| {
            let subject = Subject::Address(prefix("10.0.0.1"));
            with_response(&key, subject, &txt_data(b"v=lt1"), |txt| validator.txt(now, txt))
        };
        let offer_key = |validator: &mut Validator, key: &SigningKey| {
            with_response(key, Subject::Dnskey(Node::Origin), key.public().as_bytes(), |keys| {
                validator.dnskey(now, keys, Node::Origin)
            })
        };

        let waiting = offer_answer(&mut validator).unwrap_err();
        assert_eq!(waiting.prerequisite, Some(Subject::Dnskey(Node::Origin)));
        let refused = offer_key(&mut validator, &stranger).unwrap_err();
        assert_eq!(refused.failure.cause, Cause::Bogus(Bogus::NoMatchingKey));
        assert!(offer_key(&mut validator, &key).unwrap());
        assert!(offer_answer(&mut validator).unwrap().secure);
    }
}
