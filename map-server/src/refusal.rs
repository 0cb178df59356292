//! Why registrations are refused, and the memory of that for `lisp-tree status`.

use std::collections::{BTreeMap, VecDeque};
use std::net::IpAddr;

use lisp_wire::{AuthError, DecodeError};

const REMEMBERED: usize = 256;

/// Why a record of a Map-Register is refused.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
pub(crate) enum Reason {
    #[error("malformed: {0}")]
    Malformed(DecodeError),
    #[error("unknown prefix: no site of this Map-Server has it")]
    UnknownPrefix,
    #[error("unknown prefix: it is delegated to another server, and must be registered there")]
    Delegated,
    #[error("wrong key: the router's is not the site's")]
    WrongKey,
    #[error("{0}; use HMAC-SHA-1 or HMAC-SHA-256")]
    Algorithm(AuthError),
    #[error("not this site's: the prefix belongs to the site {0:?}")]
    NotThisSites(Box<str>),
    #[error("not this site's: it lies inside the site's prefix, but more_specifics is off")]
    MoreSpecific,
    #[error("host bits set: register the first address of the prefix")]
    HostBits,
    #[error("replay: the nonce is not above the router's last, and replay_protection is on")]
    Replay,
    #[error("too many: {0}")]
    TooMany(&'static str),
}

impl Reason {
    /// The reason as one word, for metrics and JSON.
    pub(crate) fn name(&self) -> &'static str {
        match self {
            Self::Malformed(_) => "malformed",
            Self::UnknownPrefix => "unknown-prefix",
            Self::Delegated => "delegated",
            Self::WrongKey => "wrong-key",
            Self::Algorithm(_) => "algorithm",
            Self::NotThisSites(_) => "not-this-sites",
            Self::MoreSpecific => "more-specific",
            Self::HostBits => "host-bits",
            Self::Replay => "replay",
            Self::TooMany(_) => "too-many",
        }
    }
}

#[derive(Clone, Debug)]
pub(crate) struct Refusal {
    /// In seconds since 1970.
    pub(crate) time: u32,
    pub(crate) from: IpAddr,
    /// As the router wrote it, host bits and all.
    pub(crate) eid: Option<String>,
    /// The site whose key signed the message, or else the one that has the prefix.
    pub(crate) site: Option<Box<str>>,
    pub(crate) reason: Reason,
}

#[derive(Default)]
pub(crate) struct Refusals {
    /// The latest first. A router that repeats itself takes one place.
    pub(crate) recent: VecDeque<Refusal>,
    pub(crate) counts: BTreeMap<&'static str, u64>,
}

impl Refusals {
    pub(crate) fn note(&mut self, refusal: Refusal) {
        let Refusal { from, eid, site, reason, .. } = &refusal;
        tracing::warn!(%from, prefix = eid, site = site.as_deref(), "Map-Register refused: {reason}");
        *self.counts.entry(reason.name()).or_default() += 1;
        match self.recent.iter().position(|old| old.from == *from && old.eid == *eid) {
            Some(index) => _ = self.recent.remove(index),
            None => self.recent.truncate(REMEMBERED - 1),
        }
        self.recent.push_front(refusal);
    }
}
