//! Why records of Map-Registers are refused, and the latest refusals for `lisp-tree status`.

use std::collections::{BTreeMap, VecDeque};
use std::net::IpAddr;

use foldhash::HashMap;
use lisp_tree_node::{DropReason, Now};
use lisp_wire::{AuthError, DecodeError, Eid, UnsupportedEid};

/// How many refusals are kept, beside the last of each site.
const REMEMBERED: usize = 256;
/// An EID of an unknown kind is shown in hex, and could fill a datagram.
const MAX_EID_CHARS: usize = 128;

/// Why a record of a Map-Register is refused.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
pub(crate) enum RefusalReason {
    #[error("malformed: {0}")]
    Malformed(DecodeError),
    #[error("unknown prefix: no site of this Map-Server has it")]
    UnknownPrefix,
    #[error("unknown prefix: it is delegated to another server, and must be registered there")]
    Delegated,
    #[error("{0}")]
    UnsupportedEid(UnsupportedEid),
    #[error("through an RTR, but the Map-Server has no rtr_key; give it the RTR's key")]
    NoRtrKey,
    #[error("through an RTR that is not among the Map-Server's rtrs; add its address")]
    UnknownRtr,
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
    #[error("old map version: {sent} is older than {registered}, which is registered")]
    OldVersion { sent: u16, registered: u16 },
    #[error("bad locator: {0} is a broadcast or link-local multicast address")]
    BadLocator(IpAddr),
    #[error("too many: {0}")]
    TooMany(Limit),
}

/// A bounded table that is full.
#[derive(Clone, Copy, Debug, PartialEq, thiserror::Error)]
pub(crate) enum Limit {
    #[error("the site has reached max_registrations")]
    MoreSpecifics,
    #[error("the site's registrations fill its share of memory; raise max_registrations")]
    BytesOfSite,
    #[error("the site's members fill its share of the table of multicast groups")]
    MembershipsOfSite,
    #[error("the multicast group has too many sources")]
    SourcesOfGroup,
    #[error("no more routers can register this EID")]
    RoutersOfEid,
    #[error("the site has 65,536 routers")]
    RoutersOfSite,
}

impl DropReason for RefusalReason {
    fn name(&self) -> &'static str {
        match self {
            Self::Malformed(_) => "malformed",
            Self::UnknownPrefix => "unknown-prefix",
            Self::Delegated => "delegated",
            Self::UnsupportedEid(_) => "unsupported-eid",
            Self::NoRtrKey => "no-rtr-key",
            Self::UnknownRtr => "unknown-rtr",
            Self::WrongKey => "wrong-key",
            Self::Algorithm(_) => "algorithm",
            Self::NotThisSites(_) => "not-this-sites",
            Self::MoreSpecific => "more-specific",
            Self::HostBits => "host-bits",
            Self::Replay => "replay",
            Self::OldVersion { .. } => "old-version",
            Self::BadLocator(_) => "bad-locator",
            Self::TooMany(_) => "too-many",
        }
    }
}

/// One refused record.
#[derive(Clone, Debug)]
pub(crate) struct Refusal {
    /// In seconds since 1970.
    pub(crate) time: u32,
    pub(crate) from: IpAddr,
    /// The EID as the router wrote it, with any host bits.
    pub(crate) eid: Option<String>,
    /// The site whose key signed the message, or else the one that has the prefix.
    pub(crate) site: Option<Box<str>>,
    pub(crate) reason: RefusalReason,
}

impl Refusal {
    pub(crate) fn new(
        now: Now,
        from: IpAddr,
        eid: Option<Eid<'_>>,
        site: Option<&str>,
        reason: RefusalReason,
    ) -> Self {
        let eid = eid.map(|eid| eid.to_string().chars().take(MAX_EID_CHARS).collect());
        Self { time: now.unix(), from, eid, site: site.map(Box::from), reason }
    }
}

/// Logs, counts and remembers refusals.
#[derive(Default)]
pub(crate) struct Refusals {
    /// The latest first. A router that repeats a refused record takes one place.
    recent: VecDeque<Refusal>,
    last_by_site: HashMap<Box<str>, Refusal>,
    counts: BTreeMap<&'static str, u64>,
}

impl Refusals {
    #[cold]
    pub(crate) fn record(&mut self, refusal: Refusal) {
        let Refusal { from, eid, site, reason, .. } = &refusal;
        tracing::warn!(%from, prefix = eid, site = site.as_deref(), "Map-Register refused: {reason}");
        self.count(reason);
        if let Some(site) = site {
            self.last_by_site.insert(site.clone(), refusal.clone());
        }
        self.recent.retain(|old| old.from != *from || old.eid != *eid);
        self.recent.truncate(REMEMBERED - 1);
        self.recent.push_front(refusal);
    }

    /// Counts a refusal that is neither logged nor remembered.
    pub(crate) fn count(&mut self, reason: &RefusalReason) {
        *self.counts.entry(reason.name()).or_default() += 1;
    }

    /// Forgets the last refusal of each site that a reload has removed.
    pub(crate) fn retain_sites(&mut self, exists: impl Fn(&str) -> bool) {
        self.last_by_site.retain(|name, _| exists(name));
    }

    /// The latest refusals, newest first.
    pub(crate) fn recent(&self) -> impl Iterator<Item = &Refusal> {
        self.recent.iter()
    }

    pub(crate) fn last_of_site(&self, name: &str) -> Option<&Refusal> {
        self.last_by_site.get(name)
    }

    /// Each reason's name and count.
    pub(crate) fn counts(&self) -> impl Iterator<Item = (&'static str, u64)> {
        self.counts.iter().map(|(&name, &count)| (name, count))
    }
}
