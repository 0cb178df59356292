//! Where packets come from. Every source is a stream, so a trace may be larger than memory.

mod capture;
mod erf;
mod flows;
mod frame;
mod synthetic;
mod text;

use std::io::BufRead;
use std::path::Path;

pub use synthetic::Profile;
pub(crate) use synthetic::Synthetic;

use crate::batch::Header;
use crate::rows::Rows;
use crate::{Error, Nanos};

/// What a source found next.
#[derive(Debug, PartialEq)]
pub(crate) enum Record {
    Packet(Nanos, Header),
    /// A frame with no IP header that can be read.
    NotIp,
    End,
}

pub(crate) trait Source: Send {
    fn next(&mut self) -> Result<Record, Error>;
}

/// Opens a trace in any format, and names the format.
pub(crate) fn open(path: &Path) -> Result<(Box<dyn Source>, &'static str), Error> {
    let mut bytes = lisp_tree_input::open(path.to_owned(), u64::MAX)?;
    let head = bytes.fill_buf().map_err(|error| Error::reading(path, error))?;
    if let Some(format) = capture::format(head) {
        return Ok((Box::new(capture::Capture::new(path, bytes)?), format));
    }
    if erf::starts(head) {
        return Ok((Box::new(erf::Erf::new(path, bytes)), "ERF"));
    }
    if head.starts_with(b"\x0c\xa5") {
        return Err(Error::in_file(
            path,
            "is in nfdump's own format; convert it with `nfdump -o csv`",
        ));
    }
    let text = lisp_tree_input::decode_lossy(&path.display().to_string(), bytes)?;
    let mut rows = Rows::new(path, text);
    if !rows.skip_title(|row| flows::is_header(row) || text::starts(row))? {
        let forms = "pcap, pcapng, ERF, nfdump's CSV with its header, \
                     or lines of `TIME DESTINATION PROTOCOL SIZE`";
        return Err(Error::in_file(path, format!("is no trace; use {forms}")));
    }
    if flows::is_header(&rows) {
        return Ok((Box::new(flows::Flows::new(rows)?), "nfdump CSV"));
    }
    Ok((Box::new(text::Text(rows)), "CoreSim text"))
}

/// A protocol by number or name.
fn is_tcp(protocol: &str) -> bool {
    protocol == "6" || protocol.eq_ignore_ascii_case("tcp")
}

/// Seconds with a decimal fraction, without the rounding of a float.
fn decimal_seconds(text: &str) -> Option<Nanos> {
    let (whole, fraction) = text.split_once('.').unwrap_or((text, ""));
    let digits = fraction.chars().chain(std::iter::repeat('0')).take(9);
    let fraction =
        digits.into_iter().try_fold(0, |sum, digit| Some(sum * 10 + digit.to_digit(10)?))?;
    whole.parse::<Nanos>().ok()?.checked_mul(1_000_000_000)?.checked_add(fraction.into())
}

/// `ticks` of a clock that makes `per_second` of them.
fn ticks_to_nanos(ticks: u64, per_second: u64) -> Nanos {
    (u128::from(ticks) * 1_000_000_000 / u128::from(per_second)).try_into().unwrap_or(Nanos::MAX)
}

#[cfg(test)]
mod tests;
