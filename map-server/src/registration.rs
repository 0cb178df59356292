//! What is kept for one prefix.

use std::borrow::Cow;
use std::net::IpAddr;

use eid_tree::Etrs;
use lisp_tree_daemon::{Now, is_unicast};
use lisp_wire::{
    Action, Algorithm, Authentication, Eid, Locator, LocatorSet, Locators, Record, Registration,
};
use smallvec::SmallVec;

use crate::refusal::Reason;

/// RFC 9301 section 8.2.
const LIFETIME_SECONDS: u32 = 180;

/// A prefix that a site has in its config, or has registered, or both.
#[derive(Clone, Debug)]
pub(crate) struct Entry {
    pub(crate) site: u32,
    /// It stays when its registrations go.
    pub(crate) configured: bool,
    /// A multicast group inside it has members, so the Map-Server answers for it.
    pub(crate) has_members: bool,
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

/// Who sent a Map-Register, and how to send it a Map-Notify.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Router {
    pub(crate) address: IpAddr,
    /// A digest of its xTR-ID, or 0. It only has to tell one prefix's routers apart.
    pub(crate) id: [u8; 4],
    /// Which of its site's keys it has, and how it signs.
    pub(crate) key: u8,
    pub(crate) authentication: Authentication,
    /// It sets the M bit.
    pub(crate) listens: bool,
}

impl Router {
    pub(crate) fn new(
        address: IpAddr,
        register: &Registration<'_>,
        key: u8,
        authentication: Authentication,
    ) -> Self {
        let fnv = |hash: u32, byte: u8| (hash ^ u32::from(byte)).wrapping_mul(0x0100_0193);
        let digest =
            register.xtr_id.map_or(0, |id| id.xtr.into_iter().fold(0x811c_9dc5, fnv).max(1));
        Self {
            address,
            id: digest.to_be_bytes(),
            key,
            authentication,
            listens: register.want_notify,
        }
    }

    /// A router from the store, which is assumed to sign as most do until it registers again.
    pub(crate) fn restored(address: IpAddr, id: [u8; 4]) -> Self {
        Self {
            address,
            id,
            key: 0,
            authentication: Authentication::new(Algorithm::HmacSha1),
            listens: true,
        }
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

/// What a record of a Map-Register does to the claims on its EID.
pub(crate) enum Revision {
    Refreshed,
    /// It withdraws what is not there, or what is another router's.
    Nothing,
    Withdrawn(Claims),
    Changed(Claims),
}

/// Renews one of `claims`, or works out the new ones, of which there may be `limit`.
pub(crate) fn revise(
    claims: &mut [Claim],
    record: &Record<'_>,
    (terms, router): (Terms, Router),
    limit: usize,
    now: Now,
) -> Result<Revision, Reason> {
    let second = now.steady.as_secs() as u32 + u32::from(now.steady.subsec_nanos() > 0);
    let expires = second.saturating_add(terms.lifetime(record.ttl_minutes));
    // Without the merge bit a site's routers share one claim.
    let is_renewed =
        |claim: &&mut Claim| (!terms.merge || claim.router.is(router)) && claim.says(record, terms);
    if let Some(claim) = claims.iter_mut().find(is_renewed) {
        (claim.router, claim.registered, claim.expires) = (router, now.unix(), expires);
        return Ok(Revision::Refreshed);
    }
    let stays = |claim: &&Claim| match (claim.router.is(router), record.ttl_minutes) {
        (true, _) => false,
        // The router that a host has left must not withdraw it from its new place.
        (false, 0) => {
            claim.terms.merge
                || !(record.locators.is_empty() || claim.shares_a_locator(record.locators))
        }
        (false, _) => terms.merge && claim.terms.merge,
    };
    let mut kept: Claims = claims.iter().filter(stays).cloned().collect();
    if record.ttl_minutes == 0 {
        return Ok(if kept.len() == claims.len() {
            Revision::Nothing
        } else {
            Revision::Withdrawn(kept)
        });
    }
    if kept.len() >= limit {
        return Err(Reason::TooMany("no more routers can merge into this EID"));
    }
    kept.push(Claim { registered: now.unix(), expires, ..Claim::new(record, terms, router) });
    Ok(Revision::Changed(kept))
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

    /// The claims that outlive `second` of steady time.
    pub(crate) fn claims_after(&self, second: u32) -> Claims {
        self.claims.iter().filter(|claim| claim.expires > second).cloned().collect()
    }

    pub(crate) fn first_expiry(&self) -> Option<u32> {
        self.claims.iter().map(|claim| claim.expires).min()
    }
}

impl eid_tree::Site for Entry {
    fn etrs(&self, map_server: &[IpAddr]) -> Etrs {
        if self.has_members || !self.claims.is_empty() && self.is_proxied() {
            return Etrs::from_slice(map_server);
        }
        self.unicast().collect()
    }
}
