//! What makes a reply right.

use std::hash::BuildHasher;
use std::net::IpAddr;
use std::sync::Arc;

use dns_wire::dnssec::{Nsec, PublicKey, Rrsig};
use dns_wire::{Flags, Message, Name, Question, Rcode, Record, Rtype, Section};
use eid_tree::Answer;
use foldhash::HashSet;
use foldhash::quality::FixedState;
use lisp_wire::Prefix;
use parking_lot::RwLock;

/// The AD bit, in the fourth byte of a DNS header.
const AUTHENTIC_DATA: u8 = 0x20;

/// A prefix and its one locator.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Binding {
    pub(crate) prefix: Prefix,
    pub(crate) locator: IpAddr,
}

#[derive(Clone, Debug)]
pub(crate) enum Expect {
    /// Exactly these bytes.
    Bytes(Vec<u8>),
    /// A Map-Reply with this nonce and mapping.
    Mapping(u64, Binding),
    /// A Map-Reply that sends `address` to the binding's locator. It may have the prefix with its
    /// holes, or a narrowed prefix.
    LongestMatch { nonce: u64, address: Prefix, binding: Binding },
    /// A DNS response to the query with this ID and question.
    Dns(u16, Question, Content),
}

#[derive(Clone, Debug)]
pub(crate) enum Content {
    /// Records from a zone file, by their [`fingerprint`]s.
    Records { authoritative: bool, fingerprints: Arc<[u64]> },
    /// A Map-Server's answer for an address, which must validate under its key.
    Live { address: Prefix, binding: Binding, key: Arc<PublicKey> },
    /// The same answer from a stock resolver, which must say that it has validated it.
    Validated { address: Prefix, binding: Binding },
}

/// Digests of the verified signatures with their signed data, so that each is verified once.
pub(crate) type Verified = Arc<RwLock<HashSet<u64>>>;

pub(crate) fn fingerprint(owner: &Name, record: &Record<'_>) -> u64 {
    FixedState::default().hash_one((owner, record.rtype, record.ttl, &record.data))
}

impl Expect {
    pub(crate) fn accepts(&self, reply: &[u8], verified: &Verified) -> bool {
        match self {
            Self::Bytes(bytes) => reply == bytes,
            Self::Mapping(nonce, binding) => mapping(reply) == Some((*nonce, *binding)),
            Self::LongestMatch { nonce, address, binding } => {
                longest_match(reply, *nonce, *address).is_some_and(|found| {
                    binding.prefix.contains(found.prefix) && found.locator == binding.locator
                })
            }
            Self::Dns(id, question, content) => {
                reply.starts_with(&id.to_be_bytes())
                    && Message::parse(reply).is_ok_and(|response| {
                        response.responds_to(*id, question)
                            && response.rcode == Rcode::NOERROR
                            && content.is_in(&response, &question.name, verified)
                    })
            }
        }
    }
}

/// The nonce and content of a Map-Reply that has one record with one locator.
pub(crate) fn mapping(reply: &[u8]) -> Option<(u64, Binding)> {
    let Ok(lisp_wire::Message::Reply(reply)) = lisp_wire::Message::decode(reply) else {
        return None;
    };
    let [record] = &reply.records[..] else { return None };
    let locator = record.locators.ips().next().filter(|_| record.locators.count() == 1)?;
    Some((reply.nonce, Binding { prefix: record.eid.ip()?.prefix().ok()?, locator }))
}

/// The record that an ITR would use for `address`, if `reply` is a Map-Reply with `nonce`.
fn longest_match(reply: &[u8], nonce: u64, address: Prefix) -> Option<Binding> {
    let reply = match lisp_wire::Message::decode(reply) {
        Ok(lisp_wire::Message::Reply(reply)) if reply.nonce == nonce => reply,
        _ => return None,
    };
    let records =
        reply.records.iter().filter_map(|record| Some((record.eid.ip()?.network(), record)));
    let around = records.filter(|(prefix, _)| prefix.contains(address));
    let (prefix, record) = around.max_by_key(|(prefix, _)| prefix.length())?;
    Some(Binding { prefix, locator: record.locators.ips().next()? })
}

impl Content {
    fn is_in(&self, response: &Message<'_>, name: &Name, verified: &Verified) -> bool {
        let is_authoritative = response.flags.has(Flags::AUTHORITATIVE);
        match self {
            Self::Records { authoritative, fingerprints } => {
                let sections = [Section::Answer, Section::Authority, Section::Additional];
                let records = sections.into_iter().flat_map(|section| response.section(section));
                let found: Vec<_> =
                    records.map(|record| fingerprint(&record.owner, record)).collect();
                is_authoritative == *authoritative
                    && fingerprints.iter().all(|wanted| found.contains(wanted))
            }
            Self::Live { address, binding, key } => {
                is_authoritative
                    && names_etr(response, *address, *binding)
                    && validates(response, name, key, verified)
            }
            Self::Validated { address, binding } => {
                let is_authentic = response.as_bytes()[3] & AUTHENTIC_DATA != 0;
                is_authentic && names_etr(response, *address, *binding)
            }
        }
    }
}

fn names_etr(response: &Message<'_>, address: Prefix, binding: Binding) -> bool {
    let texts = response.records(Section::Answer, Rtype::TXT).map(|record| &*record.data);
    Answer::parse(address, texts).is_ok_and(|answer| {
        answer.eid == Some(binding.prefix) && answer.etrs[..] == [binding.locator]
    })
}

/// Whether the answer's RRSIG verifies, and for a wildcard answer, an NSEC record covers `name`.
fn validates(response: &Message<'_>, name: &Name, key: &PublicKey, verified: &Verified) -> bool {
    let signed = |section, rtype| {
        let record = response.records(section, rtype).next()?;
        let rrsig = Rrsig::parse(&response.records(section, Rtype::RRSIG).next()?.data)?;
        let mut data = Vec::with_capacity(256);
        rrsig.signed_data(&record.owner, [&*record.data], &mut data);
        let digest = FixedState::default().hash_one((&data, rrsig.signature));
        if !verified.read().contains(&digest) {
            if !key.verifies(&data, rrsig.signature) {
                return None;
            }
            verified.write().insert(digest);
        }
        Some((record, usize::from(rrsig.labels)))
    };
    let Some((answer, labels)) = signed(Section::Answer, Rtype::TXT) else { return false };
    if answer.owner != *name {
        return false;
    }
    let is_from_wildcard = labels < name.depth();
    if !is_from_wildcard {
        return true;
    }
    let Some((proof, _)) = signed(Section::Authority, Rtype::NSEC) else { return false };
    Nsec::parse(&proof.data).is_some_and(|nsec| nsec.spans(&proof.owner, name))
}

#[cfg(test)]
mod tests {
    use dns_wire::dnssec::{Algorithm, SigningKey, Validity};
    use dns_wire::{Writer, txt_data};
    use eid_tree::{Node, Origin};

    use super::*;

    #[test]
    fn a_changed_answer_or_signature_is_caught() {
        let origin = Origin::default();
        let address = "10.1.2.3".parse().unwrap();
        let question = Question { name: origin.name(Node::Prefix(address)), rtype: Rtype::TXT };
        let key = SigningKey::from_pem(&SigningKey::generate_pem(Algorithm::Ed25519)).unwrap();
        let name = &question.name;
        let text = txt_data(b"v=lt1 eid=10.1.2.3/32 etr=127.0.0.9");
        let validity = Validity { inception: 0, expiration: 1 };
        let signature = key.sign(origin.as_name(), name, (Rtype::TXT, 0), [&text[..]], validity);
        let records = [(Rtype::TXT, text), (Rtype::RRSIG, signature)]
            .map(|(rtype, data)| Record::new(name.clone(), rtype, 0, data));
        let mut reply = Vec::new();
        let flags = Flags::RESPONSE | Flags::AUTHORITATIVE;
        let mut writer = Writer::request(&mut reply, 7, flags, &question, None);
        for record in &records {
            writer.record(Section::Answer, record);
        }
        writer.finish(usize::MAX);

        let binding = Binding { prefix: address, locator: [127, 0, 0, 9].into() };
        let fingerprints = records.iter().map(|record| fingerprint(name, record)).collect();
        for content in [
            Content::Live { address, binding, key: Arc::new(key.public().clone()) },
            Content::Records { authoritative: true, fingerprints },
        ] {
            let expect = Expect::Dns(7, question.clone(), content);
            let verified = Verified::default();
            assert!(expect.accepts(&reply, &verified));
            // The ID, the response code, the locator's last digit, and all of the signature's data.
            let signature = reply.len() - records[1].data.len();
            for at in [1, 3, signature - 13].into_iter().chain(signature..reply.len()) {
                let mut wrong = reply.clone();
                wrong[at] ^= 1;
                assert!(!expect.accepts(&wrong, &verified), "byte {at}");
            }
        }
    }
}
