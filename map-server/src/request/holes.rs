//! A proxy reply for a prefix that has holes (RFC 9301 section 5.5).

use std::net::IpAddr;

use eid_tree::{Holder, max_holes};
use lisp_wire::{IpEid, Record, Records};

use super::negative::NegativeRecords;
use crate::registration::Mapping;
use crate::registry::Registry;

/// What the server knows of one hole.
enum Content<'a> {
    Registered(Mapping<'a>),
    /// A site's prefix that nobody has registered.
    Unregistered,
    /// A prefix of the server's own that no site has.
    NoSite,
}

/// Every hole of one site prefix, those inside others too.
pub(super) struct Holes<'a>(Vec<(IpEid, Content<'a>)>);

impl<'a> Holes<'a> {
    /// The holes of `site`, as the asker at `itr_rlocs` gets them. There is no list if they are
    /// too many for a reply, or if another server holds one.
    pub(super) fn of(site: IpEid, registry: &'a Registry, itr_rlocs: &[IpAddr]) -> Option<Self> {
        let outer = site.network();
        let limit = max_holes(outer);
        let sites = || registry.entries().within(outer, u8::MAX).filter(|&(hole, _)| hole != outer);
        if sites().nth(limit).is_some() {
            return None;
        }
        let mut holes = Vec::new();
        for (hole, entry) in sites() {
            let content = match entry.registrations().mapping() {
                Some(mut mapping) => {
                    mapping.restrict_to(itr_rlocs);
                    Content::Registered(mapping)
                }
                None => Content::Unregistered,
            };
            holes.push((IpEid::new(hole, site.form()), content));
        }
        for (held, holder) in registry.holdings().held().within(outer, u8::MAX) {
            if matches!(holder, Holder::Other(_)) || holes.len() > limit {
                return None;
            }
            if registry.entries().get(held).is_none() {
                holes.push((IpEid::new(held, site.form()), Content::NoSite));
            }
        }
        holes.sort_by_key(|(hole, _)| hole.network());
        Some(Self(holes))
    }

    pub(super) fn has_unregistered(&self) -> bool {
        self.0.iter().any(|(_, content)| matches!(content, Content::Unregistered))
    }

    /// `site`, which is the best match, and then a record for each hole. All have one TTL, so that
    /// no hole expires before the prefix around it.
    pub(super) fn records(
        &'a self,
        site: Record<'a>,
        negative: &'a NegativeRecords,
    ) -> Records<'a> {
        let holes = self.0.iter().map(|(hole, content)| match content {
            Content::Registered(mapping) => mapping.record(*hole),
            Content::Unregistered => negative.record(*hole, true),
            Content::NoSite => negative.record(*hole, false),
        });
        let mut records: Records<'a> = [site].into_iter().chain(holes).collect();
        let ttl_minutes = records.iter().map(|record| record.ttl_minutes).min().unwrap_or(0);
        for record in &mut records {
            record.ttl_minutes = ttl_minutes;
        }
        records
    }
}
