//! One router's registration of one EID.

use std::net::IpAddr;
use std::num::NonZeroU8;

use lisp_tree_daemon::is_unicast;
use lisp_tree_node::Now;
use lisp_wire::{Action, Eid, Group, Locator, LocatorSet, Locators, Prefix, Record};
use smallvec::SmallVec;

use super::router::Router;
use super::stamp::Stamp;

/// How long a registration lasts without a refresh (RFC 9301 section 8.2).
pub(crate) const LIFETIME_SECONDS: u32 = 180;

/// Map versions have 12 bits, and compare as serial numbers (RFC 9302 section 6).
const HALF_THE_VERSIONS: u16 = 1 << 11;

/// What can be registered.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) enum EidKey {
    Prefix(Prefix),
    Group(Group),
}

impl From<EidKey> for Eid<'_> {
    fn from(key: EidKey) -> Self {
        match key {
            EidKey::Prefix(prefix) => prefix.into(),
            EidKey::Group(group) => group.into(),
        }
    }
}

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
        /// The S bit: the ETR answers requests that LISP-SEC protects.
        const LISP_SEC = 8;
    }
}

impl Flags {
    pub(crate) fn of(map_register: &lisp_wire::Registration<'_>) -> Self {
        let mut flags = Self::empty();
        flags.set(Self::PROXY_REPLY, map_register.proxy_reply);
        flags.set(Self::MERGE, map_register.merge);
        flags.set(Self::USE_TTL, map_register.use_ttl);
        flags.set(Self::LISP_SEC, map_register.lisp_sec);
        flags
    }
}

/// The part of a Map-Register that its records share.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Sender {
    pub(crate) router: Router,
    pub(crate) flags: Flags,
}

/// The number by which this server knows one of its replicas.
pub(crate) type ReplicaId = NonZeroU8;

/// How a registration came to this server.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Origin {
    /// Its router sent it here.
    Local,
    /// It is a copy of one that its router sent to this replica.
    Replica(ReplicaId),
    /// The server that held the prefix before has handed it over.
    Imported,
}

/// Whether a registration counts toward its EID's mapping.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Status {
    /// A later registration says something else about the same locators.
    Outdated,
    /// A router with other locators has come, and this one has not been heard from since.
    Unconfirmed,
    Active,
}

/// What one router has registered for an EID.
#[derive(Clone, Debug)]
pub(crate) struct Registration {
    /// The locators as a proxy reply must have them: in order, and without L and p bits.
    locators: LocatorSet,
    ttl_minutes: u32,
    version: u16,
    action: Action,
    flags: Flags,
    router: Router,
    origin: Origin,
    status: Status,
    /// When the router first registered the EID, or when a host last came back to it.
    arrived: Stamp,
    /// When the registration last changed, or was confirmed after another router's arrival.
    updated: Stamp,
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

/// Sorts by address, with IPv4 before IPv6 (RFC 9301 section 5.5). A list counts as its first
/// address, and a locator without any comes last. The sort is stable.
pub(super) fn sort_locators(locators: &mut [Locator<'_>]) {
    locators.sort_by_key(|locator| {
        let first = locator.address.ips().next();
        (first.is_none(), first, locator.address.as_bytes())
    });
}

fn as_in_a_proxy_reply(locators: Locators<'_>) -> SmallVec<[Locator<'_>; 8]> {
    let mut locators: SmallVec<_> = locators.iter().map(without_sender_bits).collect();
    sort_locators(&mut locators);
    locators
}

/// The action of `record`, which only one without locators may have (RFC 9301 section 5.4).
fn action_of(record: &Record<'_>) -> Action {
    if record.locators.is_empty() { record.action } else { Action::NONE }
}

/// Whether the map version `version` is older than `other`. 0 means none, and is never older.
pub(super) fn is_older(version: u16, other: u16) -> bool {
    let is_lower = version < other && other - version <= HALF_THE_VERSIONS;
    let has_wrapped = version > other && version - other > HALF_THE_VERSIONS;
    version != 0 && other != 0 && (is_lower || has_wrapped)
}

impl Registration {
    /// `record`, as `sender` registers it at `now`.
    pub(super) fn new(
        record: &Record<'_>,
        sender: Sender,
        [arrived, updated]: [Stamp; 2],
        now: Now,
    ) -> Self {
        let mut registration = Self {
            locators: as_in_a_proxy_reply(record.locators).into_iter().collect(),
            ttl_minutes: record.ttl_minutes,
            version: record.version,
            action: action_of(record),
            flags: sender.flags,
            router: sender.router,
            origin: Origin::Local,
            status: Status::Active,
            arrived,
            updated,
            registered: 0,
            expires: 0,
        };
        registration.refresh(sender.router, now);
        registration
    }

    /// This registration, last made at `registered` in seconds since 1970.
    pub(super) fn registered_at(self, registered: u32) -> Self {
        Self { registered, ..self }
    }

    /// This registration as a copy from `replica`, which says when it ends.
    pub(super) fn copied_from(self, replica: ReplicaId) -> Self {
        Self { origin: Origin::Replica(replica), expires: u32::MAX, ..self }
    }

    /// This registration as an import that lasts for `seconds`.
    pub(crate) fn imported_for(self, seconds: u32, now: Now) -> Self {
        let expires = (now.steady.as_secs() as u32).saturating_add(seconds);
        Self { origin: Origin::Imported, expires, ..self }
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
        // Most routers send their locators in order, and that needs no sorting.
        let as_sent = || record.locators.iter().map(without_sender_bits);
        self.ttl_minutes == record.ttl_minutes
            && self.version == record.version
            && self.action == action_of(record)
            && self.flags == flags
            && (self.locators().iter().eq(as_sent())
                || self.locators().iter().eq(as_in_a_proxy_reply(record.locators)))
    }

    /// Whether both give the same record with the same flags.
    pub(super) fn says_the_same(&self, other: &Self) -> bool {
        self.ttl_minutes == other.ttl_minutes
            && self.version == other.version
            && self.action == other.action
            && self.flags == other.flags
            && self.locators == other.locators
    }

    /// What orders an EID's registrations: status, then time. The rest breaks ties in the same way
    /// at every replica.
    pub(super) fn rank(&self) -> impl Ord {
        let content =
            (self.ttl_minutes, self.version, self.flags.bits(), self.locators().as_bytes());
        (self.status, self.updated, self.router.id, self.router.address, content)
    }

    pub(super) fn shares_a_locator(&self, locators: Locators<'_>) -> bool {
        locators.iter().any(|other| self.locators().iter().any(|own| own.address == other.address))
    }

    /// The unicast addresses among the locators: all, or `only_reachable` ones by their R bit.
    pub(crate) fn etrs(&self, only_reachable: bool) -> impl Iterator<Item = IpAddr> {
        let locators = self.locators().iter();
        locators
            .filter(move |locator| locator.reachable || !only_reachable)
            .flat_map(|locator| locator.address.ips())
            .filter(|&address| is_unicast(address))
    }

    /// The memory that a registration of `record` counts for in its site's share.
    pub(crate) fn bytes_for(record: &Record<'_>) -> u64 {
        (size_of::<Self>() + record.locators.as_bytes().len()) as u64
    }

    /// The memory that this counts for in its site's share.
    pub(crate) fn bytes(&self) -> u64 {
        (size_of::<Self>() + self.locators().as_bytes().len()) as u64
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

    pub(super) fn version(&self) -> u16 {
        self.version
    }

    pub(crate) fn flags(&self) -> Flags {
        self.flags
    }

    pub(crate) fn router(&self) -> Router {
        self.router
    }

    pub(crate) fn origin(&self) -> Origin {
        self.origin
    }

    pub(super) fn status(&self) -> Status {
        self.status
    }

    pub(super) fn set_status(&mut self, status: Status) {
        self.status = status;
    }

    /// Whether the registration counts toward the mapping.
    pub(crate) fn is_active(&self) -> bool {
        self.status == Status::Active
    }

    pub(super) fn arrived(&self) -> Stamp {
        self.arrived
    }

    pub(super) fn updated(&self) -> Stamp {
        self.updated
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

// With its prefix and its part of the trie, a registration must fit 250 bytes.
const _: () = assert!(size_of::<Registration>() <= 104);
