//! Reading the TXT record that answers a look-up.

use dns_wire::Referral;
use lisp_wire::{InstanceForm, IpEid, LocatorSet, Locators, Prefix, Record, sec};

use crate::holes::Summary;
use crate::site::{Etrs, MAX_ETRS};
use crate::words::{self, Bytes, Words};

/// The most holes that a server lists, whatever its threshold.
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
    /// The mapping itself, if the Map-Server replies for the site and it fits the answer.
    #[doc(hidden)]
    pub mapping: Option<PublishedRecords>,
    /// The registered locators, if the ETRs' replies are to be held to them.
    #[doc(hidden)]
    pub signed_locators: Option<Box<LocatorSet>>,
    /// Whether the site registered with the S bit. Its ETRs must then be asked with LISP-SEC,
    /// through one of `map_servers` and under `wrapping_key`, both of which the answer has.
    #[doc(hidden)]
    pub lisp_sec: bool,
    /// The Map-Server's key for wrapping one-time keys. It means nothing unless validated.
    #[doc(hidden)]
    pub wrapping_key: Option<Box<sec::PublicKey>>,
}

/// The Map-Reply records in an answer: the site prefix's, and then those of some of its holes.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct PublishedRecords(Bytes);

impl PublishedRecords {
    /// Takes `bytes` if they are a record for `eid`, and further records strictly inside it.
    fn new(bytes: Bytes, eid: Prefix) -> Option<Self> {
        let mut rest = &bytes[..];
        let next_prefix = |rest: &mut &[u8]| Record::decode(rest).ok()?.eid.ip()?.prefix().ok();
        if next_prefix(&mut rest)? != eid {
            return None;
        }
        while !rest.is_empty() {
            let hole = next_prefix(&mut rest)?;
            if hole == eid || !eid.contains(hole) {
                return None;
            }
        }
        Some(Self(bytes))
    }

    /// The record of the site prefix.
    pub fn site(&self) -> Record<'_> {
        self.iter().next().expect("the first record was read when this was made")
    }

    /// Every record, the site prefix's first.
    pub fn iter(&self) -> impl Iterator<Item = Record<'_>> {
        let mut rest = &self.0[..];
        std::iter::from_fn(move || Record::decode(&mut rest).ok())
    }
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
        let mut answer = Self::outside(address);
        // These mean something only once the site prefix is known, and keys come in any order.
        let mut scope = None;
        let mut cover = None;
        let mut holes = Vec::new();
        let mut mapping = None;
        for (key, mut values) in words.iter() {
            match key {
                "eid" => answer.eid = Some(prefix("eid", values.next().unwrap_or_default())?),
                "etr" => read_addresses("etr", values, MAX_ETRS, &mut answer.etrs)?,
                "scope" => scope = Some(read_scope(values, address)?),
                "cover" => cover = Some(prefix("cover", values.next().unwrap_or_default())?),
                "holes" => {
                    for value in values {
                        holes.push(prefix("holes", value)?);
                    }
                }
                "ms" => {
                    read_addresses("ms", values, Referral::MAX_SERVERS, &mut answer.map_servers)?
                }
                "map" => mapping = Some(read_bytes("map", values)?),
                "loc" => {
                    let bytes = read_bytes("loc", values)?;
                    let locators =
                        Locators::decode(&bytes).or(Err(InvalidAnswer::Malformed("loc")))?;
                    answer.signed_locators = Some(Box::new(locators.into()));
                }
                "sec" => answer.lisp_sec = true,
                "wrap" => {
                    let key = read_bytes("wrap", values)?[..].try_into();
                    let key = key.or(Err(InvalidAnswer::Malformed("wrap")))?;
                    answer.wrapping_key = Some(Box::new(key));
                }
                _ => {}
            }
        }
        if answer.eid.is_none() && !answer.etrs.is_empty() {
            return Err(InvalidAnswer::Malformed("eid"));
        }
        if answer.lisp_sec && (answer.wrapping_key.is_none() || answer.map_servers.is_empty()) {
            return Err(InvalidAnswer::Malformed("sec"));
        }
        let scope = scope.or(answer.eid).filter(|&scope| answer.may_claim(scope, address));
        answer.scope = scope.ok_or(InvalidAnswer::NoScope)?;
        if !holes.is_empty() {
            answer.summary = answer.usable_summary(cover, holes).map(Box::new);
        }
        if let Some(bytes) = mapping {
            let registered = answer.eid.filter(|_| !answer.etrs.is_empty());
            let records = registered.and_then(|eid| PublishedRecords::new(bytes, eid));
            answer.mapping = Some(records.ok_or(InvalidAnswer::Malformed("map"))?);
        }
        Ok(answer)
    }

    /// Whether `outer` lies around `inner`, and within the site prefix if there is one.
    fn may_claim(&self, outer: Prefix, inner: Prefix) -> bool {
        outer.contains(inner) && self.eid.is_none_or(|eid| eid.contains(outer))
    }

    /// A list of holes that does not fit the scope is left unused, which only makes replies narrower.
    fn usable_summary(&self, listed_cover: Option<Prefix>, holes: Vec<Prefix>) -> Option<Summary> {
        let cover = listed_cover.or(self.eid)?;
        let is_apart = |hole: &Prefix| !hole.contains(self.scope) && !self.scope.contains(*hole);
        let is_usable = holes.len() <= MAX_HOLES
            && holes.iter().all(is_apart)
            && self.may_claim(cover, self.scope);
        is_usable.then_some(Summary { cover, holes, complete: listed_cover.is_none() })
    }

    /// The answer for an address with no site in `scope`.
    pub fn outside(scope: Prefix) -> Self {
        Self {
            eid: None,
            etrs: Etrs::new(),
            scope,
            summary: None,
            map_servers: Etrs::new(),
            mapping: None,
            signed_locators: None,
            lisp_sec: false,
            wrapping_key: None,
        }
    }

    /// The Negative Map-Reply record for an answer without ETRs (RFC 9301 section 8.3).
    pub fn negative_record(&self, form: InstanceForm) -> Record<'static> {
        let ttl_minutes = if self.eid.is_some() { 1 } else { 15 };
        Record::negative(IpEid::new(self.scope, form), ttl_minutes)
    }
}

/// Adds `values` to `addresses`, until that has `limit`.
fn read_addresses<'a>(
    key: &'static str,
    values: impl Iterator<Item = &'a str>,
    limit: usize,
    addresses: &mut Etrs,
) -> Result<(), InvalidAnswer> {
    for value in values.take(limit - addresses.len()) {
        addresses.push(value.parse().or(Err(InvalidAnswer::Malformed(key)))?);
    }
    Ok(())
}

/// The first of `values` that holds `address`.
fn read_scope<'a>(
    values: impl Iterator<Item = &'a str>,
    address: Prefix,
) -> Result<Prefix, InvalidAnswer> {
    for value in values {
        let scope = words::prefix(value, address.instance());
        let scope = scope.ok_or(InvalidAnswer::Malformed("scope"))?;
        if scope.contains(address) {
            return Ok(scope);
        }
    }
    Err(InvalidAnswer::NoScope)
}

fn read_bytes<'a>(
    key: &'static str,
    mut values: impl Iterator<Item = &'a str>,
) -> Result<Bytes, InvalidAnswer> {
    values.next().and_then(words::bytes).ok_or(InvalidAnswer::Malformed(key))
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
