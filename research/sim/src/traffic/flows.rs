//! nfdump's CSV, with each flow spread evenly into packets.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use jiff::civil::{DateTime, date};
use lisp_wire::Prefix;

use super::{Record, Source, decimal_seconds, is_tcp};
use crate::batch::Header;
use crate::rows::Rows;
use crate::{Error, Nanos};

/// Routers export a flow when it ends, or after at most an hour, so starts come out of order.
const READ_AHEAD: Nanos = 3600 * 1_000_000_000;
const MOST_FLOWS: usize = 4_000_000;
/// The columns' names before nfdump 1.7.5, and since.
const DESTINATION: &[&str] = &["da", "dstAddr"];

pub(super) fn is_header(rows: &Rows) -> bool {
    rows.column(DESTINATION).is_some()
}

pub(super) struct Flows {
    rows: Rows,
    /// Start, duration, destination, protocol, packets and bytes.
    columns: [usize; 6],
    /// By the time of each flow's next packet.
    flows: BinaryHeap<Reverse<Flow>>,
    latest_start: Nanos,
    all_read: bool,
}

#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct Flow {
    next: Nanos,
    header: Header,
    gap: Nanos,
    left: u32,
}

impl Flows {
    pub(super) fn new(mut rows: Rows) -> Result<Self, Error> {
        rows.take_as_header()?;
        let columns = [
            rows.required(&["ts", "firstSeen"])?,
            rows.required(&["td", "duration"])?,
            rows.required(DESTINATION)?,
            rows.required(&["pr", "proto"])?,
            rows.required(&["ipkt", "packets"])?,
            rows.required(&["ibyt", "bytes"])?,
        ];
        Ok(Self { rows, columns, flows: BinaryHeap::new(), latest_start: 0, all_read: false })
    }

    fn must_read(&self) -> bool {
        let near = |next: &Reverse<Flow>| {
            self.latest_start - READ_AHEAD.min(self.latest_start) <= next.0.next
        };
        !self.all_read && self.flows.len() < MOST_FLOWS && self.flows.peek().is_none_or(near)
    }

    fn read_row(&mut self) -> Result<(), Error> {
        self.all_read = !self.rows.advance()?;
        // Files joined end to end repeat the header, and each ends in a summary.
        if ["Summary", "No matching flows"].contains(&self.rows.text(0)) {
            while self.rows.advance()? && !is_header(&self.rows) {}
        } else if !self.all_read && !is_header(&self.rows) {
            let flow = self.flow()?;
            self.latest_start = self.latest_start.max(flow.next);
            self.flows.extend((flow.left > 0).then_some(Reverse(flow)));
        }
        Ok(())
    }

    fn flow(&self) -> Result<Flow, Error> {
        let (row, [start, duration, destination, protocol, packets, bytes]) =
            (&self.rows, self.columns);
        let left: u32 = row.parse(packets, "a count of packets")?;
        let share = |total: u64| total / u64::from(left.max(1));
        let next = row.read(start, "a time such as 2009-03-23 08:00:00", time)?;
        let header = Header {
            destination: Prefix::host(0, row.parse(destination, "an address")?),
            size: share(row.parse(bytes, "a count of bytes")?).try_into().unwrap_or(u32::MAX),
            is_tcp: is_tcp(row.text(protocol)),
        };
        let gap = share(row.read(duration, "a duration in seconds", decimal_seconds)?);
        Ok(Flow { next, header, gap, left })
    }
}

impl Source for Flows {
    fn next(&mut self) -> Result<Record, Error> {
        while self.must_read() {
            self.read_row()?;
        }
        let Some(Reverse(flow)) = self.flows.pop() else { return Ok(Record::End) };
        if flow.left > 1 {
            let next = flow.next.saturating_add(flow.gap);
            self.flows.push(Reverse(Flow { next, left: flow.left - 1, ..flow }));
        }
        Ok(Record::Packet(flow.next, flow.header))
    }
}

fn time(text: &str) -> Option<Nanos> {
    let epoch = date(1970, 1, 1).at(0, 0, 0, 0);
    // A small number is not seconds since 1970, but a spreadsheet's count of days.
    decimal_seconds(text)
        .filter(|&time| time > 1_000_000 * 1_000_000_000)
        .or_else(|| text.parse::<DateTime>().ok()?.duration_since(epoch).as_nanos().try_into().ok())
}
