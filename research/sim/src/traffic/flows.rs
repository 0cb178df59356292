//! nfdump's CSV, with each flow spread evenly into packets.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use jiff::civil::{DateTime, date};
use lisp_wire::Prefix;

use super::fields::{decimal_seconds, is_tcp};
use super::outliers::WithoutOutliers;
use super::source::{Record, Source};
use crate::Error;
use crate::batch::Header;
use crate::rows::Rows;
use crate::time::Nanos;

const SECOND: Nanos = 1_000_000_000;
/// Routers export a flow when it ends, or after at most an hour, so starts come out of order.
const READ_AHEAD: Nanos = 3600 * SECOND;
/// A longer duration is a negative one that wrapped around: 2^32 ms are 49 days.
const LONGEST_FLOW: Nanos = 30 * 86_400 * SECOND;
const MOST_FLOWS: usize = 4_000_000;
/// The column's names before nfdump 1.7.5, and since.
const DESTINATION: &[&str] = &["da", "dstAddr"];

pub(super) fn is_header(rows: &Rows) -> bool {
    rows.column(DESTINATION).is_some()
}

/// The packets that a flow has yet to send.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct Flow {
    header: Header,
    /// The time between two packets.
    gap: Nanos,
    packets: u32,
}

/// The packets of all flows, in order of time.
pub(super) struct Flows {
    rows: WithoutOutliers<FlowRows, Flow>,
    /// The open flows, by the time of each one's next packet.
    open: BinaryHeap<Reverse<(Nanos, Flow)>>,
    latest_start: Nanos,
    all_read: bool,
}

impl Flows {
    pub(super) fn new(rows: Rows) -> Result<Self, Error> {
        let rows = WithoutOutliers::new(FlowRows::new(rows)?);
        Ok(Self { rows, open: BinaryHeap::new(), latest_start: 0, all_read: false })
    }

    /// Whether a row that is still unread may start before the next packet.
    fn must_read(&self) -> bool {
        if self.all_read || self.open.len() >= MOST_FLOWS {
            return false;
        }
        let earliest_unread = self.latest_start.saturating_sub(READ_AHEAD);
        self.open.peek().is_none_or(|Reverse((next, _))| earliest_unread <= *next)
    }
}

impl Source for Flows {
    fn next(&mut self) -> Result<Record, Error> {
        while self.must_read() {
            match self.rows.next()? {
                Record::Timed(start, flow) => {
                    self.latest_start = self.latest_start.max(start);
                    if flow.packets > 0 {
                        self.open.push(Reverse((start, flow)));
                    }
                }
                Record::NotIp => return Ok(Record::NotIp),
                Record::BadTime => return Ok(Record::BadTime),
                Record::End => self.all_read = true,
            }
        }
        let Some(Reverse((time, flow))) = self.open.pop() else { return Ok(Record::End) };
        if flow.packets > 1 {
            let rest = Flow { packets: flow.packets - 1, ..flow };
            self.open.push(Reverse((time.saturating_add(flow.gap), rest)));
        }
        Ok(Record::Timed(time, flow.header))
    }
}

/// The file's flows with their start times, and the column of each field.
struct FlowRows {
    rows: Rows,
    start: usize,
    end: Option<usize>,
    duration: usize,
    destination: usize,
    protocol: usize,
    packets: usize,
    bytes: usize,
}

impl FlowRows {
    fn new(mut rows: Rows) -> Result<Self, Error> {
        rows.take_as_header()?;
        Ok(Self {
            start: rows.required(&["ts", "firstSeen"])?,
            end: rows.column(&["te", "lastSeen"]),
            duration: rows.required(&["td", "duration"])?,
            destination: rows.required(DESTINATION)?,
            protocol: rows.required(&["pr", "proto"])?,
            packets: rows.required(&["ipkt", "packets"])?,
            bytes: rows.required(&["ibyt", "bytes"])?,
            rows,
        })
    }

    fn flow(&self) -> Result<Record<Flow>, Error> {
        let row = &self.rows;
        let packets: u32 = row.parse(self.packets, "a count of packets")?;
        let per_packet = |total: u64| total / u64::from(packets.max(1));
        let start = row.read(self.start, "a time such as 2009-03-23 08:00:00", time)?;
        let destination = Prefix::host(0, row.parse(self.destination, "an address")?);
        let size =
            per_packet(row.parse(self.bytes, "a count of bytes")?).try_into().unwrap_or(u32::MAX);
        let duration = row.read(self.duration, "a duration in seconds", duration)?;
        let end = self.end.and_then(|column| time(row.text(column)));
        if duration > LONGEST_FLOW || end.is_some_and(|end| end < start) {
            return Ok(Record::BadTime);
        }
        let header = Header { destination, size, is_tcp: is_tcp(row.text(self.protocol)) };
        Ok(Record::Timed(start, Flow { header, gap: per_packet(duration), packets }))
    }
}

impl Source<Flow> for FlowRows {
    fn next(&mut self) -> Result<Record<Flow>, Error> {
        // Files joined end to end repeat the header, and each ends in a summary.
        let mut in_summary = false;
        while self.rows.advance()? {
            if is_header(&self.rows) {
                in_summary = false;
            } else if ["Summary", "No matching flows"].contains(&self.rows.text(0)) {
                in_summary = true;
            } else if !in_summary {
                return self.flow();
            }
        }
        Ok(Record::End)
    }
}

/// Seconds since 1970, or a date and time. One that is out of range becomes the nearest in range.
fn time(text: &str) -> Option<Nanos> {
    if let Some(time) = decimal_seconds(text) {
        // A small number is not seconds since 1970, but a spreadsheet's count of days.
        return (time == 0 || time > 1_000_000 * SECOND).then_some(time);
    }
    let since_1970 = text.parse::<DateTime>().ok()?.duration_since(date(1970, 1, 1).at(0, 0, 0, 0));
    Some(since_1970.as_nanos().clamp(0, Nanos::MAX.into()) as Nanos)
}

/// A flow's duration. One that is negative or out of range becomes the greatest possible.
fn duration(text: &str) -> Option<Nanos> {
    decimal_seconds(text).or_else(|| {
        let seconds: f64 = text.parse().ok()?;
        let is_impossible = seconds < 0.0 || seconds * 1e9 > LONGEST_FLOW as f64;
        is_impossible.then_some(Nanos::MAX)
    })
}
