//! The replication list of a group (RFC 8378 section 5.1.3).

use std::collections::BTreeMap;

use lisp_wire::{Address, AddressBuf, Eid, Group, LocatorSet, MapReply, Record, ReplicationEntry};

use super::groups::{Groups, MAX_MEMBERS};
use crate::drops::Dropped;
use crate::registry::Registry;
use crate::request::{Outcome, negative_ttl_minutes};

/// The level of a receiver's ETR (RFC 8378 section 5.1.2).
const RECEIVER_LEVEL: u8 = 128;
/// A list has to fit one datagram, also if its entries are long paths.
const MAX_LIST_BYTES: usize = 32 << 10;
/// The TTL of a list whose source is not told of changes, and so must ask again.
const UNANNOUNCED_TTL_MINUTES: u32 = 1;

/// Everyone who wants the traffic of one group.
pub(super) struct ReplicationList {
    group: Group,
    locators: LocatorSet,
    /// At most the shortest TTL among the members, if there are any.
    ttl_minutes: Option<u32>,
}

impl ReplicationList {
    pub(super) fn of(group: Group, groups: &Groups) -> Self {
        let members = || groups.covering(group).flat_map(|members| members.registrations.active());
        let mut entries = BTreeMap::new();
        for locator in members().flat_map(|member| member.locators().iter()) {
            for (address, level) in receivers(locator.address) {
                let wire = address.as_address();
                // Paths have no IP address of their own, and come last.
                let order = (wire.ip().is_none(), wire.ip(), wire.as_bytes().to_vec());
                entries.insert(order, (address, level));
            }
        }
        let mut bytes = 0;
        let fitting = entries.values().take(MAX_MEMBERS).map_while(|(address, level)| {
            let address = address.as_address();
            bytes += address.as_bytes().len();
            (bytes <= MAX_LIST_BYTES).then_some(ReplicationEntry { address, level: *level })
        });
        let mut locators = LocatorSet::default();
        if !entries.is_empty() {
            locators.push_address(
                AddressBuf::replication_entries(fitting).as_address(),
                1,
                100,
                false,
            );
        }

        let mut ttl_minutes = members().map(|member| member.ttl_minutes()).min();
        // The server knows of a source only from members that name it.
        if group.source().is_some() && groups.get(group).is_none() {
            ttl_minutes = ttl_minutes.map(|ttl| ttl.min(UNANNOUNCED_TTL_MINUTES));
        }
        Self { group, locators, ttl_minutes }
    }

    /// The list as a record. An empty one has a TTL of 0, which takes it out of a router's cache.
    pub(super) fn record(&self) -> Record<'_> {
        let ttl_minutes = self.ttl_minutes.unwrap_or(0);
        Record::new(Eid::Group(self.group), ttl_minutes, self.locators.as_locators())
    }
}

/// The entries that one locator of a member adds, each with its level. An explicit locator path
/// is one entry (RFC 8378 section 7.3).
fn receivers(locator: Address<'_>) -> Vec<(AddressBuf, u8)> {
    if let Some(entries) = locator.replication_entries() {
        return entries.iter().map(|entry| (entry.address.into(), entry.level)).collect();
    }
    if locator.path().is_some() {
        return vec![(locator.into(), RECEIVER_LEVEL)];
    }
    locator.ips().map(|ip| (ip.into(), RECEIVER_LEVEL)).collect()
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
