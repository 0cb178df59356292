//! What is kept for one prefix.

use std::borrow::Cow;
use std::net::IpAddr;

use eid_tree::Etrs;
use lisp_tree_daemon::is_unicast;
use lisp_wire::{Action, Eid, Locator, LocatorSet, Locators, Record, Registration, XtrId};
use smallvec::SmallVec;

/// RFC 9301 section 8.2.
const LIFETIME_SECONDS: u32 = 180;

/// A prefix that a site has in its config, or has registered, or both.
#[derive(Clone, Debug)]
pub(crate) struct Entry {
    pub(crate) site: u32,
    /// It stays when its registrations go.
    pub(crate) configured: bool,
    pub(crate) claims: Claims,
}

/// One, or with the merge bit one for each router. The latest is last.
pub(crate) type Claims = SmallVec<[Claim; 1]>;

/// What one router has registered for a prefix.
#[derive(Clone, Debug)]
pub(crate) struct Claim {
    /// Without the bits that describe the sender, so that a site's routers compare equal.
    pub(crate) locators: LocatorSet,
    pub(crate) ttl_minutes: u32,
    pub(crate) version: u16,
    pub(crate) action: Action,
    pub(crate) terms: Terms,
    pub(crate) router: Router,
    /// When it was last registered, in seconds since 1970.
    pub(crate) registered: u32,
    /// When it expires, in seconds of steady time.
    pub(crate) expires: u32,
}

/// The flags of a Map-Register that outlast it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Terms {
    pub(crate) proxy_reply: bool,
    pub(crate) merge: bool,
    pub(crate) use_ttl: bool,
}

impl Terms {
    pub(crate) fn of(register: &Registration<'_>) -> Self {
        Self { proxy_reply: register.proxy_reply, merge: register.merge, use_ttl: register.use_ttl }
    }

    /// For how many seconds a record with this TTL is kept.
    pub(crate) fn lifetime(self, ttl_minutes: u32) -> u32 {
        if self.use_ttl { ttl_minutes.saturating_mul(60) } else { LIFETIME_SECONDS }
    }
}

/// Who sent a Map-Register.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Router {
    pub(crate) address: IpAddr,
    /// A digest of its xTR-ID, or 0. It only has to tell one prefix's routers apart.
    pub(crate) id: [u8; 4],
}

impl Router {
    pub(crate) fn new(address: IpAddr, xtr_id: Option<XtrId>) -> Self {
        let fnv = |hash: u32, byte: u8| (hash ^ u32::from(byte)).wrapping_mul(0x0100_0193);
        let digest = xtr_id.map_or(0, |id| id.xtr.into_iter().fold(0x811c_9dc5, fnv).max(1));
        Self { address, id: digest.to_be_bytes() }
    }

    pub(crate) fn is(self, other: Self) -> bool {
        self.id == other.id && (self.id != [0; 4] || self.address == other.address)
    }
}

fn neutral(mut locator: Locator<'_>) -> Locator<'_> {
    (locator.local, locator.probed) = (false, false);
    locator
}

impl Claim {
    /// A claim whose times are not yet set.
    pub(crate) fn new(record: &Record<'_>, terms: Terms, router: Router) -> Self {
        let Record { ttl_minutes, version, action, .. } = *record;
        let locators = record.locators.iter().map(neutral).collect();
        Self { locators, ttl_minutes, version, action, terms, router, registered: 0, expires: 0 }
    }

    /// Whether registering `record` on `terms` would only renew this.
    pub(crate) fn says(&self, record: &Record<'_>, terms: Terms) -> bool {
        (self.ttl_minutes, self.version, self.action, self.terms)
            == (record.ttl_minutes, record.version, record.action, terms)
            && self.locators.as_locators().iter().eq(record.locators.iter().map(neutral))
    }

    pub(crate) fn shares_a_locator(&self, locators: Locators<'_>) -> bool {
        let own = self.locators.as_locators();
        locators.iter().any(|other| own.iter().any(|own| own.address == other.address))
    }

    /// The claim as a record for `eid`, with `locators`.
    pub(crate) fn record<'a>(
        &self,
        eid: impl Into<Eid<'a>>,
        locators: &'a LocatorSet,
    ) -> Record<'a> {
        let mut record = Record::new(eid, self.ttl_minutes, locators.as_locators());
        (record.action, record.version) = (self.action, self.version);
        record
    }
}

impl Entry {
    /// The locators of all routers, each once, in the order of their addresses if they are merged.
    pub(crate) fn locators(&self) -> Cow<'_, LocatorSet> {
        if let [only] = &self.claims[..] {
            return Cow::Borrowed(&only.locators);
        }
        let latest_first =
            self.claims.iter().rev().flat_map(|claim| claim.locators.as_locators().iter());
        let mut all: Vec<_> = latest_first.collect();
        all.sort_by_key(|locator| locator.address.as_bytes());
        all.dedup_by_key(|locator| locator.address);
        Cow::Owned(all.into_iter().collect())
    }

    /// The registered addresses that can be asked for the mapping.
    pub(crate) fn unicast(&self) -> impl Iterator<Item = IpAddr> {
        let all = self.claims.iter().flat_map(|claim| claim.locators.as_locators().ips());
        all.filter(|&address| is_unicast(address))
    }

    /// Whether the Map-Server replies for the site.
    pub(crate) fn is_proxied(&self) -> bool {
        self.claims.iter().any(|claim| claim.terms.proxy_reply) || self.unicast().next().is_none()
    }

    pub(crate) fn first_expiry(&self) -> Option<u32> {
        self.claims.iter().map(|claim| claim.expires).min()
    }
}

impl eid_tree::Site for Entry {
    fn etrs(&self, map_server: &[IpAddr]) -> Etrs {
        match self.claims.is_empty() {
            true => Etrs::new(),
            false if self.is_proxied() => Etrs::from_slice(map_server),
            false => self.unicast().collect(),
        }
    }
}
