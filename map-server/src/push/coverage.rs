//! Which prefixes a new subscription is sent, and which space it hears about.

use eid_tree::MAX_REPLY_BYTES;
use lisp_wire::Prefix;
use smallvec::SmallVec;

use crate::registry::{Entry, Registry};

/// The most holes in a first Map-Notify. It must have room for changes until it is acknowledged.
const MAX_HOLES: usize = 16;
/// The most bytes that a Map-Notify takes beside its records, and a record beside its locators.
const MESSAGE_OVERHEAD: usize = 48;
const RECORD_OVERHEAD: usize = 40;

pub(super) struct Coverage {
    /// The prefix of the first record, which answers the request.
    pub(super) given: Prefix,
    /// Every site prefix and more-specific inside `given`.
    pub(super) holes: SmallVec<[Prefix; 1]>,
    /// The space whose changes the ITR hears of: `given`, or what it asked for if that is wider.
    pub(super) watched: Prefix,
}

impl Coverage {
    /// The coverage of a subscription to `requested`, unless another server holds that.
    ///
    /// It is the registered prefix with its holes (RFC 9301 section 5.5). It is the scope of the
    /// first address if those do not fit one Map-Notify, or if the server `narrows` its replies
    /// and the ITR has not asked for the whole prefix.
    pub(super) fn of(requested: Prefix, narrows: bool, registry: &Registry) -> Option<Self> {
        let scope = registry.look_up(requested.first())?.scope;
        let site = registry.owner(requested).ok().and(registry.entries().longest_match(requested));
        let site = site.filter(|&(site, _)| !narrows || site == requested);
        if let Some((site, entry)) = site
            && let Some(holes) = holes_that_fit(site, entry, registry)
        {
            return Some(Self { given: site, holes, watched: site });
        }
        let watched = if requested.contains(scope) { requested } else { scope };
        Some(Self { given: scope, holes: SmallVec::new(), watched })
    }
}

/// The holes of a registered `site` prefix, if this server knows them all and they are few.
fn holes_that_fit(
    site: Prefix,
    entry: &Entry,
    registry: &Registry,
) -> Option<SmallVec<[Prefix; 1]>> {
    let mut held_inside = registry.holdings().held().within(site, u8::MAX);
    if entry.registrations().is_empty() || held_inside.any(|(held, _)| held != site) {
        return None;
    }
    let mut holes = SmallVec::new();
    let mut bytes = MESSAGE_OVERHEAD;
    for (prefix, entry) in registry.entries().within(site, u8::MAX) {
        let mapping = entry.registrations().mapping();
        bytes += RECORD_OVERHEAD;
        bytes += mapping.map_or(0, |mapping| mapping.record(prefix).locators.as_bytes().len());
        if prefix != site {
            holes.push(prefix);
        }
        if holes.len() > MAX_HOLES || (bytes > MAX_REPLY_BYTES && !holes.is_empty()) {
            return None;
        }
    }
    Some(holes)
}
