//! A server's keys, and the states through which it replaces them.
//!
//! Every key signs every RRset, so this is the double-signature rollover of RFC 6781 section
//! 4.1.3. The same states serve for a change of algorithm.

use std::fmt;

use dns_wire::dnssec::{Algorithm, KeyError, PublicKey, SigningKey};
use serde::{Deserialize, Serialize};

/// When keys roll, and how long each wait is.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Schedule {
    /// The algorithm of new keys, or `None` for that of the key in use. A key of another rolls now.
    pub algorithm: Option<Algorithm>,
    /// A key of a lower generation rolls now.
    pub generation: u32,
    /// Seconds from the end of one rollover to the start of the next.
    pub lifetime: u32,
    /// Seconds for which a validator may cache DNSKEY and DS records.
    pub cache_wait: u32,
    /// For the root only: the resolvers' add hold-down time (RFC 5011 section 2.4.1).
    pub hold_down: Option<u32>,
}

/// What a server has seen of others.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Observed {
    /// Every replica serves this version of the ring.
    pub replicas_agree: bool,
    /// Every replica of every parent has a DS record for the newest key, in each zone.
    pub parents_have_ds: bool,
}

/// How far a rollover has come. The states follow each other in this order.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum State {
    /// There is one key.
    Steady,
    /// The new key signs beside the old one, until every cache has it.
    Published,
    /// The CDS records name the new key, until the parents have its DS records.
    Submitted,
    /// The old key still signs, until no cache has its DS records.
    Retiring,
    /// The root publishes its old key with the REVOKE bit, until every resolver has seen that.
    Revoked,
}

/// What one key does in the ring's [`State`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum KeyState {
    /// It signs, and nobody relies on it yet.
    Published,
    /// It signs, and the parents are asked for its DS records.
    Submitted,
    /// It signs, and validators rely on it.
    Active,
    /// It signs for validators that have cached its DS records.
    Retiring,
    /// It signs only the DNSKEY RRset that revokes it.
    Revoked,
}

/// A private key. `Debug` shows only its tag.
#[derive(Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Key {
    pem: String,
    public: PublicKey,
}

/// A key without its secret.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct KeyStatus {
    /// The DNSKEY record, without the REVOKE bit.
    pub public: PublicKey,
    /// What the key does.
    pub state: KeyState,
    /// Whether the CDS and CDNSKEY records name it.
    pub in_cds: bool,
}

/// The keys of one server. One replica calls [`next`](Self::next), and the others copy the result.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct KeyRing {
    version: u64,
    state: State,
    since: u32,
    /// When every replica was first seen to be in `state`. Waits for caches count from then.
    agreed_since: Option<u32>,
    generation: u32,
    newest: Key,
    /// Empty in [`State::Steady`]. There are several only after [`adopt`](Self::adopt).
    older: Vec<Key>,
}

impl Key {
    /// Reads a key in PKCS #8 PEM.
    pub fn from_pem(pem: String) -> Result<Self, KeyError> {
        let public = SigningKey::from_pem(&pem)?.public().clone();
        Ok(Self { pem, public })
    }

    fn generate(algorithm: Algorithm) -> Self {
        Self::from_pem(SigningKey::generate_pem(algorithm)).expect("a new key can be read")
    }

    /// The secret, in PKCS #8 PEM.
    pub fn pem(&self) -> &str {
        &self.pem
    }

    fn algorithm(&self) -> Algorithm {
        if self.public.algorithm() == Algorithm::EcdsaP256 as u8 {
            Algorithm::EcdsaP256
        } else {
            Algorithm::Ed25519
        }
    }
}

impl fmt::Debug for Key {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Key({})", self.public.tag())
    }
}

impl KeyRing {
    /// A ring with one new key.
    pub fn generate(schedule: &Schedule, now: u32) -> Self {
        let key = Key::generate(schedule.algorithm.unwrap_or_default());
        Self::start(key, Vec::new(), schedule, now)
    }

    /// A ring of keys that are in use already, given oldest first. With several, a rollover to the
    /// last one starts from the beginning, since nothing tells how far it had come.
    pub fn adopt(mut keys: Vec<Key>, schedule: &Schedule, now: u32) -> Option<Self> {
        let newest = keys.pop()?;
        Some(Self::start(newest, keys, schedule, now))
    }

    fn start(newest: Key, older: Vec<Key>, schedule: &Schedule, now: u32) -> Self {
        Self {
            version: 1,
            state: if older.is_empty() { State::Steady } else { State::Published },
            since: now,
            agreed_since: None,
            generation: schedule.generation,
            newest,
            older,
        }
    }

    /// How far the rollover has come.
    pub fn state(&self) -> State {
        self.state
    }

    /// When the ring entered its state.
    pub fn since(&self) -> u32 {
        self.since
    }

    /// The key that stays when the rollover ends.
    pub fn newest(&self) -> &PublicKey {
        &self.newest.public
    }

    /// Whether a replica that has `other` should take this ring instead.
    ///
    /// Two replicas may both take a step while an operator changes which of them leads. A step
    /// needs the agreement of all, so the two rings differ by that step only, and either is safe.
    pub fn supersedes(&self, other: &Self) -> bool {
        (self.version, self.newest()) > (other.version, other.newest())
    }

    /// Whether the two rings publish the same records.
    pub fn agrees_with(&self, other: &Self) -> bool {
        !self.supersedes(other) && !other.supersedes(self)
    }

    /// Each key with what it does now, the oldest first.
    pub fn keys(&self) -> impl Iterator<Item = (&Key, KeyStatus)> {
        let (older_state, newest_state) = match self.state {
            State::Steady => (KeyState::Retiring, KeyState::Active),
            State::Published => (KeyState::Active, KeyState::Published),
            State::Submitted => (KeyState::Active, KeyState::Submitted),
            State::Retiring => (KeyState::Retiring, KeyState::Active),
            State::Revoked => (KeyState::Revoked, KeyState::Active),
        };
        let cds_names_older = self.state == State::Published;
        let older = self.older.iter().map(move |key| (key, older_state, cds_names_older));
        older.chain([(&self.newest, newest_state, !cds_names_older)]).map(|(key, state, in_cds)| {
            (key, KeyStatus { public: key.public.clone(), state, in_cds })
        })
    }

    /// The earliest time of the next step.
    pub fn due(&self, schedule: &Schedule) -> u32 {
        let hold_down = schedule.hold_down.unwrap_or(0);
        let wait = match self.state {
            State::Steady if self.is_outdated(schedule) => return self.since,
            State::Steady => return self.since.saturating_add(schedule.lifetime),
            // The second hold-down is for resolvers that were off when the key appeared.
            State::Published => schedule.cache_wait.saturating_add(hold_down.saturating_mul(2)),
            State::Submitted => 0,
            State::Retiring => schedule.cache_wait,
            State::Revoked => hold_down,
        };
        self.agreed_since.unwrap_or(self.since).saturating_add(wait)
    }

    /// Whether the schedule asks for another key than the newest, whatever its age.
    pub fn is_outdated(&self, schedule: &Schedule) -> bool {
        self.generation < schedule.generation
            || schedule.algorithm.is_some_and(|wanted| wanted != self.newest.algorithm())
    }

    /// The ring that follows this one at `now`, unless it has to wait.
    pub fn next(&self, schedule: &Schedule, observed: Observed, now: u32) -> Option<Self> {
        if !observed.replicas_agree {
            return None;
        }
        if self.agreed_since.is_none() {
            return Some(Self { agreed_since: Some(now), ..self.clone() });
        }
        if now < self.due(schedule) {
            return None;
        }
        let mut next =
            Self { version: self.version + 1, since: now, agreed_since: None, ..self.clone() };
        match self.state {
            State::Steady => {
                next.state = State::Published;
                next.generation = schedule.generation;
                next.newest = self.successor(schedule);
                next.older = vec![self.newest.clone()];
            }
            State::Published => next.state = State::Submitted,
            State::Submitted if observed.parents_have_ds => next.state = State::Retiring,
            State::Submitted => return None,
            State::Retiring if schedule.hold_down.is_some() => next.state = State::Revoked,
            State::Retiring | State::Revoked => {
                next.state = State::Steady;
                next.older.clear();
            }
        }
        Some(next)
    }

    /// A new key whose tag differs from the old key's, also once that is revoked. The REVOKE bit
    /// adds 128 to a tag, or 129 with a carry.
    fn successor(&self, schedule: &Schedule) -> Key {
        loop {
            let key = Key::generate(schedule.algorithm.unwrap_or(self.newest.algorithm()));
            let distance = key.public.tag().wrapping_sub(self.newest().tag());
            if ![0, 128, 129].contains(&distance) {
                return key;
            }
        }
    }
}

impl fmt::Display for KeyState {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Published => "published",
            Self::Submitted => "submitted",
            Self::Active => "active",
            Self::Retiring => "retiring",
            Self::Revoked => "revoked",
        })
    }
}
