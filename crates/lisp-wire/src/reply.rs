//! The Map-Reply.

use crate::reader::{DecodeError, Reader, flag};
use crate::record::{self, Record, Records};

pub(crate) const TYPE: u8 = 2;
const PROBE: u8 = 0x08;

/// A Map-Reply (RFC 9301 section 5.4).
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct MapReply<'a> {
    /// The nonce of the request.
    pub nonce: u64,
    /// The P bit: this answers an RLOC probe.
    pub probe: bool,
    /// The mappings.
    pub records: Records<'a>,
}

impl<'a> MapReply<'a> {
    /// The reply to the request that had `nonce`.
    pub fn new(nonce: u64, records: impl IntoIterator<Item = Record<'a>>) -> Self {
        Self { nonce, probe: false, records: records.into_iter().collect() }
    }

    pub(crate) fn read(reader: &mut Reader<'a>) -> Result<Self, DecodeError> {
        let [flags, _, _, count] = reader.array()?;
        Ok(Self {
            probe: flags & PROBE != 0,
            nonce: reader.u64()?,
            records: record::read_all(reader, count)?,
        })
    }

    /// Appends the message to `out`.
    pub fn encode(&self, out: &mut Vec<u8>) {
        let records = record::countable(&self.records);
        out.extend([TYPE << 4 | flag(self.probe, PROBE), 0, 0, records.len() as u8]);
        out.extend(self.nonce.to_be_bytes());
        for record in records {
            record.encode(out);
        }
    }
}
