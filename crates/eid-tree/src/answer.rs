use std::net::IpAddr;

use dns_wire::Referral;
use lisp_wire::{InstanceForm, IpEid, Prefix, Record};

use crate::MAX_ETRS;
use crate::holes::Summary;
use crate::words::{self, Words};
use crate::zone::Etrs;

/// No threshold is higher.
const MAX_HOLES: usize = u8::MAX as usize;

/// What the tree says about one address.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Answer {
    /// The site prefix that holds the address, if there is one.
    pub eid: Option<Prefix>,
    /// Whom to ask for the mapping. Empty unless the prefix is registered.
    pub etrs: Etrs,
    /// The widest prefix around the address for which the same is true.
    pub scope: Prefix,
    /// The site prefix's holes, if the answer lists any. They may make a wider reply right.
    pub summary: Option<Box<Summary>>,
    /// The Map-Server's addresses, if the answer names them.
    pub map_servers: Etrs,
}

/// Why TXT records do not answer for an address.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum InvalidAnswer {
    /// No record is one of ours.
    #[error("no TXT record starts with v=lt1")]
    Missing,
    /// More than one is.
    #[error("several TXT records start with v=lt1")]
    Ambiguous,
    /// A known key has a value that cannot be read.
    #[error("the value of {0}= is malformed")]
    Malformed(&'static str),
    /// No scope lies both around the address and within the site prefix.
    #[error("no scope of the answer holds the address")]
    NoScope,
}

impl Answer {
    /// Reads the answer for `address` from the data of the TXT records at its name.
    pub fn parse<'a>(
        address: Prefix,
        records: impl IntoIterator<Item = &'a [u8]>,
    ) -> Result<Self, InvalidAnswer> {
        let mut ours = records.into_iter().filter_map(Words::parse);
        let words = ours.next().ok_or(InvalidAnswer::Missing)?;
        if ours.next().is_some() {
            return Err(InvalidAnswer::Ambiguous);
        }
        let prefix = |key, text| {
            words::prefix(text, address.instance()).ok_or(InvalidAnswer::Malformed(key))
        };
        let (mut eid, mut etrs, mut scope) = (None, Etrs::new(), None);
        let (mut cover, mut holes, mut map_servers) = (None, Vec::new(), Etrs::new());
        for (key, mut values) in words.iter() {
            match key {
                "eid" => eid = Some(prefix("eid", values.next().unwrap_or_default())?),
                "etr" => {
                    for value in values.take(MAX_ETRS - etrs.len()) {
                        etrs.push(
                            value.parse::<IpAddr>().map_err(|_| InvalidAnswer::Malformed("etr"))?,
                        );
                    }
                }
                "scope" => {
                    let mut scopes = values.map(|value| prefix("scope", value));
                    let found = scopes
                        .find(|scope| scope.is_err() || scope.is_ok_and(|s| s.contains(address)));
                    scope = Some(found.ok_or(InvalidAnswer::NoScope)??);
                }
                "cover" => cover = Some(prefix("cover", values.next().unwrap_or_default())?),
                "holes" => {
                    for value in values {
                        holes.push(prefix("holes", value)?);
                    }
                }
                "ms" => {
                    for value in values.take(Referral::MAX_SERVERS - map_servers.len()) {
                        map_servers
                            .push(value.parse().map_err(|_| InvalidAnswer::Malformed("ms"))?);
                    }
                }
                _ => {}
            }
        }
        if eid.is_none() && !etrs.is_empty() {
            return Err(InvalidAnswer::Malformed("eid"));
        }
        let sound =
            |scope: &Prefix| scope.contains(address) && eid.is_none_or(|eid| eid.contains(*scope));
        let scope = scope.or(eid).filter(sound).ok_or(InvalidAnswer::NoScope)?;
        // A list that does not fit the scope is left unused, which only makes replies narrower.
        let apart = |hole: &Prefix| !hole.contains(scope) && !scope.contains(*hole);
        let usable = (1..=MAX_HOLES).contains(&holes.len()) && holes.iter().all(apart);
        let complete = cover.is_none();
        let cover = cover.or(eid).filter(|cover| usable && sound(cover) && cover.contains(scope));
        let summary = cover.map(|cover| Box::new(Summary { cover, holes, complete }));
        Ok(Self { eid, etrs, scope, summary, map_servers })
    }

    /// The answer for an address with no site in `scope`.
    pub fn outside(scope: Prefix) -> Self {
        Self { eid: None, etrs: Etrs::new(), scope, summary: None, map_servers: Etrs::new() }
    }

    /// The Negative Map-Reply record for an answer without ETRs (RFC 9301 section 8.3).
    pub fn negative_record(&self, form: InstanceForm) -> Record<'static> {
        let ttl_minutes = if self.eid.is_some() { 1 } else { 15 };
        Record::negative(IpEid::new(self.scope, form), ttl_minutes)
    }
}

/// Picks the longest of an ETR's `records` that holds `address`, and the widest prefix around
/// the address that lies within both that record and `scope` and holds no other record.
pub fn narrow<'r, 'a>(
    address: Prefix,
    scope: Prefix,
    records: &'r [Record<'a>],
) -> Option<(Prefix, &'r Record<'a>)> {
    let prefixes = records.iter().filter_map(|record| Some((record.eid.ip()?.network(), record)));
    let around = prefixes.clone().filter(|(prefix, _)| prefix.contains(address));
    let (longest, record) = around.rev().max_by_key(|(prefix, _)| prefix.length())?;
    let outer = address.truncate(longest.length().max(scope.length()));
    Some((address.widen(outer, prefixes.map(|(prefix, _)| prefix)), record))
}
