//! Responses that have been validated before, recognised by their bytes.
//!
//! The resolver still asks each time, so a change shows at once. What it then believes is what it
//! validated earlier, not what has come now. So the fingerprint need not resist forgery: a
//! collision could do no more than a replay.

use std::hash::BuildHasher;
use std::sync::{Arc, Weak};

use dns_wire::dnssec::{PublicKey, Validity};
use dns_wire::{Message, Name};
use eid_tree::{Answer, Node};
use foldhash::quality::RandomState;
use lisp_tree_daemon::{ClockCache, Now, prefetch};
use lisp_wire::Prefix;
use smallvec::SmallVec;

use crate::cache::Caches;
use crate::fetch::Fetch;
use crate::subject::{Statement, Subject};

const HEADER: usize = 12;
/// Longer records are not kept, which bounds the memory.
const MAX_TEXT: usize = 256;

/// The addresses that a record set is proven to answer for.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Reach {
    /// A single address, or the node above a wildcard.
    pub(crate) node: Prefix,
    /// A bit for each next digit that is proven not to exist.
    pub(crate) digits: u16,
}

impl Reach {
    pub(crate) fn only(address: Prefix) -> Self {
        Self { node: address, digits: u16::MAX }
    }

    fn contains(self, address: Prefix) -> bool {
        let digit = address.bits().unbounded_shl(self.node.length().into()) >> 124;
        self.node.contains(address) && self.digits >> digit & 1 == 1
    }
}

/// Why a TXT record can be believed.
#[derive(Debug)]
pub(crate) struct Proof {
    pub(crate) reach: Reach,
    pub(crate) zone_depth: u8,
    /// The proof lapses when the zone's keys are fetched again.
    pub(crate) keys: Weak<[PublicKey]>,
    pub(crate) validity: Validity,
}

impl Proof {
    fn zone(&self) -> Node {
        Node::Prefix(self.reach.node).ancestor(self.zone_depth.into())
    }
}

#[derive(Debug)]
pub(crate) struct Proven {
    answers: ClockCache<u64, (Proof, SmallVec<[u8; 72]>)>,
    hasher: RandomState,
}

impl Proven {
    pub(crate) fn new(capacity: usize) -> Self {
        Self { answers: ClockCache::new(capacity), hasher: RandomState::default() }
    }

    pub(crate) fn len(&self) -> usize {
        self.answers.count()
    }

    /// Covers all but the ID and the name, which differ among the responses from one wildcard.
    fn fingerprint(&self, response: &[u8], name_length: usize) -> Option<u64> {
        Some(
            self.hasher.hash_one((response.get(2..HEADER)?, response.get(HEADER + name_length..)?)),
        )
    }

    /// Keeps the `text` of `response`, which answers for `name`.
    pub(crate) fn insert(&mut self, response: &[u8], name: &Name, text: &[u8], proof: Proof) {
        if let Some(key) = self.fingerprint(response, name.as_bytes().len())
            && text.len() <= MAX_TEXT
        {
            self.answers.insert(key, (proof, SmallVec::from_slice(text)));
        }
    }
}

impl Caches {
    /// Starts to bring what [`recall`](Self::recall) needs for `datagrams` into the processor's cache.
    pub(crate) fn prefetch_proofs<'a>(&self, datagrams: impl Iterator<Item = &'a [u8]>) {
        let responses = datagrams.filter(|bytes| bytes.get(2).is_some_and(|flags| flags >> 7 == 1));
        let key = |bytes| self.proven.fingerprint(bytes, Message::asked_name(bytes)?.len());
        let (keys, answers) =
            (SmallVec::<[_; 64]>::from_iter(responses.filter_map(key)), &self.proven.answers);
        keys.iter().for_each(|key| answers.prefetch(key));
        for (proof, text) in keys.iter().filter_map(|key| answers.peek(key)) {
            self.keys.prefetch(proof.zone());
            prefetch(&text[..]);
        }
    }

    /// What `response` says to `fetch`, if the same has been proven before and still holds.
    pub(crate) fn recall(&mut self, now: Now, fetch: &Fetch, response: &[u8]) -> Option<Statement> {
        let (Subject::Address(address), 1..) = (fetch.subject, self.proven.len()) else {
            return None;
        };
        let name = fetch.question.name.as_bytes();
        response.get(HEADER..).filter(|rest| rest.starts_with(name))?;
        let key = self.proven.fingerprint(response, name.len())?;
        let (proof, text) = self.proven.answers.get(&key)?;
        let zone = proof.zone();
        let holds = proof.reach.contains(address)
            && proof.validity.contains(now.unix())
            && fetch.visit.zone.contains(zone)
            && std::ptr::addr_eq(
                proof.keys.as_ptr(),
                Arc::as_ptr(self.keys.get(zone, now.steady)?),
            );
        let answer = holds.then(|| Answer::parse(address, [&text[..]]).ok())??;
        Some(Statement { answer, zone: Some(zone), secure: true })
    }
}
