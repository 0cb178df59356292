//! The mapping record, which most messages carry.

use std::fmt;

use smallvec::SmallVec;

use crate::eid::Eid;
use crate::locator::Locators;
use crate::reader::{DecodeError, Reader, flag};

const AUTHORITATIVE: u8 = 0x10;
const VERSION_MASK: u16 = 0x0fff;

/// What an ITR does with packets for a record that has no locators.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Action(u8);

impl Action {
    /// Keep the cache entry and encapsulate nothing. Records with locators carry this.
    pub const NONE: Self = Self(0);
    /// The address is outside LISP: forward without encapsulation.
    pub const NATIVELY_FORWARD: Self = Self(1);
    /// Ask again for each packet's own address.
    pub const SEND_MAP_REQUEST: Self = Self(2);
    /// A policy forbids the request or the traffic.
    pub const POLICY_DENIED: Self = Self(4);
    /// The requester could not be authenticated.
    pub const AUTH_FAILURE: Self = Self(5);
}

impl fmt::Display for Action {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self.0 {
            0 => "no-action",
            1 => "natively-forward",
            2 => "send-map-request",
            3 => "drop",
            4 => "drop-policy-denied",
            5 => "drop-auth-failure",
            _ => "unassigned",
        })
    }
}

/// One mapping in a Map-Reply, Map-Register or Map-Notify (RFC 9301 section 5.4).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Record<'a> {
    /// The prefix that is mapped.
    pub eid: Eid<'a>,
    /// How long it may be cached.
    pub ttl_minutes: u32,
    /// What to do if there are no locators.
    pub action: Action,
    /// The A bit: the record comes from the site itself.
    pub authoritative: bool,
    /// The 12-bit map version (RFC 9302), or 0.
    pub version: u16,
    /// Where the prefix lives.
    pub locators: Locators<'a>,
}

/// The records of a message. The first 255 are sent.
pub type Records<'a> = SmallVec<[Record<'a>; 1]>;

impl<'a> Record<'a> {
    /// A mapping that is not marked authoritative.
    pub fn new(eid: impl Into<Eid<'a>>, ttl_minutes: u32, locators: Locators<'a>) -> Self {
        Self {
            eid: eid.into(),
            ttl_minutes,
            action: Action::NONE,
            authoritative: false,
            version: 0,
            locators,
        }
    }

    /// A record that tells an ITR to forward natively.
    pub fn negative(eid: impl Into<Eid<'a>>, ttl_minutes: u32) -> Self {
        Self {
            action: Action::NATIVELY_FORWARD,
            ..Self::new(eid, ttl_minutes, Locators::default())
        }
    }

    /// This record, but with `proxy_etrs`, if there are any, in place of native forwarding.
    pub fn or_via(self, proxy_etrs: Locators<'a>) -> Self {
        let native = self.action == Action::NATIVELY_FORWARD && self.locators.is_empty();
        if native && !proxy_etrs.is_empty() {
            return Self { action: Action::NONE, locators: proxy_etrs, ..self };
        }
        self
    }

    pub(crate) fn read(reader: &mut Reader<'a>) -> Result<Self, DecodeError> {
        let ttl_minutes = reader.u32()?;
        let [count, mask_length, flags, _] = reader.array()?;
        Ok(Self {
            ttl_minutes,
            action: Action(flags >> 5),
            authoritative: flags & AUTHORITATIVE != 0,
            version: reader.u16()? & VERSION_MASK,
            eid: Eid::read(reader, mask_length)?,
            locators: Locators::read(reader, count)?,
        })
    }

    /// Reads the record at the start of `bytes`, and leaves them at its end.
    #[doc(hidden)]
    pub fn decode(bytes: &mut &'a [u8]) -> Result<Self, DecodeError> {
        let mut reader = Reader(bytes);
        let record = Self::read(&mut reader)?;
        *bytes = reader.0;
        Ok(record)
    }

    /// Appends the record to `out`.
    #[doc(hidden)]
    pub fn encode(&self, out: &mut Vec<u8>) {
        let flags = self.action.0 << 5 | flag(self.authoritative, AUTHORITATIVE);
        out.extend(self.ttl_minutes.to_be_bytes());
        out.extend([self.locators.count(), self.eid.mask_length(), flags, 0]);
        out.extend((self.version & VERSION_MASK).to_be_bytes());
        self.eid.write_address(out);
        out.extend_from_slice(self.locators.as_bytes());
    }
}

pub(crate) fn read_all<'a>(reader: &mut Reader<'a>, count: u8) -> Result<Records<'a>, DecodeError> {
    let mut records = Records::new();
    for _ in 0..count {
        records.push(Record::read(reader)?);
    }
    Ok(records)
}

/// As many of `items` as an 8-bit count can announce.
pub(crate) fn countable<T>(items: &[T]) -> &[T] {
    &items[..items.len().min(u8::MAX.into())]
}
