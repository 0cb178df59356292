//! The registrations of one EID, and the mapping that follows from them.

use std::borrow::Cow;
use std::net::IpAddr;

use lisp_tree_daemon::is_unicast;
use lisp_tree_node::Now;
use lisp_wire::{Eid, LocatorSet, Record};
use smallvec::SmallVec;

use super::record::{Flags, Registration, Sender};
use super::router::Router;
use crate::refusal::{Limit, RefusalReason};

pub(crate) type Routers = SmallVec<[Router; 1]>;

/// What a record of a Map-Register has done to the registrations of its EID.
#[derive(Debug)]
pub(crate) enum Update {
    /// It repeated a registration, which now lasts longer.
    Refreshed,
    /// It withdrew what was not there, or what is another router's.
    Ignored,
    Withdrawn,
    Changed {
        /// The routers that the EID has left: none of their locators is in the new record.
        left: Routers,
    },
}

/// One registration, or with the merge bit one for each router. The latest is last.
#[derive(Clone, Debug, Default)]
pub(crate) struct Registrations(SmallVec<[Registration; 1]>);

/// The mapping that an EID's registrations give together.
pub(crate) struct Mapping<'a> {
    latest: &'a Registration,
    locators: Cow<'a, LocatorSet>,
}

impl Mapping<'_> {
    pub(crate) fn record<'a>(&'a self, eid: impl Into<Eid<'a>>) -> Record<'a> {
        let mut record = self.latest.record(eid);
        record.locators = self.locators.as_locators();
        record
    }
}

impl FromIterator<Registration> for Registrations {
    fn from_iter<I: IntoIterator<Item = Registration>>(registrations: I) -> Self {
        Self(registrations.into_iter().collect())
    }
}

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

    /// Refreshes the registration that `record` repeats, and tells whether there is one.
    pub(crate) fn refresh(&mut self, record: &Record<'_>, sender: Sender, now: Now) -> bool {
        // Without the merge bit a site's routers share one registration.
        let is_shared = !sender.flags.contains(Flags::MERGE);
        let repeated = self.0.iter_mut().find(|old| {
            (is_shared || old.router().is(sender.router)) && old.equals(record, sender.flags)
        });
        let Some(repeated) = repeated else { return false };
        repeated.refresh(sender.router, now);
        true
    }

    /// Takes a record that is no refresh. There may then be `limit` registrations.
    pub(crate) fn update(
        &mut self,
        record: &Record<'_>,
        sender: Sender,
        limit: usize,
        now: Now,
    ) -> Result<Update, RefusalReason> {
        if record.ttl_minutes == 0 {
            return Ok(self.withdraw(record, sender.router));
        }
        let is_other = |old: &Registration| !old.router().is(sender.router);
        let stays = |old: &Registration| {
            is_other(old) && (old.flags() & sender.flags).contains(Flags::MERGE)
        };
        if self.iter().filter(|old| stays(old)).count() >= limit {
            return Err(RefusalReason::TooMany(Limit::RoutersOfEid));
        }
        let left = self
            .iter()
            .filter(|old| is_other(old) && !stays(old) && !old.shares_a_locator(record.locators))
            .map(Registration::router)
            .collect();
        self.0.retain(|old| stays(old));
        self.0.push(Registration::new(record, sender, now));
        Ok(Update::Changed { left })
    }

    fn withdraw(&mut self, record: &Record<'_>, router: Router) -> Update {
        // The router that a host has left must not withdraw the host from its new place.
        let is_meant = |old: &Registration| {
            let names_it = record.locators.is_empty() || old.shares_a_locator(record.locators);
            old.router().is(router) || (names_it && !old.flags().contains(Flags::MERGE))
        };
        let before = self.len();
        self.0.retain(|old| !is_meant(old));
        if self.len() == before { Update::Ignored } else { Update::Withdrawn }
    }

    /// When the first registration expires, in seconds of steady time.
    pub(crate) fn first_expiry(&self) -> Option<u32> {
        self.iter().map(Registration::expires).min()
    }

    /// Removes the registrations that have expired by `second` of steady time.
    pub(crate) fn expire(&mut self, second: u32) {
        self.0.retain(|registration| registration.expires() > second);
    }

    /// The mapping, unless nothing is registered. Merged locators are in order of address.
    pub(crate) fn mapping(&self) -> Option<Mapping<'_>> {
        let latest = self.0.last()?;
        if self.len() == 1 {
            return Some(Mapping { latest, locators: Cow::Borrowed(latest.locator_set()) });
        }
        let latest_first = self.iter().rev().flat_map(|router| router.locators().iter());
        let mut all: Vec<_> = latest_first.collect();
        all.sort_by_key(|locator| locator.address.as_bytes());
        all.dedup_by_key(|locator| locator.address);
        Some(Mapping { latest, locators: Cow::Owned(all.into_iter().collect()) })
    }

    /// The registered addresses that can be asked for the mapping.
    pub(crate) fn etrs(&self) -> impl Iterator<Item = IpAddr> {
        let all = self.iter().flat_map(|registration| registration.locators().ips());
        all.filter(|&address| is_unicast(address))
    }

    /// Whether the Map-Server replies for the site: because a router asks for that, or because
    /// there is no ETR to ask.
    pub(crate) fn is_proxied(&self) -> bool {
        self.iter().any(|registration| registration.flags().contains(Flags::PROXY_REPLY))
            || (!self.is_empty() && self.etrs().next().is_none())
    }
}
