//! Replies that list a prefix's holes instead of narrowing it.
//! `docs/exceptions.md` has the rules and their source.

use std::collections::VecDeque;
use std::fmt;

use lisp_wire::{Action, InstanceForm, IpEid, Locators, Prefix, Record, Records};
use serde::Serialize;

use crate::holes::{Holes, groups, halves, split};

/// Past this many bytes of locators in a reply, further holes go without theirs.
const LOCATOR_BYTES: usize = 768;
const RECENT_REQUESTS: usize = 1024;

/// Which of the paper's four cases a reply is.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(into = "u8")]
pub enum Case {
    /// The prefix has no holes.
    NoHoles = 1,
    /// Each hole has a record with its mapping.
    AllMapped = 2,
    /// Each hole has a record, and some say Send-Map-Request.
    ReRequest = 3,
    /// There are more holes than the threshold.
    Partial = 4,
}

impl From<Case> for u8 {
    fn from(case: Case) -> Self {
        case as u8
    }
}

impl fmt::Display for Case {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let meaning = match self {
            Self::NoHoles => "no exceptions",
            Self::AllMapped => "every exception with its mapping",
            Self::ReRequest => "every exception, some as Re-request",
            Self::Partial => "more exceptions than the threshold",
        };
        write!(f, "case {}: {meaning}", *self as u8)
    }
}

/// The threshold H, with the last 1,024 addresses that were asked for.
#[derive(Clone, Debug, Default)]
pub struct Exceptions {
    threshold: u8,
    recent: VecDeque<Prefix>,
}

impl Exceptions {
    /// Replies with at most `threshold` records beside the covering one, and 254 at the most.
    pub fn new(threshold: u8) -> Self {
        Self { threshold: threshold.min(u8::MAX - 1), ..Self::default() }
    }

    /// Counts a request, in favour of the holes near `address`.
    pub fn requested(&mut self, address: Prefix) {
        if self.recent.len() == RECENT_REQUESTS {
            self.recent.pop_front();
        }
        if self.threshold > 0 {
            self.recent.push_back(address);
        }
    }

    /// The records of the reply for `address`, the best match first.
    ///
    /// `site` is its mapping, with the widest prefix that may be claimed: that lies within the
    /// address's longest match. `known` gives the mapping of a hole, if it can.
    pub fn reply<'a>(
        &self,
        address: Prefix,
        site: Record<'a>,
        holes: &(impl Holes + ?Sized),
        known: impl Fn(Prefix) -> Option<Record<'a>>,
    ) -> (Records<'a>, Case) {
        let eid = site.eid.ip().unwrap_or(IpEid::new(address, InstanceForm::default()));
        let outer = eid.network();
        let limit = usize::from(self.threshold);
        let at = |prefix, mut record: Record<'a>| {
            record.eid = IpEid::new(prefix, eid.form()).into();
            record
        };
        let fewest = groups(holes, outer, &[address]);
        let mut listed = fewest.clone();
        let complete = split(holes, &mut listed, limit, |_| 0) && !holes.is_summary();
        let mut records = Records::new();
        if complete {
            records.push(site);
        } else {
            let scope = address.widen(outer, fewest.iter().copied());
            let (cover, needs_scope) = widest(address, outer, &fewest, limit);
            if needs_scope {
                records.push(at(scope, site));
            }
            records.push(at(cover, site));
            listed = fewest.into_iter().filter(|&group| cover.contains(group)).collect();
            let near: Vec<_> = self.recent.iter().filter(|&&asked| cover.contains(asked)).collect();
            let requests =
                |group: Prefix| near.iter().filter(|&&&asked| group.contains(asked)).count();
            split(holes, &mut listed, limit - usize::from(needs_scope), requests);
        }

        let mut re_request = Record::new(eid, site.ttl_minutes, Locators::default());
        re_request.action = Action::SEND_MAP_REQUEST;
        let mut room = LOCATOR_BYTES;
        let mut all_mapped = true;
        for &hole in &listed {
            // A hole's own holes have no records here, so its locators would draw their traffic.
            let whole = holes.is_hole(hole) && halves(holes, hole).next().is_none();
            let mapping = whole.then(|| known(hole)).flatten();
            let mapping = mapping.filter(|record| {
                record.ttl_minutes > 0 && record.locators.as_bytes().len() <= room
            });
            room -= mapping.map_or(0, |record| record.locators.as_bytes().len());
            all_mapped &= mapping.is_some_and(|record| record.action != Action::SEND_MAP_REQUEST);
            records.push(at(hole, mapping.unwrap_or(re_request)));
        }
        // RFC 9301 section 5.5: no hole may expire before the record that covers it.
        let ttl_minutes = records.iter().map(|record| record.ttl_minutes).min().unwrap_or(0);
        for record in &mut records {
            record.ttl_minutes = ttl_minutes;
        }
        let case = match (complete, listed.is_empty(), all_mapped) {
            (false, ..) => Case::Partial,
            (true, true, _) => Case::NoHoles,
            (true, false, true) => Case::AllMapped,
            (true, false, false) => Case::ReRequest,
        };
        (records, case)
    }
}

/// The widest prefix around `address` that `limit` records make right, and whether one of them
/// must be the address's own scope.
///
/// An earlier reply may have lumped the address in with holes on both sides of it, as
/// Send-Map-Request. Unless this reply has a record at least as long, the router would ask for ever.
fn widest(address: Prefix, outer: Prefix, groups: &[Prefix], limit: usize) -> (Prefix, bool) {
    // The lengths at which the groups branch off the way to the address, the longest first.
    let mut forks: Vec<_> =
        groups.iter().filter_map(|&group| address.shared_length(group)).collect();
    forks.sort_unstable_by(|a, b| b.cmp(a));
    let needs_scope = |length: u8| forks.get(1).is_some_and(|&lump| length < lump);
    let fits = |&length: &u8| {
        forks.partition_point(|&fork| fork >= length) + usize::from(needs_scope(length)) <= limit
    };
    let length = (outer.length()..address.length()).find(fits).unwrap_or(address.length());
    (address.truncate(length), needs_scope(length))
}
