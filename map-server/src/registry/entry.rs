//! What the registry keeps for one prefix.

use std::net::IpAddr;

use eid_tree::{Etrs, ProxyMapping};
use lisp_wire::{Address, Eid, LocatorSet, Prefix};

use crate::registration::{Flags, Registration, Registrations, merge_locators};
use crate::sites::SiteId;

/// A prefix that a site has in its config, or has registered, or both.
#[derive(Clone, Debug)]
pub(crate) struct Entry {
    site: SiteId,
    /// The config lists the prefix, so the entry stays when its registrations go.
    is_configured: bool,
    /// The prefix is a host or a more-specific, which a new router takes from the others. A site's
    /// own prefix is shared by its routers.
    can_move: bool,
    /// A multicast group inside the prefix has members, so the Map-Server answers for it.
    has_members: bool,
    /// The site has `signed_locators`.
    signs_locators: bool,
    registrations: Registrations,
}

impl Entry {
    pub(super) fn new(
        site: SiteId,
        prefix: Prefix,
        is_configured: bool,
        signs_locators: bool,
    ) -> Self {
        let can_move = prefix.is_host() || !is_configured;
        Self {
            site,
            is_configured,
            can_move,
            has_members: false,
            signs_locators,
            registrations: Registrations::default(),
        }
    }

    pub(crate) fn site(&self) -> SiteId {
        self.site
    }

    pub(super) fn is_configured(&self) -> bool {
        self.is_configured
    }

    pub(super) fn can_move(&self) -> bool {
        self.can_move
    }

    /// The registrations whose routers may be asked for the mapping.
    pub(crate) fn askable(&self) -> impl Iterator<Item = &Registration> + Clone {
        // A router that has been silent since another came is likely still there, unless the
        // prefix can have left it.
        let unconfirmed = self.registrations.unconfirmed().filter(|_| !self.can_move);
        self.registrations.active().iter().chain(unconfirmed)
    }

    /// Each address that may be asked for the mapping, with its registration. A locator with the
    /// R bit clear is left out while another is up.
    pub(crate) fn etr_addresses(&self) -> impl Iterator<Item = (IpAddr, &Registration)> {
        let mut all = self.askable().flat_map(|registration| registration.etrs(true));
        let only_reachable = all.next().is_some();
        self.askable().flat_map(move |registration| {
            registration.etrs(only_reachable).map(move |etr| (etr, registration))
        })
    }

    pub(crate) fn registrations(&self) -> &Registrations {
        &self.registrations
    }

    pub(super) fn registrations_mut(&mut self) -> &mut Registrations {
        &mut self.registrations
    }

    /// Tells whether `has_members` differs from what it was.
    pub(super) fn set_has_members(&mut self, has_members: bool) -> bool {
        std::mem::replace(&mut self.has_members, has_members) != has_members
    }
}

impl eid_tree::Site for Entry {
    fn etrs(&self, map_server: &[IpAddr]) -> Etrs {
        if self.has_members || self.registrations.is_proxied() {
            return Etrs::from_slice(map_server);
        }
        self.etr_addresses().map(|(etr, _)| etr).collect()
    }

    fn proxy_mapping(&self) -> Option<ProxyMapping> {
        if !self.registrations.is_proxied() {
            return None;
        }
        let mapping = self.registrations.mapping().filter(|mapping| !mapping.depends_on_asker())?;
        let record = mapping.record(Eid::Other(Address::NONE, 0));
        Some(ProxyMapping {
            ttl_minutes: record.ttl_minutes,
            version: record.version,
            action: record.action,
            locators: record.locators.into(),
        })
    }

    fn signed_locators(&self) -> Option<LocatorSet> {
        self.signs_locators.then(|| merge_locators(self.askable()))
    }

    fn uses_lisp_sec(&self) -> bool {
        self.askable().any(|registration| registration.flags().contains(Flags::LISP_SEC))
    }
}
