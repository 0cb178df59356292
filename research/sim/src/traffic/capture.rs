//! pcap and pcapng.

use std::io::Read;
use std::path::{Path, PathBuf};

use pcap_parser::traits::PcapReaderIterator;
use pcap_parser::{Block, PcapBlockOwned, PcapError};

use super::erf;
use super::fields::ticks_to_nanos;
use super::frame::Link;
use super::source::{Record, Source};
use crate::Error;

/// Four times the longest frame that capture tools keep.
const BUFFER: usize = 1 << 20;
const MOST_INTERFACES: usize = 1 << 16;
const CUT_OFF: &str =
    "is cut off or damaged; copy it again, or keep its whole packets with editcap";

pub(super) fn format(head: &[u8]) -> Option<&'static str> {
    match head.first_chunk()? {
        [0x0a, 0x0d, 0x0d, 0x0a] => Some("pcapng"),
        [0xa1, 0xb2, ..] | [.., 0xb2, 0xa1] => Some("pcap"),
        _ => None,
    }
}

pub(super) struct Capture {
    path: PathBuf,
    reader: Box<dyn PcapReaderIterator + Send>,
    interfaces: Vec<Interface>,
}

struct Interface {
    link_type: i32,
    ticks_per_second: u64,
    offset_seconds: i64,
}

impl Capture {
    pub(super) fn new(path: &Path, mut bytes: impl Read + Send + 'static) -> Result<Self, Error> {
        // The parser wants the whole first block from one read.

        let mut head = Vec::new();
        let read = bytes.by_ref().take(BUFFER as u64 / 2).read_to_end(&mut head);
        read.map_err(|error| Error::reading(path, error))?;
        let reader = pcap_parser::create_reader(BUFFER, std::io::Cursor::new(head).chain(bytes));
        let reader = reader.map_err(|_| Error::in_file(path, CUT_OFF))?;
        Ok(Self { path: path.to_owned(), reader, interfaces: Vec::new() })
    }
}

impl Source for Capture {
    fn next(&mut self) -> Result<Record, Error> {
        loop {
            let step = match self.reader.next() {
                Ok((length, block)) => {
                    let record = read_block(&mut self.interfaces, block);
                    self.reader.consume(length);
                    record
                }
                Err(PcapError::Eof) => Ok(Some(Record::End)),
                Err(PcapError::Incomplete(_)) => {
                    self.reader.refill().map(|()| None).map_err(|_| CUT_OFF.to_owned())
                }
                Err(_) => Err(CUT_OFF.to_owned()),
            };
            if let Some(record) = step.map_err(|problem| Error::in_file(&self.path, problem))? {
                return Ok(record);
            }
        }
    }
}

fn read_block(
    interfaces: &mut Vec<Interface>,
    block: PcapBlockOwned,
) -> Result<Option<Record>, String> {
    let interface = |number: u32| interfaces.get(number as usize).ok_or(CUT_OFF);
    match block {
        PcapBlockOwned::Legacy(frame) => {
            let interface = interface(0)?;
            let ticks = u64::from(frame.ts_sec) * interface.ticks_per_second;
            return interface.record(ticks + u64::from(frame.ts_usec), frame.data).map(Some);
        }
        PcapBlockOwned::NG(Block::EnhancedPacket(frame)) => {
            let ticks = u64::from(frame.ts_high) << 32 | u64::from(frame.ts_low);
            return interface(frame.if_id)?.record(ticks, frame.data).map(Some);
        }
        PcapBlockOwned::LegacyHeader(header) => interfaces.push(Interface {
            link_type: header.network.0,
            ticks_per_second: 10_u64.pow(if header.is_nanosecond_precision() { 9 } else { 6 }),
            offset_seconds: 0,
        }),
        PcapBlockOwned::NG(Block::InterfaceDescription(described)) => interfaces.push(Interface {
            link_type: described.linktype.0,
            ticks_per_second: described.ts_resolution().ok_or(CUT_OFF)?,
            offset_seconds: described.ts_offset(),
        }),
        PcapBlockOwned::NG(Block::SectionHeader(_)) => interfaces.clear(),
        PcapBlockOwned::NG(Block::SimplePacket(_)) => {
            return Err("holds packets without timestamps, which cannot be replayed".to_owned());
        }
        PcapBlockOwned::NG(_) => {}
    }
    if interfaces.len() > MOST_INTERFACES { Err(CUT_OFF.to_owned()) } else { Ok(None) }
}

impl Interface {
    fn record(&self, ticks: u64, frame: &[u8]) -> Result<Record, String> {
        if self.link_type == erf::LINK_TYPE {
            return Ok(erf::record(frame));
        }
        let offset = self.offset_seconds.saturating_mul(1_000_000_000);
        let time = ticks_to_nanos(ticks, self.ticks_per_second).saturating_add_signed(offset);
        Ok(Link::of_pcap(self.link_type)?.record(time, frame))
    }
}
