//! The mapping database: the sites, and the prefixes and groups that they have registered.

use lisp_tree_node::Now;
use lisp_wire::{Group, Prefix, Record};

use crate::multicast::{Groups, Tables};
use crate::refusal::RefusalReason;
use crate::register::check_more_specific;
use crate::registration::{EidKey, Origin, Registration, Registrations, Sender, Update};
use crate::registry::{Expiry, Registry};
use crate::sites::{Site, SiteId, Sites};

/// Prefixes and groups have a table each. This finds the right one for an [`EidKey`].
pub(crate) struct Database {
    sites: Sites,
    registry: Registry,
    groups: Groups,
}

impl Database {
    pub(crate) fn new(sites: Sites, registry: Registry) -> Self {
        Self { sites, registry, groups: Groups::default() }
    }

    pub(crate) fn sites(&self) -> &Sites {
        &self.sites
    }

    pub(crate) fn registry(&self) -> &Registry {
        &self.registry
    }

    pub(crate) fn groups(&self) -> &Groups {
        &self.groups
    }

    /// What a Map-Notify about a group is made from.
    pub(crate) fn tables(&self) -> Tables<'_> {
        Tables { groups: &self.groups, registry: &self.registry, sites: &self.sites }
    }

    /// Every EID that has a registration, with the site that has it.
    pub(crate) fn registered(&self) -> impl Iterator<Item = (EidKey, &Site, &Registrations)> {
        let prefixes = (self.registry.entries().iter())
            .filter(|(_, entry)| !entry.registrations().is_empty())
            .map(|(prefix, entry)| (EidKey::Prefix(prefix), entry.site(), entry.registrations()));
        let groups = (self.groups.iter())
            .map(|(group, members)| (EidKey::Group(group), members.site, &members.registrations));
        prefixes.chain(groups).map(|(key, site, all)| (key, &self.sites[site], all))
    }

    /// The registrations of one EID, with the site that has it.
    pub(crate) fn registrations_of(&self, key: EidKey) -> Option<(&Site, &Registrations)> {
        match key {
            EidKey::Prefix(prefix) => {
                let entry = self.registry.entries().get(prefix)?;
                Some((&self.sites[entry.site()], entry.registrations()))
            }
            EidKey::Group(group) => {
                let members = self.groups.get(group)?;
                Some((&self.sites[members.site], &members.registrations))
            }
        }
    }

    /// The EIDs that have a registration from any of `origins`.
    pub(crate) fn eids_from(&self, origins: &[Origin]) -> impl Iterator<Item = EidKey> {
        let is_wanted = |registration: &Registration| origins.contains(&registration.origin());
        self.registered().filter(move |(_, _, all)| all.iter().any(is_wanted)).map(|(key, ..)| key)
    }

    /// The site that may hold `key`, if it `is_expected` and has room for it.
    pub(crate) fn admit(
        &self,
        key: EidKey,
        is_expected: impl Fn(&Site) -> bool,
    ) -> Result<SiteId, RefusalReason> {
        let owner = match key {
            EidKey::Prefix(prefix) => self.registry.owner(prefix)?,
            EidKey::Group(group) => self.registry.group_owner(group.group())?,
        };
        let site = &self.sites[owner.site];
        if !is_expected(site) {
            return Err(RefusalReason::NotThisSites(site.name().into()));
        }
        if owner.is_new {
            check_more_specific(owner.site, &self.sites, &self.registry)?;
        }
        Ok(owner.site)
    }

    /// Takes an authorized `record` for `key`, which `site` has.
    #[inline]
    pub(crate) fn register(
        &mut self,
        key: EidKey,
        site: SiteId,
        record: &Record<'_>,
        sender: Sender,
        now: Now,
    ) -> Result<Update, RefusalReason> {
        match key {
            EidKey::Prefix(prefix) => {
                self.registry.register(prefix, (site, &self.sites), record, sender, now)
            }
            EidKey::Group(group) => self.groups.register(group, site, record, sender, now),
        }
    }

    /// Changes the registrations of `key`, for which `site` has been [admitted](Self::admit).
    pub(crate) fn edit<T>(
        &mut self,
        key: EidKey,
        site: SiteId,
        change: impl FnOnce(&mut Registrations) -> T,
    ) -> T {
        match key {
            EidKey::Prefix(prefix) => self.registry.edit(prefix, site, change),
            EidKey::Group(group) => self.groups.edit(group, site, change),
        }
    }

    /// Notes whether the range around `group` has members. Gives the range if that has changed.
    pub(crate) fn note_members(&mut self, group: Group) -> Option<Prefix> {
        self.registry.note_members(group.group(), |range| self.groups.has_members_in(range))
    }

    /// Removes the members that have expired, and gives their groups.
    pub(crate) fn expire_members(&mut self, now: Now) -> Vec<Group> {
        self.groups.expire(now)
    }

    /// Checks one prefix whose registrations may have expired.
    pub(crate) fn expire_next_prefix(&mut self, now: Now) -> Expiry {
        self.registry.expire_next(now)
    }
}
