//! CoreSim's text: a line for each packet, with its time, destination, protocol and size.

use lisp_wire::Prefix;

use super::fields::{decimal_seconds, is_tcp, ticks_to_nanos};
use super::source::{Record, Source};
use crate::Error;
use crate::batch::Header;
use crate::rows::Rows;
use crate::time::Nanos;

/// A reader whose current row is the next packet, or empty at the end of the file.
pub(super) struct Text(pub(super) Rows);

/// Whether a row is meant as a packet, even if a part of it is wrong.
pub(super) fn starts(row: &Rows) -> bool {
    row.width() == 4 && (time(row.text(0)).is_some() || row.text(1).parse::<Prefix>().is_ok())
}

impl Source for Text {
    fn next(&mut self) -> Result<Record, Error> {
        let row = &mut self.0;
        if row.width() == 0 {
            return Ok(Record::End);
        }
        let host = |text: &str| text.parse().ok().filter(|eid: &Prefix| eid.is_host());
        let time = row.read(0, "seconds, or an ERF timestamp of 16 hex digits", time)?;
        let header = Header {
            destination: row.read(1, "an address", host)?,
            is_tcp: is_tcp(row.text(2)),
            size: row.parse(3, "a size in bytes")?,
        };
        row.advance()?;
        Ok(Record::Timed(time, header))
    }
}

fn time(text: &str) -> Option<Nanos> {
    match u64::from_str_radix(text, 16) {
        Ok(stamp) if text.len() == 16 => Some(ticks_to_nanos(stamp, 1 << 32)),
        _ => decimal_seconds(text),
    }
}
