//! Rows of a prefix, an origin and a country: pyasn, iPlane, pfx2as, libloc and plain lists.

use std::net::IpAddr;

use lisp_wire::Prefix;

use super::collect::Skip;
use super::{Country, Origin, Route, cells};

/// Reads a row by position: `[origin] prefix [origin] [country]`, where the prefix may be an
/// address and a length in two cells.
pub(super) fn parse(line: &str) -> Result<Route, Skip> {
    let mut words = cells::words(line).take_while(|word| !starts_comment(word)).peekable();
    let leading = words.next_if(|word| !word.contains(['/', ':', '.']));
    let address = words.next().ok_or(Skip::Unreadable)?;
    let length = if address.contains('/') { None } else { words.next() };
    let prefix = prefix(address, length)?;
    // Before a prefix that has an origin after it stands a row number or a name.
    let origin = match words.next_if(|word| !is_country(word)) {
        Some(word) if word.len() <= 3 => {
            let cells = cells::split(line, cells::delimiter(line));
            if cells.iter().any(|cell| cell.starts_with(word) && is_grouped(cell, length)) {
                return Err(Skip::GroupedOrigin);
            }
            origin(word)?
        }
        Some(word) => origin(word)?,
        None => leading.map_or(Ok(Origin::Unknown), origin)?,
    };
    let country = words.find(|word| !word.ends_with(|c: char| c.is_ascii_digit() || c == '}'));
    Ok(Route::new(prefix, origin, country.and_then(Country::new)))
}

/// A spreadsheet's errors, such as `#N/A` and `#REF!`, are cells and not comments.
fn starts_comment(word: &str) -> bool {
    word.starts_with('#') && word != "#N/A" && !word.ends_with(['!', '?'])
}

/// Whether `cell` is like `13,335`: one number to a spreadsheet, but two to BGP. Only pfx2as,
/// which has a cell for the length, is known to mean two.
fn is_grouped(cell: &str, length: Option<&str>) -> bool {
    let is_mark = |c: char| c.is_whitespace() || c == '\'' || (c == ',' && length.is_none());
    let Some((first, rest)) = cell.split_once(is_mark) else { return false };
    let digits = |group: &str| group.bytes().all(|byte| byte.is_ascii_digit());
    first.len() <= 3 && digits(first) && rest.split(is_mark).all(|g| g.len() == 3 && digits(g))
}

fn is_country(word: &str) -> bool {
    word.len() == 2 && word.bytes().all(|byte| byte.is_ascii_alphabetic())
}

fn prefix(address: &str, length: Option<&str>) -> Result<Prefix, Skip> {
    let Some(length) = length else { return Ok(address.parse()?) };
    let address: IpAddr = address.parse().map_err(|_| Skip::Unreadable)?;
    let length = length.trim_start_matches('/').trim_end_matches(".0");
    Ok(Prefix::new(0, address, length.parse().map_err(|_| Skip::Unreadable)?)?)
}

/// The first AS of `64500`, `AS64500`, `10_20`, `32,54` or `{32,54}`.
pub(super) fn origin(cell: &str) -> Result<Origin, Skip> {
    if ["", "-", "?", "n/a", "none", "null"].iter().any(|none| cell.eq_ignore_ascii_case(none)) {
        return Ok(Origin::Unknown);
    }
    let first = cell.trim_start_matches('{').split(['_', ',', '}']).next().unwrap_or_default();
    let number = first.trim_start_matches(['A', 'a']).trim_start_matches(['S', 's']).trim();
    let asn = match number.split_once('.') {
        None => number.parse().ok(),
        Some((high, low)) => dotted(high, low),
    };
    asn.map(Origin::As).ok_or(Skip::BadOrigin)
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

/// Where a header row puts the cells that matter.
pub(super) struct Columns {
    delimiter: char,
    prefix: usize,
    length: Option<usize>,
    origin: usize,
    country: Option<usize>,
}

impl Columns {
    /// The columns, if `line` is a header that names both a prefix and an origin.
    pub(super) fn from_header(line: &str) -> Option<Self> {
        let delimiter = cells::delimiter(line);
        let letters = |cell: &str| cell.replace(|c: char| !c.is_alphabetic(), "").to_lowercase();
        let header: Vec<_> = cells::split(line, delimiter).into_iter().map(letters).collect();
        let find = |names: &str| names.split(' ').find_map(|n| header.iter().position(|h| h == n));
        Some(Self {
            delimiter,
            prefix: find("prefix ipprefix cidr network net route subnet address ip")?,
            length: find("length prefixlength len prefixlen masklen mask bits"),
            origin: find(
                "originas originasn asn as asnumber autnum autonomoussystemnumber origin",
            )?,
            country: find("countrycode cc country"),
        })
    }

    /// The route in a row, or nothing if the row is not laid out like the header.
    pub(super) fn parse(&self, line: &str) -> Option<Result<Route, Skip>> {
        let cells = cells::split(line, self.delimiter);
        let cell = |column: Option<usize>| cells.get(column?).copied();
        let address = cell(Some(self.prefix)).filter(|cell| !cell.contains(cells::is_separator))?;
        let length = if address.contains('/') { None } else { Some(cell(self.length)?) };
        let country = cell(self.country).and_then(Country::new);
        let origin = match cell(Some(self.origin)).unwrap_or_default() {
            cell if is_grouped(cell, length) => Err(Skip::GroupedOrigin),
            cell => origin(cell),
        };
        Some(prefix(address, length).and_then(|prefix| Ok(Route::new(prefix, origin?, country))))
    }
}
