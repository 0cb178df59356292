//! BGP tables in text: `show ip bgp` in Cisco's layout, and the output of `bgpdump -m`.

use std::net::IpAddr;

use lisp_wire::Prefix;

use super::detect::is_bgp_header;
use super::values::{self, is_address};
use crate::import::cells;
use crate::import::collect::{Collector, Skip};
use crate::import::error::Error;
use crate::import::route::{Origin, Route};

/// The longest run of status codes that touches a prefix, as in `V*>i10.0.0.0/8`.
const MAX_CODES: usize = 4;

/// Reads `show ip bgp`. A path may take up to three lines, and only the first path has the prefix.
#[derive(Default)]
pub(super) struct ShowBgp {
    /// Where the heading `Path` starts. Numbers that end before it are metrics and weights.
    path_column: usize,
    /// The prefix to which the next paths belong.
    prefix: Option<Prefix>,
    /// The line of that prefix, until one of its paths has been seen.
    awaits_path: Option<u64>,
    /// The path's next hop is this router, so its AS path is empty.
    is_local: bool,
}

impl ShowBgp {
    pub(super) fn take(
        &mut self,
        line: &str,
        number: u64,
        collector: &mut Collector,
    ) -> Result<(), Error> {
        let words: Vec<_> = line.split_whitespace().collect();
        if is_bgp_header(&words) {
            self.path_column = line.find("Path").unwrap_or(0);
            return Ok(());
        }
        if let Some(vrf) = vrf_heading(&words) {
            self.finish(collector);
            collector.enter_vrf(Some(vrf));
            return Ok(());
        }
        let mut rest =
            words.iter().skip_while(|word| word.len() <= MAX_CODES && address_in(word).is_none());
        if let Some(first) = rest.next().and_then(|word| address_in(word)) {
            let second = rest.next().copied().filter(|word| is_address(word));
            // An address alone is a next hop: a prefix that is short enough to lack its length
            // always has the next hop beside it.
            let is_prefix = first.contains('/') || second.is_some();
            if is_prefix {
                self.finish(collector);
                self.prefix = network(first).map_err(|why| collector.skip(number, why, line)).ok();
                self.awaits_path = Some(number);
            }
            let next_hop = if is_prefix { second } else { Some(first) };
            self.is_local = matches!(next_hop, Some("0.0.0.0" | "::"));
        } else if words.iter().any(|word| word.contains("]:[")) {
            self.finish(collector);
            collector.skip(number, Skip::NotUnicastTable, line);
        } else if words.iter().any(|word| word.contains('/') && address_in(word).is_some()) {
            // The paths that follow must not go to the prefix before this one.
            self.finish(collector);
            collector.skip(number, Skip::Unreadable, line);
        }
        let (Some(prefix), Some(path)) = (self.prefix, self.path(line)) else { return Ok(()) };
        self.awaits_path = None;
        add_path(prefix, path, line, number, collector)
    }

    /// The AS path in `line`, if it has the origin code that ends one.
    fn path<'a>(&self, line: &'a str) -> Option<&'a str> {
        // Arista names a reflected route's originator after the code.
        let line = line.split(" Or-ID").next().unwrap_or(line).trim_end();
        let before_code = line.strip_suffix(['i', 'e', '?'])?.trim_end();
        let last = before_code.split_whitespace().next_back()?;
        if !last.ends_with(|c: char| c.is_ascii_digit() || "})]".contains(c)) {
            return None;
        }
        let is_weight = before_code.len() <= self.path_column || last == "0" || self.is_local;
        Some(if is_weight { "" } else { before_code })
    }

    /// Ends the current prefix.
    pub(super) fn finish(&mut self, collector: &mut Collector) {
        if let (Some(prefix), Some(line)) = (self.prefix.take(), self.awaits_path.take()) {
            collector.skip(line, Skip::NoPath, prefix);
        }
    }
}

/// The VRF whose paths follow. A route distinguisher stands for one that has no name here.
fn vrf_heading<'a>(words: &[&'a str]) -> Option<&'a str> {
    match words {
        ["Route", "Distinguisher:", distinguisher, rest @ ..] => {
            let named = rest
                .windows(2)
                .find(|pair| pair[0].trim_start_matches('(').eq_ignore_ascii_case("vrf"));
            Some(named.map_or(distinguisher, |pair| pair[1].trim_end_matches(')')))
        }
        ["BGP", "routing", "table", "information", "for", "VRF", name, ..] => {
            Some(name.trim_end_matches(','))
        }
        _ => None,
    }
}

/// The address or prefix in `word`, without the status codes that may touch it.
fn address_in(word: &str) -> Option<&str> {
    let codes = word.bytes().take(MAX_CODES).take_while(|byte| !byte.is_ascii_digit()).count();
    (0..=codes)
        .filter_map(|start| word.get(start..))
        .find(|rest| !rest.contains(']') && is_address(rest))
}

fn network(word: &str) -> Result<Prefix, Skip> {
    match word.parse() {
        Ok(IpAddr::V4(address)) => {
            Ok(Prefix::new(0, address.into(), values::classful_length(address))?)
        }
        _ => values::prefix(word, None),
    }
}

/// Reads one line of `bgpdump -m`: `kind|time|B|peer|peer's AS|prefix|path|…`.
pub(super) fn take_bgpdump(
    line: &str,
    number: u64,
    collector: &mut Collector,
) -> Result<(), Error> {
    let delimiter = line.chars().find(|c| cells::DELIMITERS.contains(c)).unwrap_or('|');
    let read = match cells::split(line, delimiter)[..] {
        [] | [""] => return Ok(()),
        [comment, ..] if comment.starts_with('#') => return Ok(()),
        // With ADD-PATH, a path's identifier stands before it.
        ["TABLE_DUMP2_AP", _, "B", _, _, prefix, _, path, _, ..] => Ok((prefix, path)),
        ["TABLE_DUMP" | "TABLE_DUMP2", _, "B", _, _, prefix, path, _, ..] => Ok((prefix, path)),
        [kind, ..] if kind.starts_with("BGP4MP") => Err(Skip::NotUnicastTable),
        _ => Err(Skip::Unreadable),
    };
    match read.and_then(|(prefix, path)| Ok((values::prefix(prefix, None)?, path))) {
        Ok((prefix, path)) => add_path(prefix, path, line, number, collector)?,
        Err(why) => collector.skip(number, why, line),
    }
    Ok(())
}

fn add_path(
    prefix: Prefix,
    path: &str,
    line: &str,
    number: u64,
    collector: &mut Collector,
) -> Result<(), Error> {
    match values::path_origin(path) {
        Ok(origin) => {
            let origin = origin.map_or(Origin::Unknown, Origin::As);
            collector.add_path(number, Route::new(prefix, origin, None))?;
        }
        Err(why) => collector.skip(number, why, line),
    }
    Ok(())
}
