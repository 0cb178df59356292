//! The messages that a primary reads and writes.

use std::iter::Peekable;

use dns_wire::{Flags, Message, Name, Question, Rcode, Record, Rtype, Section, Soa, Writer};

use crate::tsig::{ClientSession, TsigKey};

/// Names can be compressed in the first 16 KiB of a message only.
const MESSAGE_SIZE: usize = 16_000;

/// The first label of the zones by which a Map-Server's replicas copy registrations.
pub const REPLICA_LABEL: &[u8] = b"_replica";

/// Whether the question of `message` starts with [`REPLICA_LABEL`]. It costs far less than parsing.
#[inline]
pub fn is_between_replicas(message: &[u8]) -> bool {
    const QUESTION: usize = 12;
    message.get(QUESTION) == Some(&(REPLICA_LABEL.len() as u8))
        && message[QUESTION + 1..].starts_with(REPLICA_LABEL)
}

/// Whether `message` asks for an AXFR or an IXFR.
pub fn is_transfer(message: &Message<'_>) -> bool {
    let asks = |question: &Question| [Rtype::AXFR, Rtype::IXFR].contains(&question.rtype);
    !message.flags.has(Flags::OPCODE | Flags::RESPONSE)
        && message.question.as_ref().is_some_and(asks)
}

/// The serial that the sender of `query` has, if it asks for an IXFR.
pub fn known_serial(query: &Message<'_>) -> Option<u32> {
    query.question.as_ref().filter(|question| question.rtype == Rtype::IXFR)?;
    let soa =
        query.records(Section::Authority, Rtype::SOA).find_map(|soa| Soa::parse(&soa.data))?;
    Some(soa.serial)
}

/// The response to `query` that has only `rcode`.
pub fn error_response(query: &Message<'_>, rcode: Rcode) -> Vec<u8> {
    let mut response = Vec::new();
    let mut writer = Writer::response(&mut response, query);
    writer.set_rcode(rcode);
    writer.finish(usize::MAX);
    response
}

/// A NOTIFY message for the zone at `apex`. `now` is in seconds since 1970.
pub fn notify(id: u16, apex: &Name, key: Option<&TsigKey>, now: u32) -> Vec<u8> {
    let question = Question { name: apex.clone(), rtype: Rtype::SOA };
    let mut message = Vec::new();
    Writer::request(&mut message, id, Flags::NOTIFY | Flags::AUTHORITATIVE, &question, None)
        .finish(usize::MAX);
    if let Some(key) = key {
        ClientSession::sign(key, &mut message, now);
    }
    message
}

/// The responses that carry a transfer's records, before they are signed.
pub struct Messages<'q, 'm, I: Iterator> {
    query: &'q Message<'m>,
    records: Peekable<I>,
}

impl<'q, 'm, I: Iterator> Messages<'q, 'm, I> {
    /// The responses to `query`. `records` start and end with the SOA record.
    pub fn new(query: &'q Message<'m>, records: I) -> Self {
        Self { query, records: records.peekable() }
    }
}

impl<'r, I: Iterator<Item = Record<'r>>> Iterator for Messages<'_, '_, I> {
    type Item = Vec<u8>;

    fn next(&mut self) -> Option<Vec<u8>> {
        let first = self.records.next()?;
        let mut message = Vec::new();
        let mut writer = Writer::response(&mut message, self.query);
        writer.set(Flags::AUTHORITATIVE);
        writer.record(Section::Answer, &first);
        while let Some(record) =
            self.records.next_if(|next| writer.size() + next.data.len() < MESSAGE_SIZE)
        {
            writer.record(Section::Answer, &record);
        }
        writer.finish(usize::MAX);
        Some(message)
    }
}
