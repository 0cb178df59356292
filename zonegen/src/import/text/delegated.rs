//! The RIRs' statistics exchange format: `registry|cc|type|start|value|date|status|opaque-id`.

use std::net::Ipv4Addr;

use lisp_wire::{Family, Prefix};

use crate::import::cells;
use crate::import::collect::Skip;
use crate::import::route::{Country, Origin, Route};

pub(super) enum Line {
    /// The first line, with the number of records that follow.
    Version(u64),
    Summary,
    /// A record. One of AS numbers has no routes.
    Record(Result<Vec<Route>, Skip>),
}

/// What `line` says, if it is in this format.
pub(super) fn parse(line: &str) -> Option<Line> {
    // Spares the rows of other formats the cost of splitting.
    let first = cells::words(line).next()?;
    if first.contains(['/', ':']) || first.matches('.').count() > 1 {
        return None;
    }
    let is = |cell: &str, words: &[&str]| words.iter().any(|word| cell.eq_ignore_ascii_case(word));
    match cells::split(line, cells::delimiter(line))[..] {
        [_, "*", _, "*", ..] => Some(Line::Summary),
        [_, _, kind, start, _, ..] if is(kind, &["asn"]) && start.parse::<u32>().is_ok() => {
            Some(Line::Record(Ok(Vec::new())))
        }
        [_, country, kind, start, value, _, status, ref rest @ ..]
            if is(kind, &["ipv4", "ipv6"]) =>
        {
            if !is(status, &["allocated", "assigned", "legacy"]) {
                return Some(Line::Record(Err(Skip::NotDelegated)));
            }
            let holder = rest.first().filter(|id| !id.is_empty());
            let origin = holder.map_or(Origin::Unknown, |&id| Origin::Holder(id.into()));
            let route = |prefix| Route::new(prefix, origin.clone(), Country::new(country));
            Some(Line::Record(
                prefixes(start, value).map(|all| all.into_iter().map(route).collect()),
            ))
        }
        [version, registry, _, records, _, _, ..]
            if version.starts_with('2') && registry.bytes().all(|b| b.is_ascii_alphabetic()) =>
        {
            records.parse().ok().map(Line::Version)
        }
        _ => None,
    }
}

/// IPv6 has a length. IPv4 has a count of addresses, which may need several prefixes.
fn prefixes(start: &str, value: &str) -> Result<Vec<Prefix>, Skip> {
    let Ok(start) = start.parse::<Ipv4Addr>() else {
        return Ok(vec![format!("{start}/{value}").parse()?]);
    };
    let count = value.parse::<u32>().map_err(|_| Skip::Unreadable)?;
    let mut next = u64::from(start.to_bits());
    let end = next + u64::from(count);
    if count == 0 || end > 1 << 32 {
        return Err(Skip::Unreadable);
    }
    let mut prefixes = Vec::new();
    while next < end {
        let host_bits = next.trailing_zeros().min((end - next).ilog2());
        let whole = Prefix::whole(0, Family::V4);
        prefixes.push(whole.with_bits(u128::from(next) << 96, 32 - host_bits as u8));
        next += 1 << host_bits;
    }
    Ok(prefixes)
}
