//! The registrations of one EID, and the mapping that follows from them.
//!
//! Each router has its own registration. The protocol does not say whether a new router stands
//! beside the others or has taken the EID from them. So it takes their place at once, which shows
//! a move without delay, and each of them counts again as soon as it refreshes.
//!
//! Which registrations count depends only on what is in the set, and not on the order in which
//! they came. So replicas that have copied each other's give the same answers.

use std::borrow::Cow;
use std::net::IpAddr;

use lisp_tree_node::Now;
use lisp_wire::{Action, Eid, LocatorSet, Locators, Record};
use smallvec::SmallVec;

use super::record::{
    Flags, Origin, Registration, ReplicaId, Sender, Status, is_older, sort_locators,
};
use super::router::Router;
use super::stamp::Stamp;
use crate::refusal::{Limit, RefusalReason};

pub(crate) type Routers = SmallVec<[Router; 1]>;

/// What a record of a Map-Register, or a replica's list, has done to an EID's registrations.
#[derive(Debug)]
pub(crate) enum Update {
    /// It repeated a registration, which now lasts longer.
    Refreshed,
    /// It withdrew what was not there, or said what was known.
    Ignored,
    Withdrawn,
    Changed {
        /// The routers of this server whose place a router with other locators has just taken.
        left: Routers,
    },
}

/// The registrations of one EID. The active ones come last, and the latest last of those.
#[derive(Clone, Debug, Default)]
pub(crate) struct Registrations(SmallVec<[Registration; 1]>);

/// The mapping that an EID's registrations give together.
pub(crate) struct Mapping<'a> {
    latest: &'a Registration,
    locators: Cow<'a, LocatorSet>,
}

impl Mapping<'_> {
    pub(crate) fn locators(&self) -> Locators<'_> {
        self.locators.as_locators()
    }

    /// Whether askers get different parts of the locators, as with lispers.net behind a NAT.
    pub(crate) fn depends_on_asker(&self) -> bool {
        self.locators().count() > 1 && self.locators().is_behind_nat()
    }

    /// Leaves only the locators that the asker at `itr_rlocs` can use.
    pub(crate) fn restrict_to(&mut self, itr_rlocs: &[IpAddr]) {
        if self.depends_on_asker()
            && let Some(part) = self.locators().partial_for(itr_rlocs)
        {
            self.locators = Cow::Owned(part);
        }
    }

    pub(crate) fn record<'a>(&'a self, eid: impl Into<Eid<'a>>) -> Record<'a> {
        let mut record = self.latest.record(eid);
        record.locators = self.locators.as_locators();
        if !record.locators.is_empty() {
            record.action = Action::NONE;
        }
        record
    }
}

impl From<Vec<Registration>> for Registrations {
    fn from(registrations: Vec<Registration>) -> Self {
        let mut set = Self(registrations.into_iter().collect());
        set.settle();
        set
    }
}

/// Reading the set.
impl Registrations {
    pub(crate) fn len(&self) -> usize {
        self.0.len()
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub(crate) fn iter(&self) -> std::slice::Iter<'_, Registration> {
        self.0.iter()
    }

    /// The registrations that count toward the mapping.
    pub(crate) fn active(&self) -> &[Registration] {
        let first = self.iter().position(Registration::is_active).unwrap_or(0);
        &self.0[first..]
    }

    /// The registrations whose routers have not been heard from since another came.
    pub(crate) fn unconfirmed(&self) -> impl Iterator<Item = &Registration> + Clone {
        self.iter().filter(|registration| registration.status() == Status::Unconfirmed)
    }

    /// The registrations that routers have sent to this server.
    pub(crate) fn local(&self) -> impl Iterator<Item = &Registration> {
        self.iter().filter(|registration| registration.origin() == Origin::Local)
    }

    pub(crate) fn local_bytes(&self) -> u64 {
        self.local().map(Registration::bytes).sum()
    }

    /// The registration that `router` has sent to this server.
    pub(crate) fn own(&self, router: Router) -> Option<&Registration> {
        self.iter().find(|registration| is_own(registration, router))
    }

    /// Whether the set holds imports. It then holds nothing else.
    pub(crate) fn is_imported(&self) -> bool {
        self.0.first().is_some_and(|first| first.origin() == Origin::Imported)
    }

    /// When the first registration expires, in seconds of steady time.
    pub(crate) fn first_expiry(&self) -> Option<u32> {
        self.iter().map(Registration::expires).min()
    }

    /// The latest registration, if it has all the locators of the mapping.
    pub(crate) fn representative(&self) -> Option<&Registration> {
        let (latest, others) = self.active().split_last()?;
        others.iter().all(|other| other.locator_set() == latest.locator_set()).then_some(latest)
    }

    /// The mapping, unless nothing is registered. It has the locators of all active
    /// registrations, each as the latest of them describes it.
    pub(crate) fn mapping(&self) -> Option<Mapping<'_>> {
        if let Some(latest) = self.representative() {
            return Some(Mapping { latest, locators: Cow::Borrowed(latest.locator_set()) });
        }
        let latest = self.0.last()?;
        Some(Mapping { latest, locators: Cow::Owned(merge_locators(self.active().iter().rev())) })
    }

    /// Whether the Map-Server replies for the site: because a router asks for that, or is
    /// behind a NAT, or because there is no ETR to ask.
    pub(crate) fn is_proxied(&self) -> bool {
        let active = self.active();
        let has_etr = |registration: &Registration| registration.etrs(false).next().is_some();
        active.iter().any(|registration| registration.flags().contains(Flags::PROXY_REPLY))
            || (!active.is_empty() && !active.iter().any(has_etr))
            || active.iter().any(|registration| registration.locators().is_behind_nat())
    }
}

/// Changing the set.
impl Registrations {
    /// Refreshes the active registration that `record` repeats, and tells whether there is one.
    pub(crate) fn refresh(&mut self, record: &Record<'_>, sender: Sender, now: Now) -> bool {
        let own = self.0.iter_mut().find(|old| is_own(old, sender.router));
        let Some(own) = own.filter(|own| own.is_active() && own.equals(record, sender.flags))
        else {
            return false;
        };
        own.refresh(sender.router, now);
        true
    }

    /// Takes a record that is no refresh. There may then be `limit` local registrations.
    pub(crate) fn update(
        &mut self,
        record: &Record<'_>,
        sender: Sender,
        limit: usize,
        now: Now,
    ) -> Result<Update, RefusalReason> {
        self.check_version(record, sender)?;
        let is_replaced =
            |old: &Registration| is_own(old, sender.router) || old.origin() == Origin::Imported;
        if record.ttl_minutes == 0 {
            return Ok(if self.remove(is_replaced) { Update::Withdrawn } else { Update::Ignored });
        }
        if self.own(sender.router).is_none() && self.local().count() >= limit {
            self.make_room()?;
        }
        let latest = self.iter().map(Registration::updated).max().unwrap_or_default();
        let updated = Stamp::after(latest, now);
        let arrived = self.earlier_arrival(record, sender).unwrap_or(updated);
        // Versions go round in a circle, so one that was long outdated can look newer again.
        let has_wrapped = |old: &Registration| {
            !old.is_active()
                && old.origin() == Origin::Local
                && is_older(record.version, old.version())
        };
        self.0.retain(|old| !is_replaced(old) && !has_wrapped(old));
        self.0.push(Registration::new(record, sender, [arrived, updated], now));
        Ok(Update::Changed { left: self.settle() })
    }

    /// Refuses a map version that is older than the registered one (RFC 9302 section 5).
    fn check_version(&self, record: &Record<'_>, sender: Sender) -> Result<(), RefusalReason> {
        // A withdrawal, and a record to be merged, speak only for their own router.
        let is_comparable = |old: &&Registration| {
            old.router().is(sender.router)
                || (record.ttl_minutes > 0 && !merges_with(old, sender.flags))
        };
        let mut versions = self.active().iter().filter(is_comparable).map(Registration::version);
        match versions.find(|&registered| is_older(record.version, registered)) {
            Some(registered) => Err(RefusalReason::OldVersion { sent: record.version, registered }),
            None => Ok(()),
        }
    }

    /// Removes a local registration that no longer counts, such as one of a host's former routers.
    fn make_room(&mut self) -> Result<(), RefusalReason> {
        let spare = self.iter().position(|old| old.origin() == Origin::Local && !old.is_active());
        self.0.remove(spare.ok_or(RefusalReason::TooMany(Limit::RoutersOfEid))?);
        Ok(())
    }

    /// When the sender's router arrived, unless it does so with `record`. A host is in one place
    /// at a time, so it arrives again whenever a router with other locators has it.
    fn earlier_arrival(&self, record: &Record<'_>, sender: Sender) -> Option<Stamp> {
        let is_host = record.eid.ip().is_some_and(|eid| eid.network().is_host());
        let is_elsewhere = |other: &Registration| {
            !other.router().is(sender.router)
                && !merges_with(other, sender.flags)
                && !other.shares_a_locator(record.locators)
        };
        // A host may also have been elsewhere without this replica's knowledge, in a partition.
        let only_confirms = self.own(sender.router).is_some_and(|own| !own.is_active());
        if is_host && (!only_confirms || self.active().iter().any(is_elsewhere)) {
            return None;
        }
        let same_router = self.iter().filter(|old| old.router().is(sender.router));
        same_router.map(Registration::arrived).max()
    }

    /// Puts `copies` in the place of those from `replica`.
    pub(crate) fn replace_copies(
        &mut self,
        replica: ReplicaId,
        copies: Vec<Registration>,
    ) -> Update {
        let is_from_replica = |old: &Registration| old.origin() == Origin::Replica(replica);
        let is_known = |copy: &Registration| {
            self.iter().any(|old| {
                is_from_replica(old)
                    && old.router().is(copy.router())
                    && old.updated() == copy.updated()
                    && old.says_the_same(copy)
            })
        };
        let old_count = self.iter().filter(|old| is_from_replica(old)).count();
        if old_count == copies.len() && copies.iter().all(is_known) {
            return Update::Ignored;
        }
        self.0.retain(|old| !is_from_replica(old) && old.origin() != Origin::Imported);
        self.0.extend(copies.into_iter().map(|copy| copy.copied_from(replica)));
        Update::Changed { left: self.settle() }
    }

    /// Adds `import`, unless a router has registered the EID. Tells whether it was added.
    pub(crate) fn import(&mut self, import: Registration) -> bool {
        if !self.is_empty() && !self.is_imported() {
            return false;
        }
        self.0.retain(|old| !old.router().is(import.router()));
        self.0.push(import);
        self.settle();
        true
    }

    /// Removes the registrations that have expired by `second` of steady time.
    pub(crate) fn expire(&mut self, second: u32) {
        self.remove(|registration| registration.expires() <= second);
    }

    /// Tells whether any registration `is_gone`, and removes those.
    fn remove(&mut self, is_gone: impl Fn(&Registration) -> bool) -> bool {
        let before = self.len();
        self.0.retain(|registration| !is_gone(registration));
        self.settle();
        self.len() < before
    }

    /// Works out each registration's status, and restores the order. Returns the local routers
    /// that have just become unconfirmed.
    fn settle(&mut self) -> Routers {
        let mut left = Routers::new();
        for index in 0..self.len() {
            let registration = &self.0[index];
            let statuses = self.iter().map(|other| status_beside(registration, other));
            let status = statuses.min().unwrap_or(Status::Active);
            if status == Status::Unconfirmed
                && registration.is_active()
                && registration.origin() == Origin::Local
            {
                left.push(registration.router());
            }
            self.0[index].set_status(status);
        }
        self.0.sort_by(|a, b| a.rank().cmp(&b.rank()));
        // Map versions go round in a circle, so each registration may have outdated another.
        if let Some(latest) = self.0.last_mut() {
            latest.set_status(Status::Active);
        }
        self.0.shrink_to_fit();
        left
    }
}

/// The locators of `registrations` in order, each as the first that has it describes it.
pub(crate) fn merge_locators<'a>(
    registrations: impl Iterator<Item = &'a Registration>,
) -> LocatorSet {
    let mut all: SmallVec<[_; 8]> =
        registrations.flat_map(|registration| registration.locators().iter()).collect();
    sort_locators(&mut all);
    all.dedup_by_key(|locator| locator.address);
    all.into_iter().collect()
}

fn is_own(registration: &Registration, router: Router) -> bool {
    registration.origin() == Origin::Local && registration.router().is(router)
}

fn merges_with(registration: &Registration, flags: Flags) -> bool {
    (registration.flags() & flags).contains(Flags::MERGE)
}

/// The status that `registration` would have if `other` were the only one beside it.
fn status_beside(registration: &Registration, other: &Registration) -> Status {
    if registration.router().is(other.router()) {
        // One router's registrations at two replicas differ while a change is on its way.
        let is_stale =
            other.updated() > registration.updated() && !other.says_the_same(registration);
        return if is_stale { Status::Outdated } else { Status::Active };
    }
    if merges_with(registration, other.flags()) || is_older(other.version(), registration.version())
    {
        return Status::Active;
    }
    let has_been_silent = other.arrived() > registration.updated();
    let is_old_version = is_older(registration.version(), other.version());
    if !has_been_silent && !is_old_version {
        Status::Active
    } else if registration.shares_a_locator(other.locators()) {
        Status::Outdated
    } else {
        Status::Unconfirmed
    }
}

#[cfg(test)]
mod tests {
    use std::net::IpAddr;
    use std::time::Duration;

    use lisp_wire::Prefix;
    use rand::rngs::StdRng;
    use rand::{RngExt, SeedableRng};

    use super::*;

    fn register(set: &mut Registrations, eid: Prefix, router: u8, ttl_minutes: u32, now: Now) {
        let address = IpAddr::from([192, 0, 2, router]);
        let locators = LocatorSet::of_ips(&[address]);
        let record = Record::new(eid, ttl_minutes, locators.as_locators());
        let sender = Sender { router: Router::decoded(address, [0; 4]), flags: Flags::empty() };
        if !set.refresh(&record, sender, now) {
            set.update(&record, sender, 32, now).unwrap();
        }
    }

    #[test]
    fn replicas_agree_once_they_have_copied_each_other() {
        for seed in 0..200 {
            let mut random = StdRng::seed_from_u64(seed);
            let eid: Prefix = ["10.0.0.1", "10.0.0.0/24"][seed as usize % 2].parse().unwrap();
            let mut sets = [Registrations::default(), Registrations::default()];
            let copy = |sets: &mut [Registrations; 2], to: usize| {
                let copies = sets[1 - to].local().cloned().collect();
                sets[to].replace_copies(ReplicaId::MIN, copies);
            };
            for _ in 0..12 {
                let replica = random.random_range(0..2);
                // The clocks disagree, and go back and forth.
                let now = Now::default() + Duration::from_millis(random.random_range(0..9));
                let router = random.random_range(1..4);
                match random.random_range(0..4) {
                    0 => copy(&mut sets, replica),
                    1 => register(&mut sets[replica], eid, router, 0, now),
                    ttl_minutes => register(&mut sets[replica], eid, router, ttl_minutes, now),
                }
            }
            copy(&mut sets, 0);
            copy(&mut sets, 1);
            let [first, second] = sets.each_ref().map(Registrations::mapping);
            assert_eq!(
                first.as_ref().map(|mapping| mapping.record(eid)),
                second.as_ref().map(|mapping| mapping.record(eid)),
                "seed {seed}"
            );
        }
    }
}
