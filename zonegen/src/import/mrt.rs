//! MRT table dumps (RFC 6396). Records are framed here, to tell a cut-off file from a whole one.

use std::io::Read;

use bgpkit_parser::models::{Attributes, MrtMessage, NetworkPrefix, TableDumpV2Message};
use bgpkit_parser::mrt::mrt_record::parse_mrt_body;
use lisp_wire::Prefix;

use super::collect::{Collector, Skip};
use super::error::Error;
use super::route::{Origin, Route};

/// The largest dump, unpacked. It holds each prefix once for every peer.
pub(super) const LIMIT: u64 = 8 << 30;
const RECORD_LIMIT: u32 = 16 << 20;
const HEADER: u32 = 12;
const TABLE_DUMP: u16 = 12;
const TABLE_DUMP_V2: u16 = 13;

/// Whether `head` starts with a short record of a table or of BGP updates. In UTF-16 text, the
/// place of the length holds a larger number.
pub(super) fn detect(head: &[u8]) -> bool {
    matches!(head, [_, _, _, _, 0, 12 | 13 | 16 | 17, 0, _, 0, 0..=8, ..])
}

pub(super) fn read(mut bytes: impl Read, collector: &mut Collector) -> Result<(), Error> {
    collector.set_format("an MRT table dump, with the origin that most peers see".into());
    collector.count_in("record");
    let mut place = 1;
    while let Some(record) = Record::read(&mut bytes, place, collector)? {
        let Record { kind, subtype, .. } = record;
        match record.paths() {
            Ok(paths) => {
                for (prefix, origin) in paths {
                    let origin = origin.map_or(Origin::Unknown, Origin::As);
                    collector.add_path(place, Route::new(prefix, origin, None))?;
                }
            }
            Err(why) => collector.skip(place, why, format_args!("type {kind}, subtype {subtype}")),
        }
        place += 1;
    }
    Ok(())
}

struct Record {
    kind: u16,
    subtype: u16,
    body: Vec<u8>,
}

impl Record {
    fn read(bytes: &mut impl Read, place: u64, sink: &Collector) -> Result<Option<Self>, Error> {
        let mut up_to = |length: u32| {
            let mut part = Vec::with_capacity(length as usize);
            let read = bytes.by_ref().take(length.into()).read_to_end(&mut part);
            read.map(|_| part).map_err(|error| sink.failure(error))
        };
        let cut_off = || sink.cut_off(format!("it ends inside MRT record {place}"));
        let (kind, subtype, length) = match up_to(HEADER)?[..] {
            [] => return Ok(None),
            [_, _, _, _, a, b, c, d, e, f, g, h] => {
                let length = u32::from_be_bytes([e, f, g, h]);
                (u16::from_be_bytes([a, b]), u16::from_be_bytes([c, d]), length)
            }
            _ => return Err(cut_off()),
        };
        if length > RECORD_LIMIT || kind == 0 {
            return Err(sink.refuse(format!("MRT record {place} is damaged; download it again")));
        }
        let body = up_to(length)?;
        if body.len() < length as usize {
            return Err(cut_off());
        }
        Ok(Some(Self { kind, subtype, body }))
    }

    /// The prefix and origin that each peer sees.
    fn paths(self) -> Result<Vec<(Prefix, Option<u32>)>, Skip> {
        match (self.kind, self.subtype) {
            // The peers' addresses and locations.
            (TABLE_DUMP_V2, 1 | 7) => return Ok(Vec::new()),
            // IPv4 and IPv6 unicast, also with ADD-PATH (RFC 8050).
            (TABLE_DUMP, _) | (TABLE_DUMP_V2, 2 | 4 | 8 | 10) => {}
            _ => return Err(Skip::NotUnicastTable),
        }
        match parse_mrt_body(self.kind, self.subtype, self.body.into()) {
            Ok(MrtMessage::TableDumpMessage(row)) => Ok(vec![path(row.prefix, &row.attributes)?]),
            Ok(MrtMessage::TableDumpMessageBatch(rows)) => {
                rows.iter().map(|row| path(row.prefix, &row.attributes)).collect()
            }
            Ok(MrtMessage::TableDumpV2Message(TableDumpV2Message::RibAfi(rib))) => {
                if rib.rib_entries.is_empty() {
                    return Ok(vec![path(rib.prefix, &Attributes::default())?]);
                }
                rib.rib_entries.iter().map(|entry| path(rib.prefix, &entry.attributes)).collect()
            }
            _ => Err(Skip::Unreadable),
        }
    }
}

fn path(network: NetworkPrefix, attributes: &Attributes) -> Result<(Prefix, Option<u32>), Skip> {
    // RFC 4271 section 4.3: the bits past the length mean nothing.
    let prefix = Prefix::new(0, network.prefix.network(), network.prefix.prefix_len())?;
    let origin = attributes.effective_as_path().and_then(|path| path.iter_origins().next());
    Ok((prefix, origin.map(u32::from)))
}
