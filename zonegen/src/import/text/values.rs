//! Prefixes and AS numbers, in the ways that people and routers write them.

use std::net::{IpAddr, Ipv4Addr};

use lisp_wire::Prefix;

use crate::import::collect::Skip;
use crate::import::route::Origin;

/// The prefix in `address`, whose length follows a slash or else is `length`. A length may be a
/// dotted mask. An address without any stands for itself.
pub(super) fn prefix(address: &str, length: Option<&str>) -> Result<Prefix, Skip> {
    let (address, length) = match (address.split_once('/'), length) {
        (Some((address, mask)), _) if mask.contains('.') => (address, mask),
        (Some(_), _) | (None, None) => return Ok(address.parse()?),
        (None, Some(length)) => (address, length.trim_start_matches('/')),
    };
    let address: IpAddr = address.parse().map_err(|_| Skip::Unreadable)?;
    let length = match (mask_length(length), length.parse::<IpAddr>()) {
        (Some(length), _) if address.is_ipv4() => length,
        (_, Ok(end)) if end.is_unspecified() && address.is_unspecified() => 0,
        (_, Ok(end)) if end >= address => return Err(Skip::Range),
        // A data frame writes the integer 24 as 24.0.
        _ => length.trim_end_matches(".0").parse().map_err(|_| Skip::Unreadable)?,
    };
    Ok(Prefix::new(0, address, length)?)
}

/// The length that a dotted mask such as 255.255.254.0 stands for.
pub(super) fn mask_length(word: &str) -> Option<u8> {
    let bits = word.parse::<Ipv4Addr>().ok()?.to_bits();
    let is_mask = bits != 0 && bits.leading_ones() + bits.trailing_zeros() == 32;
    is_mask.then_some(bits.leading_ones() as u8)
}

/// Cisco leaves out the length of a prefix if it is that of the address's class (RFC 791).
pub(super) fn classful_length(address: Ipv4Addr) -> u8 {
    match address.octets()[0] {
        _ if address.is_unspecified() => 0,
        0..128 => 8,
        128..192 => 16,
        _ => 24,
    }
}

/// Whether `word` is an address, with or without a length.
pub(super) fn is_address(word: &str) -> bool {
    let address = word.split('/').next().unwrap_or_default();
    address.rsplit(']').next().unwrap_or_default().parse::<IpAddr>().is_ok()
}

/// Whether `word` was meant as a prefix, though it may be mistyped.
pub(super) fn resembles_prefix(word: &str) -> bool {
    let dots = word.matches('.').count();
    let in_hex = word.chars().all(|c| c.is_ascii_hexdigit() || matches!(c, '.' | ':' | '/'));
    in_hex && (dots >= 3 || word.contains("::") || word.contains('/') && word.contains(['.', ':']))
}

/// Whether a cell says that it has no value.
pub(super) fn is_blank(cell: &str) -> bool {
    ["", "-", "\u{2014}", "?", "n/a", "none", "null"]
        .iter()
        .any(|none| cell.eq_ignore_ascii_case(none))
}

/// The first AS of `64500`, `AS64500`, `10_20`, `32,54` or `{32,54}`.
pub(super) fn origin(cell: &str) -> Result<Origin, Skip> {
    if is_blank(cell) {
        return Ok(Origin::Unknown);
    }
    as_number(cell).map(Origin::As).ok_or(Skip::BadOrigin)
}

pub(super) fn as_number(word: &str) -> Option<u32> {
    let first = word.trim_start_matches('{').split(['_', ',', '}']).next().unwrap_or_default();
    let number = first.trim_start_matches(['A', 'a']).trim_start_matches(['S', 's']).trim();
    match number.split_once('.') {
        None => number.parse().ok(),
        Some((high, low)) => dotted(high, low),
    }
}

/// `3.196` is asdot (RFC 5396), whose public numbers begin with 1 to 6. `64500.0` is an integer
/// that passed through a data frame.
fn dotted(high: &str, low: &str) -> Option<u32> {
    match (high.parse().ok()?, low.parse::<u16>().ok()?) {
        (high @ 1..=6, low) => Some(high << 16 | u32::from(low)),
        (whole, 0) => Some(whole),
        _ => None,
    }
}

/// The last AS of a path, or the first of the AS_SET that ends it. An empty path has none.
pub(super) fn path_origin(path: &str) -> Result<Option<u32>, Skip> {
    let path = path.trim_end_matches(['i', 'e', 'I', 'E', '?', ' ']);
    let last = match path.strip_suffix('}').and_then(|open| open.rsplit_once('{')) {
        Some((_, set)) => set.split_whitespace().next(),
        // A confederation's members stand in brackets, and are no origin to the world outside.
        None if path.ends_with([')', ']']) => None,
        None => path.split_whitespace().next_back(),
    };
    last.map(|word| as_number(word).ok_or(Skip::BadOrigin)).transpose()
}

/// Whether `cell` is like `13,335`: one number to a spreadsheet, but two to BGP. Only pfx2as,
/// which has a cell for the length, is known to mean two by a comma.
pub(super) fn is_grouped(cell: &str, has_length_cell: bool) -> bool {
    let is_mark = |c: char| c.is_whitespace() || c == '\'' || (c == ',' && !has_length_cell);
    let Some((first, rest)) = cell.split_once(is_mark) else { return false };
    let digits = |group: &str| group.bytes().all(|byte| byte.is_ascii_digit());
    let is_group = |group: &str| group.len() == 3 && digits(group);
    first.len() <= 3 && digits(first) && rest.split(is_mark).all(is_group)
}
