//! CoreSim's text: a line for each packet, with its time, destination, protocol and size.

use lisp_wire::Prefix;

use super::{Record, Source, decimal_seconds, is_tcp, ticks_to_nanos};
use crate::batch::Header;
use crate::rows::Rows;
use crate::{Error, Nanos};

pub(super) struct Text {
    /// On the next packet's row, or past the end.
    rows: Rows,
}

impl Text {
    pub(super) fn new(rows: Rows) -> Result<Self, Error> {
        if rows.width() != 4 {
            return Err(rows.error(
                "this is no trace; use pcap, pcapng, ERF, nfdump's CSV with its header, \
                 or lines of `TIME DESTINATION PROTOCOL SIZE`",
            ));
        }
        Ok(Self { rows })
    }
}

impl Source for Text {
    fn next(&mut self) -> Result<Record, Error> {
        let row = &mut self.rows;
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
        Ok(Record::Packet(time, header))
    }
}

fn time(text: &str) -> Option<Nanos> {
    match u64::from_str_radix(text, 16) {
        Ok(stamp) if text.len() == 16 => Some(ticks_to_nanos(stamp, 1 << 32)),
        _ => decimal_seconds(text),
    }
}
