//! Endace's Extensible Record Format.

use std::io::{BufRead, ErrorKind};
use std::path::{Path, PathBuf};

use super::fields::ticks_to_nanos;
use super::frame::Link;
use super::source::{Record, Source};
use crate::Error;

/// pcap's link type for frames that are ERF records.
pub(super) const LINK_TYPE: i32 = 197;
const HEADER: usize = 16;
/// In the type, and in each extension header: another extension header follows.
const MORE: u8 = 0x80;

/// ERF has no magic number, so this asks for a chain of plausible records, and no text.
pub(super) fn starts(head: &[u8]) -> bool {
    let plausible = |record: &[u8]| {
        record.len() >= HEADER
            && matches!(record[8] & !MORE, 1..=27 | 48)
            && (HEADER..0x4000).contains(&length(record))
    };
    let utf16 = |half: usize| head.iter().skip(2 + half).step_by(2).take(7).all(|&byte| byte == 0);
    plausible(head)
        && head[..HEADER].iter().any(|&byte| byte < b'\t')
        && !(utf16(0) || utf16(1))
        && head.get(length(head)..).is_none_or(|next| next.len() < HEADER || plausible(next))
}

fn length(header: &[u8]) -> usize {
    u16::from_be_bytes([header[10], header[11]]).into()
}

/// Reads one whole record.
pub(super) fn record(record: &[u8]) -> Record {
    let parsed = || {
        let stamp = u64::from_le_bytes(*record.first_chunk()?);
        let kind = *record.get(8)?;
        let mut frame = record.get(HEADER..)?;
        let mut more = kind & MORE != 0;
        while more {
            more = frame.first()? & MORE != 0;
            frame = frame.get(8..)?;
        }
        let (link, padding) = match kind & !MORE {
            2 | 11 | 16 | 20 => (Link::ETHERNET, 2),
            1 | 10 | 15 | 19 => (Link::Serial, 0),
            22 | 23 => (Link::Fixed(0), 0),
            _ => return None,
        };
        Some(link.record(ticks_to_nanos(stamp, 1 << 32), frame.get(padding..)?))
    };
    parsed().unwrap_or(Record::NotIp)
}

pub(super) struct Erf<R> {
    path: PathBuf,
    bytes: R,
    record: Vec<u8>,
}

impl<R: BufRead> Erf<R> {
    pub(super) fn new(path: &Path, bytes: R) -> Self {
        Self { path: path.to_owned(), bytes, record: Vec::new() }
    }

    fn read(&mut self) -> std::io::Result<Record> {
        if self.bytes.fill_buf()?.is_empty() {
            return Ok(Record::End);
        }
        self.record.resize(HEADER, 0);
        self.bytes.read_exact(&mut self.record)?;
        self.record.resize(length(&self.record), 0);
        self.bytes.read_exact(self.record.get_mut(HEADER..).ok_or(ErrorKind::UnexpectedEof)?)?;
        Ok(record(&self.record))
    }
}

impl<R: BufRead + Send> Source for Erf<R> {
    fn next(&mut self) -> Result<Record, Error> {
        self.read().map_err(|error| match error.kind() {
            ErrorKind::UnexpectedEof => {
                Error::in_file(&self.path, "has an ERF record that is cut off; copy it again")
            }
            _ => Error::reading(&self.path, error),
        })
    }
}
