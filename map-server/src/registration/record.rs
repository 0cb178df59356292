//! One router's registration of one EID.

use lisp_tree_node::Now;
use lisp_wire::{Action, Eid, Locator, LocatorSet, Locators, Record};

use super::router::Router;

/// How long a registration lasts without a refresh (RFC 9301 section 8.2).
const LIFETIME_SECONDS: u32 = 180;

bitflags::bitflags! {
    /// The bits of a Map-Register that hold for as long as its records do. The store keeps
    /// these values.
    #[derive(Clone, Copy, Debug, PartialEq, Eq)]
    pub(crate) struct Flags: u8 {
        /// The P bit: the Map-Server replies for the site.
        const PROXY_REPLY = 1;
        /// The a bit: these locators join those of the site's other routers.
        const MERGE = 2;
        /// The T bit: the record's TTL is the registration's lifetime.
        const USE_TTL = 4;
    }
}

impl Flags {
    pub(crate) fn of(map_register: &lisp_wire::Registration<'_>) -> Self {
        let mut flags = Self::empty();
        flags.set(Self::PROXY_REPLY, map_register.proxy_reply);
        flags.set(Self::MERGE, map_register.merge);
        flags.set(Self::USE_TTL, map_register.use_ttl);
        flags
    }
}

/// The part of a Map-Register that its records share.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Sender {
    pub(crate) router: Router,
    pub(crate) flags: Flags,
}

/// What one router has registered for an EID.
#[derive(Clone, Debug)]
pub(crate) struct Registration {
    /// The locators without their L and p bits, which a proxy reply must not have.
    locators: LocatorSet,
    ttl_minutes: u32,
    version: u16,
    action: Action,
    flags: Flags,
    router: Router,
    /// The time of the last Map-Register, in seconds since 1970.
    registered: u32,
    /// When the registration expires, in seconds of steady time.
    expires: u32,
}

fn without_sender_bits(mut locator: Locator<'_>) -> Locator<'_> {
    locator.local = false;
    locator.probed = false;
    locator
}

impl Registration {
    /// `record`, as `sender` registers it at `now`.
    pub(crate) fn new(record: &Record<'_>, sender: Sender, now: Now) -> Self {
        let mut registration = Self {
            locators: record.locators.iter().map(without_sender_bits).collect(),
            ttl_minutes: record.ttl_minutes,
            version: record.version,
            action: record.action,
            flags: sender.flags,
            router: sender.router,
            registered: 0,
            expires: 0,
        };
        registration.refresh(sender.router, now);
        registration
    }

    /// A registration from the store. Refreshes are not stored, so its lifetime starts at `now`.
    pub(crate) fn restored(record: &Record<'_>, sender: Sender, registered: u32, now: Now) -> Self {
        Self { registered, ..Self::new(record, sender, now) }
    }

    /// Starts a new lifetime.
    pub(super) fn refresh(&mut self, router: Router, now: Now) {
        let lifetime = match self.flags.contains(Flags::USE_TTL) {
            true => self.ttl_minutes.saturating_mul(60),
            false => LIFETIME_SECONDS,
        };
        let next_second = now.steady.as_secs() as u32 + u32::from(now.steady.subsec_nanos() > 0);
        self.router = router;
        self.registered = now.unix();
        self.expires = next_second.saturating_add(lifetime);
    }

    /// Whether `record` with `flags` says nothing new.
    pub(super) fn equals(&self, record: &Record<'_>, flags: Flags) -> bool {
        self.ttl_minutes == record.ttl_minutes
            && self.version == record.version
            && self.action == record.action
            && self.flags == flags
            && self.locators().iter().eq(record.locators.iter().map(without_sender_bits))
    }

    pub(super) fn shares_a_locator(&self, locators: Locators<'_>) -> bool {
        locators.iter().any(|other| self.locators().iter().any(|own| own.address == other.address))
    }

    pub(super) fn locator_set(&self) -> &LocatorSet {
        &self.locators
    }

    pub(crate) fn locators(&self) -> Locators<'_> {
        self.locators.as_locators()
    }

    pub(crate) fn ttl_minutes(&self) -> u32 {
        self.ttl_minutes
    }

    pub(crate) fn flags(&self) -> Flags {
        self.flags
    }

    pub(crate) fn router(&self) -> Router {
        self.router
    }

    /// The time of the last Map-Register, in seconds since 1970.
    pub(crate) fn registered(&self) -> u32 {
        self.registered
    }

    /// When the registration expires, in seconds of steady time.
    pub(crate) fn expires(&self) -> u32 {
        self.expires
    }

    /// The registration as a record for `eid`.
    pub(crate) fn record<'a>(&'a self, eid: impl Into<Eid<'a>>) -> Record<'a> {
        let mut record = Record::new(eid, self.ttl_minutes, self.locators());
        record.action = self.action;
        record.version = self.version;
        record
    }
}
