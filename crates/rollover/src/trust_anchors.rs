//! A resolver's view of the root's keys (RFC 5011).

use std::fmt;

use dns_wire::dnssec::{Ds, PublicKey};
use serde::{Deserialize, Serialize};

use crate::apex::Rrset;

/// Bits in the second byte of a DNSKEY record's flags.
const SEP: u8 = 0x01;
const REVOKE: u8 = 0x80;
/// RFC 5011 section 2.4.2.
const REMOVE_HOLD_DOWN: u32 = 30 * 86_400;
/// Keys that go missing stay trusted, so the list needs a bound.
const MAX_ANCHORS: usize = 32;

/// The states of RFC 5011 section 4.2. A key in Start or Removed is not in the list.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum AnchorState {
    /// The key waits for the add hold-down time.
    AddPend {
        /// The anchors that signed the RRset in which the key first appeared.
        vouched_by: Vec<Ds>,
    },
    /// The key is trusted.
    Valid,
    /// The key is trusted, but the root dropped it without revoking it.
    Missing,
    /// The key will never be trusted again.
    Revoked,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
struct Anchor {
    ds: Ds,
    state: AnchorState,
    /// When the key entered its state. For a revoked key, when it was last seen.
    since: u32,
}

/// No trusted key has signed the root's DNSKEY RRset.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[error("no trust anchor has signed the root's keys")]
pub struct NotValidated;

/// The root's keys that a resolver trusts, or is about to.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(transparent)]
pub struct TrustAnchors(Vec<Anchor>);

impl TrustAnchors {
    /// Trusts the keys that an operator gave at `now`.
    pub fn new(given: impl IntoIterator<Item = Ds>, now: u32) -> Self {
        let anchor = |ds| Anchor { ds, state: AnchorState::Valid, since: now };
        Self(given.into_iter().map(anchor).collect())
    }

    /// Whether the resolver has never been given an anchor.
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// The digests to validate with.
    pub fn trusted(&self) -> impl Iterator<Item = &Ds> {
        self.0.iter().filter(|anchor| anchor.is_trusted()).map(|anchor| &anchor.ds)
    }

    /// Each key's digest, its state, and when it entered that.
    pub fn states(&self) -> impl Iterator<Item = (&Ds, &AnchorState, u32)> {
        self.0.iter().map(|anchor| (&anchor.ds, &anchor.state, anchor.since))
    }

    /// Takes the events of RFC 5011 section 4.1 from the root's DNSKEY RRset. A revocation counts
    /// even if the result is an error, since the revoked key itself has signed it.
    pub fn observe(
        &mut self,
        dnskey: &Rrset,
        hold_down: u32,
        now: u32,
    ) -> Result<(), NotValidated> {
        self.take_revocations(dnskey, now);
        let keys: Vec<PublicKey> = dnskey.keys().collect();
        let has_signed = |ds: &&Ds| {
            keys.iter().any(|key| ds.matches(key) && dnskey.signed_by(key, now).is_some())
        };
        let signers: Vec<Ds> = self.trusted().filter(has_signed).cloned().collect();
        if signers.is_empty() {
            return Err(NotValidated);
        }
        self.0.retain_mut(|anchor| {
            let is_present = keys.iter().any(|key| anchor.ds.matches(key));
            anchor.advance(is_present, hold_down, now)
        });
        for key in keys.iter().filter(|key| key.as_bytes()[1] & SEP != 0) {
            let is_known = self.0.iter().any(|anchor| anchor.ds.matches(key));
            if !is_known && self.make_room() {
                let state = AnchorState::AddPend { vouched_by: signers.clone() };
                self.0.push(Anchor { ds: key.ds(dnskey.zone()), state, since: now });
            }
        }
        Ok(())
    }

    fn take_revocations(&mut self, dnskey: &Rrset, now: u32) {
        let revoked = dnskey.data().filter_map(without_revoke_bit);
        for key in revoked.filter(|key| dnskey.signed_by(key, now).is_some()) {
            for anchor in self.0.iter_mut().filter(|anchor| anchor.ds.matches(&key)) {
                anchor.enter(AnchorState::Revoked, now);
            }
        }
        // Section 2.2: a key starts over if all the keys that vouched for it are revoked.
        let trusted: Vec<Ds> = self.trusted().cloned().collect();
        self.0.retain(|anchor| match &anchor.state {
            AnchorState::AddPend { vouched_by } => vouched_by.iter().any(|ds| trusted.contains(ds)),
            _ => true,
        });
    }

    /// Forgets the oldest missing key if the list is full. Tells whether there is room now.
    fn make_room(&mut self) -> bool {
        if self.0.len() >= MAX_ANCHORS
            && let Some(oldest) = self.0.iter().position(|key| key.state == AnchorState::Missing)
        {
            self.0.remove(oldest);
        }
        self.0.len() < MAX_ANCHORS
    }
}

impl Anchor {
    fn is_trusted(&self) -> bool {
        matches!(self.state, AnchorState::Valid | AnchorState::Missing)
    }

    fn enter(&mut self, state: AnchorState, now: u32) {
        self.state = state;
        self.since = now;
    }

    /// Follows the state table for a validated RRset. Tells whether the key stays in the list.
    fn advance(&mut self, is_present: bool, hold_down: u32, now: u32) -> bool {
        let elapsed = now.saturating_sub(self.since);
        match (&self.state, is_present) {
            (AnchorState::AddPend { .. }, false) => return false,
            (AnchorState::AddPend { .. }, true) if elapsed >= hold_down => {
                self.enter(AnchorState::Valid, now);
            }
            (AnchorState::Valid, false) => self.enter(AnchorState::Missing, now),
            (AnchorState::Missing, true) => self.enter(AnchorState::Valid, now),
            (AnchorState::Revoked, true) => self.since = now,
            (AnchorState::Revoked, false) => return elapsed < REMOVE_HOLD_DOWN,
            _ => {}
        }
        true
    }
}

/// The key that the DNSKEY record `data` revokes, if it has the REVOKE bit.
fn without_revoke_bit(data: &[u8]) -> Option<PublicKey> {
    let mut data = data.to_vec();
    let flags = data.get_mut(1).filter(|flags| **flags & REVOKE != 0)?;
    *flags &= !REVOKE;
    PublicKey::parse(&data)
}

impl fmt::Display for AnchorState {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::AddPend { .. } => "pending",
            Self::Valid => "valid",
            Self::Missing => "missing",
            Self::Revoked => "revoked",
        })
    }
}
