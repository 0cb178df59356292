//! The records of the Map-Notifies that subscribers get.

use lisp_wire::{Action, IpEid, Locators, Prefix, Record, Records};
use smallvec::SmallVec;

use super::table::{Phase, Request, Subscription};
use crate::notify::Outgoing;
use crate::registration::Mapping;
use crate::registry::{Entry, Registry};
use crate::request::NegativeRecords;

pub(super) fn without_locators(eid: IpEid, ttl_minutes: u32, action: Action) -> Record<'static> {
    let mut record = Record::new(eid, ttl_minutes, Locators::default());
    record.action = action;
    record
}

/// What a subscriber is told of one prefix.
enum Change<'a> {
    Mapping(Mapping<'a>),
    /// Nothing is registered, and the ITR must not use a wider record there.
    Negative {
        is_site: bool,
    },
    /// The mapping has holes that the ITR has not been sent, so it must ask.
    Unlisted,
    Removed,
}

/// The entry whose mapping is sent for `change`: the given prefix takes that of the site prefix
/// around it, and any other only its own.
fn entry_for(registry: &Registry, change: Prefix, given: Prefix) -> Option<&Entry> {
    let held = registry.holdings().held().longest_match(change);
    let (site, entry) = registry.entries().longest_match(change)?;
    let is_in_held = held.is_none_or(|(held, _)| site.length() >= held.length());
    (is_in_held && (site == change || change == given)).then_some(entry)
}

fn has_holes(registry: &Registry, prefix: Prefix) -> bool {
    registry.entries().within(prefix, u8::MAX).any(|(inside, _)| inside != prefix)
        || registry.holdings().held().within(prefix, u8::MAX).any(|(inside, _)| inside != prefix)
}

fn describe<'a>(
    prefix: Prefix,
    request: &Request,
    phase: Phase,
    registry: &'a Registry,
) -> Change<'a> {
    let given = request.given.network();
    let entry = entry_for(registry, prefix, given);
    match entry.and_then(|entry| entry.registrations().mapping()) {
        _ if !matches!(phase, Phase::Requested | Phase::Active) => Change::Removed,
        Some(_) if !given.contains(prefix) && has_holes(registry, prefix) => Change::Unlisted,
        Some(mapping) => Change::Mapping(mapping),
        None if prefix == given && phase == Phase::Requested => {
            Change::Negative { is_site: entry.is_some() }
        }
        // Another site's prefix stays a hole while it is not registered.
        None if prefix != given && given.contains(prefix) && entry.is_some() => {
            Change::Negative { is_site: true }
        }
        None => Change::Removed,
    }
}

/// The Map-Notify with every unacknowledged change of `subscription`, which was in `phase`.
pub(super) fn notify_changes(
    subscription: &Subscription,
    phase: Phase,
    registry: &Registry,
    negative: &NegativeRecords,
) -> Outgoing {
    let request = subscription.request();
    let given = request.given;
    let mut changes = SmallVec::<[_; 1]>::new();
    for &prefix in subscription.changes() {
        changes
            .push((IpEid::new(prefix, given.form()), describe(prefix, request, phase, registry)));
    }
    let mut records = Records::new();
    for &(eid, ref change) in &changes {
        records.push(match change {
            Change::Mapping(mapping) => mapping.record(eid),
            Change::Negative { is_site } => {
                let mut record = negative.record(eid, *is_site);
                // A hole that expired first would leave its traffic to the prefix around it.
                if eid != given {
                    record.ttl_minutes = record.ttl_minutes.max(ttl_of(given.network(), registry));
                }
                record
            }
            Change::Unlisted => without_locators(eid, 1, Action::SEND_MAP_REQUEST),
            Change::Removed => without_locators(eid, 0, Action::NONE),
        });
    }
    if phase == Phase::Requested {
        share_shortest_ttl(&mut records);
    }
    subscription.notify(records)
}

fn ttl_of(given: Prefix, registry: &Registry) -> u32 {
    let entry = entry_for(registry, given, given);
    let mapping = entry.and_then(|entry| entry.registrations().mapping());
    mapping.map_or(0, |mapping| mapping.record(given).ttl_minutes)
}

/// A prefix and its holes must expire together (RFC 9301 section 5.5).
fn share_shortest_ttl(records: &mut [Record<'_>]) {
    let lasting = records.iter().map(|record| record.ttl_minutes).filter(|&ttl| ttl > 0);
    let shortest = lasting.min().unwrap_or(0);
    for record in records {
        record.ttl_minutes = record.ttl_minutes.min(shortest);
    }
}
