//! Responses that have been validated before, recognised by their bytes.
//!
//! The resolver still asks each time, so a change shows at once. On a match it uses the TXT data
//! that it validated earlier, not the data that has just come. So the fingerprint need not resist
//! forgery: a collision could do no more than a replay.

use std::hash::BuildHasher;
use std::sync::{Arc, Weak};

use dns_wire::dnssec::{PublicKey, Validity};
use dns_wire::{Message, Name};
use eid_tree::{Answer, Node};
use foldhash::quality::RandomState;
use lisp_tree_node::{ClockCache, Now, prefetch};
use lisp_wire::Prefix;
use smallvec::SmallVec;

use crate::dns::cache::Lifetime;
use crate::dns::cookies::split_cookie;
use crate::dns::response::DnsResponse;
use crate::dns::subject::Subject;
use crate::validator::rrsig::Signer;

const HEADER_LENGTH: usize = 12;
/// Longer TXT data is not kept, which bounds the memory.
const MAX_TEXT: usize = 512;

/// The addresses that an RRset is proven to answer for.
#[derive(Clone, Copy, Debug)]
pub(super) struct Coverage {
    /// A single address, or the node above a wildcard.
    node: Prefix,
    /// A bit for each hex digit below `node` whose name is proven not to exist.
    digits: u16,
}

impl Coverage {
    pub(super) fn only(address: Prefix) -> Self {
        Self { node: address, digits: u16::MAX }
    }

    pub(super) fn below(node: Prefix, digits: u16) -> Self {
        Self { node, digits }
    }

    fn contains(self, address: Prefix) -> bool {
        let digit = address.bits().unbounded_shl(self.node.length().into()) >> 124;
        self.node.contains(address) && self.digits >> digit & 1 == 1
    }
}

/// What validated TXT data says.
#[derive(Debug)]
enum Content {
    /// It says the same of every covered address, and so need not be read again.
    Answer(Box<Answer>),
    /// It lists scopes or holes, so the answer depends on the address.
    Text(Box<[u8]>),
}

impl Content {
    fn new(text: &[u8], address: Prefix, coverage: Coverage) -> Self {
        match Answer::parse(address, [text]) {
            Ok(answer) if answer.scope.contains(coverage.node) && answer.summary.is_none() => {
                Self::Answer(Box::new(answer))
            }
            _ => Self::Text(text.into()),
        }
    }
}

/// Validated TXT data, and the bounds within which it may be used again.
#[derive(Debug)]
pub(super) struct ValidatedText {
    coverage: Coverage,
    signer_depth: u8,
    /// The validation lapses when the zone's keys are fetched again.
    keys: Weak<[PublicKey]>,
    validity: Validity,
    content: Content,
}

impl ValidatedText {
    pub(super) fn signer(&self) -> Node {
        Node::Prefix(self.coverage.node).ancestor(self.signer_depth.into())
    }

    /// The answer for an `address` for which the validation [`holds`](Self::holds).
    pub(super) fn answer(&self, address: Prefix) -> Option<Answer> {
        match &self.content {
            Content::Answer(answer) => Some(Answer::clone(answer)),
            Content::Text(text) => Answer::parse(address, [&**text]).ok(),
        }
    }

    /// Whether the validation holds for `address`, given the signer's present `keys`.
    pub(super) fn holds(&self, address: Prefix, keys: &Arc<[PublicKey]>, unix_time: u32) -> bool {
        self.coverage.contains(address)
            && self.validity.contains(unix_time)
            && std::ptr::addr_eq(self.keys.as_ptr(), Arc::as_ptr(keys))
    }
}

#[derive(Debug)]
pub(super) struct ValidatedResponses {
    by_fingerprint: ClockCache<u64, ValidatedText>,
    hasher: RandomState,
}

impl ValidatedResponses {
    pub(super) fn new(capacity: usize) -> Self {
        Self { by_fingerprint: ClockCache::new(capacity), hasher: RandomState::default() }
    }

    pub(super) fn len(&self) -> usize {
        self.by_fingerprint.count()
    }

    /// Hashes all but the ID, the name and the cookie, which differ among a wildcard's responses.
    fn fingerprint(&self, response: &[u8], name: &[u8]) -> Option<u64> {
        let (response, _) = split_cookie(response);
        let header = response.get(2..HEADER_LENGTH)?;
        let after_name = response.get(HEADER_LENGTH + name.len()..)?;
        Some(self.hasher.hash_one((header, after_name)))
    }

    /// Keeps a validated response, if it is about an address and has a single short record.
    pub(super) fn insert(
        &mut self,
        now: Now,
        response: &DnsResponse<'_, '_>,
        signer: &Signer,
        lifetime: Lifetime,
        coverage: impl FnOnce(Prefix) -> Coverage,
    ) {
        let Subject::Address(address) = response.subject else { return };
        let mut texts = response.answers();
        let Some(text) = texts.next() else { return };
        if texts.next().is_some() || text.len() > MAX_TEXT {
            return;
        }
        let bytes = response.message.as_bytes();
        let Some(fingerprint) = self.fingerprint(bytes, response.name.as_bytes()) else { return };
        let expiration = now.unix().wrapping_add(lifetime.signed - 1);
        let coverage = coverage(address);
        let validated = ValidatedText {
            coverage,
            signer_depth: signer.zone().depth() as u8,
            keys: Arc::downgrade(signer.keys()),
            validity: Validity { inception: now.unix(), expiration },
            content: Content::new(text, address, coverage),
        };
        self.by_fingerprint.insert(fingerprint, validated);
    }

    /// What was kept from a response with the same bytes, if `response` is about `name`.
    pub(super) fn get(&mut self, response: &[u8], name: &Name) -> Option<&ValidatedText> {
        if self.len() == 0 || !response.get(HEADER_LENGTH..)?.starts_with(name.as_bytes()) {
            return None;
        }
        let fingerprint = self.fingerprint(response, name.as_bytes())?;
        self.by_fingerprint.get(&fingerprint).map(|validated| &*validated)
    }

    /// Starts to bring the entries for `datagrams` into the processor's cache, and calls
    /// `each_signer` with their zones.
    pub(super) fn prefetch<'a>(
        &self,
        datagrams: impl Iterator<Item = &'a [u8]>,
        each_signer: impl Fn(Node),
    ) {
        let is_response = |bytes: &&[u8]| bytes.get(2).is_some_and(|flags| flags >> 7 == 1);
        let fingerprints: SmallVec<[u64; 64]> = datagrams
            .filter(is_response)
            .filter_map(|bytes| self.fingerprint(bytes, Message::asked_name(bytes)?))
            .collect();
        // Two passes, so that the entries are fetched side by side before any is read.
        for fingerprint in &fingerprints {
            self.by_fingerprint.prefetch(fingerprint);
        }
        for fingerprint in &fingerprints {
            if let Some(validated) = self.by_fingerprint.peek(fingerprint) {
                each_signer(validated.signer());
                match &validated.content {
                    Content::Answer(answer) => prefetch(&**answer),
                    Content::Text(text) => prefetch(&**text),
                }
            }
        }
    }
}
