//! The replication list of a group (RFC 8378 section 5.1.3).

use std::collections::BTreeMap;

use lisp_wire::{AddressBuf, Eid, Group, LocatorSet, MapReply, Receiver, Record};

use super::groups::{Groups, MAX_MEMBERS};
use crate::drops::Dropped;
use crate::registry::Registry;
use crate::request::{Outcome, negative_ttl_minutes};

/// Everyone who wants the traffic of one group.
pub(super) struct ReplicationList {
    group: Group,
    locators: LocatorSet,
    /// The shortest TTL among the members, if there are any.
    ttl_minutes: Option<u32>,
}

impl ReplicationList {
    pub(super) fn of(group: Group, groups: &Groups) -> Self {
        let members = || groups.covering(group).flat_map(|members| members.registrations.active());
        let mut levels = BTreeMap::new();
        for locator in members().flat_map(|member| member.locators().iter()) {
            let address = locator.address;
            let receivers = address
                .replication_list()
                .unwrap_or_else(|| address.ips().map(Receiver::new).collect());
            levels.extend(receivers.into_iter().map(|receiver| (receiver.address, receiver.level)));
        }
        let mut locators = LocatorSet::default();
        if !levels.is_empty() {
            let receivers = levels.into_iter().map(|(address, level)| Receiver { address, level });
            let list = AddressBuf::replication_list(receivers.take(MAX_MEMBERS));
            locators.push_address(list.as_address(), 1, 100, false);
        }
        let ttl_minutes = members().map(|member| member.ttl_minutes()).min();
        Self { group, locators, ttl_minutes }
    }

    /// The list as a record. An empty one has a TTL of 0, which takes it out of a router's cache.
    pub(super) fn record(&self) -> Record<'_> {
        let ttl_minutes = self.ttl_minutes.unwrap_or(0);
        Record::new(Eid::Group(self.group), ttl_minutes, self.locators.as_locators())
    }
}

/// Appends the Map-Reply for `group` to `out`.
pub(crate) fn reply_for_group(
    nonce: u64,
    group: Group,
    groups: &Groups,
    registry: &Registry,
    out: &mut Vec<u8>,
) -> Result<Outcome, Dropped> {
    let found = registry.look_up(group.group().first()).ok_or(Dropped::NotHeld)?;
    let list = ReplicationList::of(group, groups);
    if list.ttl_minutes.is_some() {
        MapReply::new(nonce, [list.record()]).encode(out);
        return Ok(Outcome::ProxyReply);
    }
    let ttl_minutes = negative_ttl_minutes(found.site.is_some());
    MapReply::new(nonce, [Record::negative(Eid::Group(group), ttl_minutes)]).encode(out);
    Ok(Outcome::NegativeReply)
}
