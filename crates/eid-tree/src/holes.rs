//! The holes of a site prefix, gathered so that the work never grows with their number.

use std::collections::BinaryHeap;

use lisp_wire::Prefix;

use crate::prefix_map::PrefixMap;

/// The largest Map-Reply: what a UDP datagram holds at IPv6's least MTU, 1,280 bytes.
pub const MAX_REPLY_BYTES: usize = 1232;

/// The most holes whose records fit one Map-Reply beside that of `eid`, those inside other holes
/// counted too. It allows one IPv4 locator for each record, so with more locators fewer fit.
pub fn max_holes(eid: Prefix) -> usize {
    const REPLY_HEADER: usize = 12;
    const RECORD_HEADER: usize = 12;
    const INSTANCE_ID_LCAF: usize = 12;
    const IPV4_LOCATOR: usize = 12;
    let instance = if eid.instance() == 0 { 0 } else { INSTANCE_ID_LCAF };
    let record = RECORD_HEADER + instance + usize::from(eid.family().width() / 8) + IPV4_LOCATOR;
    (MAX_REPLY_BYTES - REPLY_HEADER) / record - 1
}

/// Prefixes that a covering record must not swallow.
pub trait Holes {
    /// The longest prefix that contains every hole at or inside `within`, if there is any.
    fn around(&self, within: Prefix) -> Option<Prefix>;

    /// Whether exactly `prefix` is a hole.
    fn is_hole(&self, prefix: Prefix) -> bool;

    /// Whether there are more holes than these, or some of these stand for several.
    fn is_summary(&self) -> bool {
        false
    }
}

/// The longest prefix around both.
fn join(a: Prefix, b: Prefix) -> Prefix {
    a.truncate(a.shared_length(b).unwrap_or(0))
}

impl Holes for [Prefix] {
    fn around(&self, within: Prefix) -> Option<Prefix> {
        self.iter().copied().filter(|&hole| within.contains(hole)).reduce(join)
    }

    fn is_hole(&self, prefix: Prefix) -> bool {
        self.contains(&prefix)
    }
}

impl<T> Holes for PrefixMap<T> {
    fn around(&self, within: Prefix) -> Option<Prefix> {
        self.top_within(within)
    }

    fn is_hole(&self, prefix: Prefix) -> bool {
        self.get(prefix).is_some()
    }
}

/// The holes of both, such as a server's held prefixes and its sites.
impl<A: Holes + ?Sized, B: Holes + ?Sized> Holes for (&A, &B) {
    fn around(&self, within: Prefix) -> Option<Prefix> {
        self.0.around(within).into_iter().chain(self.1.around(within)).reduce(join)
    }

    fn is_hole(&self, prefix: Prefix) -> bool {
        self.0.is_hole(prefix) || self.1.is_hole(prefix)
    }

    fn is_summary(&self) -> bool {
        self.0.is_summary() || self.1.is_summary()
    }
}

/// For each half of `prefix` that has holes, the longest prefix around them.
pub(crate) fn halves<H: Holes + ?Sized>(holes: &H, prefix: Prefix) -> impl Iterator<Item = Prefix> {
    let halves = [prefix.first(), prefix.last()].map(|end| end.truncate(prefix.length() + 1));
    halves.into_iter().filter(move |_| !prefix.is_host()).filter_map(|half| holes.around(half))
}

/// The fewest prefixes that contain every hole inside `outer` and none of `kept`.
pub(crate) fn groups(holes: &(impl Holes + ?Sized), outer: Prefix, kept: &[Prefix]) -> Vec<Prefix> {
    let mut open: Vec<_> = halves(holes, outer).collect();
    let mut groups = Vec::new();
    while let Some(group) = open.pop() {
        if kept.iter().any(|&kept| group.contains(kept)) {
            open.extend(halves(holes, group));
        } else {
            groups.push(group);
        }
    }
    groups
}

/// Splits groups until there are `limit`, those with most `requests` first and then the widest.
/// Tells whether each of them is now a single hole.
pub(crate) fn split(
    holes: &(impl Holes + ?Sized),
    groups: &mut Vec<Prefix>,
    limit: usize,
    requests: impl Fn(Prefix) -> usize,
) -> bool {
    let rank = |group: Prefix| (requests(group), u8::MAX - group.length(), group);
    let (mut single, several): (Vec<_>, Vec<_>) =
        groups.iter().partition(|&&group| holes.is_hole(group));
    let mut several: BinaryHeap<_> = several.into_iter().map(rank).collect();
    while single.len() + several.len() < limit {
        let Some((.., group)) = several.pop() else { break };
        for half in halves(holes, group) {
            if holes.is_hole(half) { single.push(half) } else { several.push(rank(half)) }
        }
    }
    let complete = several.is_empty() && single.len() <= limit;
    *groups = single.into_iter().chain(several.into_iter().map(|(.., group)| group)).collect();
    groups.sort_unstable();
    complete
}

/// The holes that an answer lists with `holes=`.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Summary {
    /// The part of the site prefix whose holes are all accounted for.
    pub cover: Prefix,
    /// Prefixes that together contain each hole in `cover`.
    pub holes: Vec<Prefix>,
    /// Whether `cover` is the site prefix and each of `holes` is a single hole.
    pub complete: bool,
}

impl Summary {
    /// About `limit` entries for the answer at `node`, which is for the addresses of `scopes`.
    pub(crate) fn new(
        holes: &impl Holes,
        eid: Prefix,
        node: Prefix,
        scopes: &[Prefix],
        limit: usize,
    ) -> Self {
        let mut groups = groups(holes, eid, scopes);
        let mut cover = eid;
        while groups.len() > limit && cover.length() < node.length() {
            cover = node.truncate(cover.length() + 1);
            groups.retain(|&group| cover.contains(group));
        }
        let complete = split(holes, &mut groups, limit, |_| 0) && cover == eid;
        Self { cover, holes: groups, complete }
    }
}

impl Holes for Summary {
    fn around(&self, within: Prefix) -> Option<Prefix> {
        self.holes.around(within)
    }

    fn is_hole(&self, prefix: Prefix) -> bool {
        self.holes.is_hole(prefix)
    }

    fn is_summary(&self) -> bool {
        !self.complete
    }
}
