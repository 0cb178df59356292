//! The table of groups and their members.

use std::collections::BTreeMap;

use eid_tree::PrefixMap;
use lisp_tree_node::Now;
use lisp_wire::{Group, Prefix, Record};

use crate::refusal::RefusalReason;
use crate::registration::{Flags, Registrations, Sender, Update};
use crate::sites::SiteId;

/// The longest replication list, which has to fit one datagram.
pub(super) const MAX_MEMBERS: usize = 512;
const MAX_SOURCES_OF_GROUP: usize = 256;
pub(super) const MAX_MEMBERSHIPS: usize = 1 << 18;

/// The routers that have joined one (S,G) or (*,G).
pub(crate) struct Members {
    /// The site whose multicast prefix holds G.
    pub(crate) site: SiteId,
    pub(crate) registrations: Registrations,
}

/// The members of each (S,G) and (*,G).
#[derive(Default)]
pub(crate) struct Groups {
    /// By G, and then by (S,G).
    entries: PrefixMap<BTreeMap<Group, Members>>,
    memberships: usize,
    /// No member expires before this second of steady time.
    first_expiry: u32,
}

impl Groups {
    /// How many members all groups have together.
    pub(crate) fn memberships(&self) -> usize {
        self.memberships
    }

    pub(crate) fn get(&self, group: Group) -> Option<&Members> {
        self.entries.get(group.group())?.get(&group)
    }

    pub(crate) fn iter(&self) -> impl Iterator<Item = (Group, &Members)> {
        let all = self.entries.iter().flat_map(|(_, sources)| sources);
        all.map(|(&group, members)| (group, members))
    }

    /// Whether any group whose G lies in `range` has members.
    pub(crate) fn has_members_in(&self, range: Prefix) -> bool {
        self.entries.within(range, u8::MAX).next().is_some()
    }

    /// The members that want the traffic of `group`: its own, and those of (*,G) and the like.
    pub(super) fn covering(&self, group: Group) -> impl Iterator<Item = &Members> {
        let near = self.entries.covering(group.group()).flat_map(|(_, sources)| sources);
        near.filter(move |(wider, _)| wider.contains(group)).map(|(_, members)| members)
    }

    /// The groups with members whose traffic `group` covers.
    pub(super) fn within(&self, group: Group) -> impl Iterator<Item = Group> {
        let near = self.entries.within(group.group(), u8::MAX);
        near.flat_map(|(_, sources)| sources.keys().copied())
            .filter(move |&narrower| group.contains(narrower))
    }

    /// Takes an authorized join, or with a TTL of 0 a leave.
    pub(crate) fn register(
        &mut self,
        group: Group,
        site: SiteId,
        record: &Record<'_>,
        mut sender: Sender,
        now: Now,
    ) -> Result<Update, RefusalReason> {
        // Members always merge (RFC 8378 section 5.1.3).
        sender.flags |= Flags::MERGE;
        let mut has_room = self.memberships < MAX_MEMBERSHIPS;
        if let Some(sources) = self.entries.get_mut(group.group()) {
            has_room &= sources.len() < MAX_SOURCES_OF_GROUP || sources.contains_key(&group);
            if let Some(members) = sources.get_mut(&group)
                && members.registrations.refresh(record, sender, now)
            {
                return Ok(Update::Refreshed);
            }
        }
        self.edit(group, site, |registrations| {
            let limit = if has_room { MAX_MEMBERS } else { registrations.len() };
            registrations.update(record, sender, limit, now)
        })
    }

    /// Lets `change` work on the members of `group`, and keeps the counts in step.
    pub(crate) fn edit<T>(
        &mut self,
        group: Group,
        site: SiteId,
        change: impl FnOnce(&mut Registrations) -> T,
    ) -> T {
        let mut sources = self.entries.remove(group.group()).unwrap_or_default();
        let old = sources.remove(&group);
        let mut registrations = old.map(|members| members.registrations).unwrap_or_default();
        self.memberships -= registrations.len();
        let result = change(&mut registrations);
        self.memberships += registrations.len();
        if let Some(expiry) = registrations.first_expiry() {
            self.first_expiry = self.first_expiry.min(expiry);
            sources.insert(group, Members { site, registrations });
        }
        if !sources.is_empty() {
            self.entries.insert(group.group(), sources);
        }
        result
    }

    /// Removes the members that have expired, and returns the groups that have lost any.
    pub(crate) fn expire(&mut self, now: Now) -> Vec<Group> {
        let second = now.steady.as_secs() as u32;
        if second < self.first_expiry {
            return Vec::new();
        }
        let mut due = Vec::new();
        let mut next_expiry = u32::MAX;
        for (group, members) in self.iter() {
            match members.registrations.first_expiry() {
                Some(later) if later > second => next_expiry = next_expiry.min(later),
                _ => due.push((group, members.site)),
            }
        }
        self.first_expiry = next_expiry;
        for &(group, site) in &due {
            self.edit(group, site, |registrations| registrations.expire(second));
        }
        due.into_iter().map(|(group, _)| group).collect()
    }
}
