//! The records of the Map-Notifies that subscribers get.

use lisp_wire::{Action, IpEid, Locators, Prefix, Record};
use smallvec::SmallVec;

use super::table::{Phase, Subscription};
use crate::notify::Outgoing;
use crate::registry::{Entry, Registry};
use crate::request::NegativeRecords;

pub(super) fn without_locators(eid: IpEid, ttl_minutes: u32, action: Action) -> Record<'static> {
    let mut record = Record::new(eid, ttl_minutes, Locators::default());
    record.action = action;
    record
}

/// The entry whose mapping is sent for `change`: the scope takes that of the site prefix around
/// it, and a more-specific only its own.
fn entry_for(registry: &Registry, change: Prefix, scope: Prefix) -> Option<&Entry> {
    let held = registry.holdings().held().longest_match(scope);
    let (site, entry) = registry.entries().longest_match(change)?;
    let is_in_held = held.is_none_or(|(held, _)| site.length() >= held.length());
    (is_in_held && (site == change || change == scope)).then_some(entry)
}

/// The Map-Notify with every unacknowledged change of `subscription`, which was in `phase`.
pub(super) fn notify_changes(
    subscription: &Subscription,
    phase: Phase,
    registry: &Registry,
    negative: &NegativeRecords,
) -> Outgoing {
    let scope = subscription.request().scope;
    let mut changes = SmallVec::<[_; 1]>::new();
    for &change in subscription.changes() {
        let entry = entry_for(registry, change, scope.network());
        let mapping = entry.and_then(|entry| entry.registrations().mapping());
        changes.push((IpEid::new(change, scope.form()), entry.is_some(), mapping));
    }
    subscription.notify(changes.iter().map(|(eid, is_site, mapping)| match (mapping, phase) {
        (Some(mapping), Phase::Requested | Phase::Active) => mapping.record(*eid),
        (None, Phase::Requested) if *eid == scope => negative.record(scope, *is_site),
        _ => without_locators(*eid, 0, Action::NONE),
    }))
}
