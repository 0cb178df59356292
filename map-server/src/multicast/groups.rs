//! The table of groups and their members.

use std::collections::{BTreeMap, BTreeSet};

use eid_tree::PrefixMap;
use lisp_tree_node::Now;
use lisp_wire::{Group, Prefix, Record};

use crate::refusal::{Limit, RefusalReason};
use crate::registration::{Flags, Registration, Registrations, Sender, Update};
use crate::shares::Shares;
use crate::sites::SiteId;

/// The longest replication list, which has to fit one datagram.
pub(super) const MAX_MEMBERS: usize = 512;
const MAX_SOURCES_OF_GROUP: usize = 256;
/// The memory of all memberships together, and the part of it that a site can always have.
const MAX_BYTES: u64 = 64 << 20;
const GUARANTEED_BYTES: u64 = 256 << 10;

/// The routers that have joined one (S,G) or (*,G).
pub(crate) struct Members {
    /// The site whose multicast prefix holds G.
    pub(crate) site: SiteId,
    pub(crate) registrations: Registrations,
}

/// The members of each (S,G) and (*,G).
pub(crate) struct Groups {
    /// By G, and then by (S,G).
    entries: PrefixMap<BTreeMap<Group, Members>>,
    /// Each (S,G) of `entries`, by S.
    by_source: PrefixMap<BTreeSet<Group>>,
    memberships: usize,
    /// The bytes of the members that have registered with this replica.
    shares: Shares<SiteId>,
    /// No member expires before this second of steady time.
    first_expiry: u32,
}

impl Default for Groups {
    fn default() -> Self {
        Self {
            entries: PrefixMap::default(),
            by_source: PrefixMap::default(),
            memberships: 0,
            shares: Shares::new(MAX_BYTES, GUARANTEED_BYTES),
            first_expiry: 0,
        }
    }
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

    /// The groups with members whose source lies in `prefix`.
    pub(super) fn with_source_in(&self, prefix: Prefix) -> impl Iterator<Item = Group> {
        self.by_source.within(prefix, u8::MAX).flat_map(|(_, groups)| groups.iter().copied())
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
        let is_leave = record.ttl_minutes == 0;
        let mut replaced_bytes = 0;
        if let Some(sources) = self.entries.get_mut(group.group()) {
            let is_full = sources.len() >= MAX_SOURCES_OF_GROUP;
            match sources.get_mut(&group).map(|members| &mut members.registrations) {
                Some(members) => {
                    if members.refresh(record, sender, now) {
                        return Ok(Update::Refreshed);
                    }
                    replaced_bytes = members.own(sender.router).map_or(0, Registration::bytes);
                }
                None if is_full && !is_leave => {
                    return Err(RefusalReason::TooMany(Limit::SourcesOfGroup));
                }
                None => {}
            }
        }
        let added_bytes = Registration::bytes_for(record).saturating_sub(replaced_bytes);
        if !is_leave && added_bytes > 0 && !self.shares.admits(site, added_bytes) {
            return Err(RefusalReason::TooMany(Limit::MembershipsOfSite));
        }
        self.edit(group, site, |members| members.update(record, sender, MAX_MEMBERS, now))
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
        self.shares.remove(site, registrations.local_bytes());
        let result = change(&mut registrations);
        self.shares.add(site, registrations.local_bytes());
        self.index_source(group, !registrations.is_empty());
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

    fn index_source(&mut self, group: Group, has_members: bool) {
        let Some(source) = group.source() else { return };
        let mut groups = self.by_source.remove(source).unwrap_or_default();
        if has_members {
            groups.insert(group);
        } else {
            groups.remove(&group);
        }
        if !groups.is_empty() {
            self.by_source.insert(source, groups);
        }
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
