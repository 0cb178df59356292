//! LISP-DDT's Map-Referral (RFC 8111).

use std::fmt;

use smallvec::SmallVec;

use crate::eid::Eid;
use crate::locator::Locators;
use crate::reader::{DecodeError, Reader, flag};
use crate::record;

pub(crate) const TYPE: u8 = 6;
const AUTHORITATIVE: u8 = 0x10;
const INCOMPLETE: u8 = 0x08;

/// What a DDT node says about an EID (RFC 8111 section 6.1).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum ReferralKind {
    /// Ask these DDT nodes.
    Node = 0,
    /// Ask these Map-Servers.
    MapServer = 1,
    /// The request has gone on to an ETR, or has been answered by proxy.
    Ack = 2,
    /// The prefix is a site's, and nobody has registered it.
    NotRegistered = 3,
    /// The prefix is outside LISP.
    Hole = 4,
    /// This node does not hold the EID.
    NotAuthoritative = 5,
}

impl fmt::Display for ReferralKind {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Node => "NODE-REFERRAL",
            Self::MapServer => "MS-REFERRAL",
            Self::Ack => "MS-ACK",
            Self::NotRegistered => "MS-NOT-REGISTERED",
            Self::Hole => "DELEGATION-HOLE",
            Self::NotAuthoritative => "NOT-AUTHORITATIVE",
        })
    }
}

/// One record of a Map-Referral. Signatures are skipped, and none is written.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Referral<'a> {
    /// What is said.
    pub kind: ReferralKind,
    /// The prefix that it is said of.
    pub eid: Eid<'a>,
    /// How long it may be cached.
    pub ttl_minutes: u32,
    /// The A bit: the node holds the prefix, and gives more than a hint.
    pub authoritative: bool,
    /// The I bit: `servers` may lack some, and must not be cached.
    pub incomplete: bool,
    /// The nodes that hold the prefix.
    pub servers: Locators<'a>,
}

impl<'a> Referral<'a> {
    /// A record with the TTL and the bits that RFC 8111 section 6.4 gives its kind.
    pub fn new(kind: ReferralKind, eid: impl Into<Eid<'a>>, servers: Locators<'a>) -> Self {
        let ttl_minutes = match kind {
            ReferralKind::Node | ReferralKind::MapServer | ReferralKind::Ack => 1440,
            ReferralKind::NotRegistered => 1,
            ReferralKind::Hole => 15,
            ReferralKind::NotAuthoritative => 0,
        };
        let incomplete = kind == ReferralKind::NotAuthoritative;
        Self { kind, eid: eid.into(), ttl_minutes, authoritative: !incomplete, incomplete, servers }
    }

    fn read(reader: &mut Reader<'a>) -> Result<Self, DecodeError> {
        use ReferralKind::*;
        let ttl_minutes = reader.u32()?;
        let [count, mask_length, flags, _, signatures, _] = reader.array()?;
        let kinds = [Node, MapServer, Ack, NotRegistered, Hole, NotAuthoritative];
        let kind = kinds.get(usize::from(flags >> 5));
        let referral = Self {
            kind: *kind.ok_or(DecodeError::Unsupported("this Map-Referral action"))?,
            ttl_minutes,
            authoritative: flags & AUTHORITATIVE != 0,
            incomplete: flags & INCOMPLETE != 0,
            eid: Eid::read(reader, mask_length)?,
            servers: Locators::read(reader, count)?,
        };
        for _ in 0..signatures >> 4 {
            let [.., high, low, _, _, _, _] = reader.array::<20>()?;
            reader.take(u16::from_be_bytes([high, low]).into())?;
        }
        Ok(referral)
    }

    fn write(&self, out: &mut Vec<u8>) {
        let bits = flag(self.authoritative, AUTHORITATIVE) | flag(self.incomplete, INCOMPLETE);
        out.extend(self.ttl_minutes.to_be_bytes());
        out.extend([self.servers.count(), self.eid.mask_length(), (self.kind as u8) << 5 | bits]);
        out.extend([0; 3]);
        self.eid.write_address(out);
        out.extend_from_slice(self.servers.as_bytes());
    }
}

/// A Map-Referral (RFC 8111 section 6.4).
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct MapReferral<'a> {
    /// The nonce of the request.
    pub nonce: u64,
    /// What the node says.
    pub records: SmallVec<[Referral<'a>; 1]>,
}

impl<'a> MapReferral<'a> {
    /// The response to the DDT Map-Request that had `nonce`.
    pub fn new(nonce: u64, records: impl IntoIterator<Item = Referral<'a>>) -> Self {
        Self { nonce, records: records.into_iter().collect() }
    }

    pub(crate) fn read(mut reader: Reader<'a>) -> Result<Self, DecodeError> {
        let [.., count] = reader.array::<4>()?;
        let nonce = reader.u64()?;
        let records = (0..count).map(|_| Referral::read(&mut reader)).collect::<Result<_, _>>()?;
        Ok(Self { nonce, records })
    }

    /// Appends the message to `out`.
    pub fn encode(&self, out: &mut Vec<u8>) {
        let records = record::countable(&self.records);
        out.extend([TYPE << 4, 0, 0, records.len() as u8]);
        out.extend(self.nonce.to_be_bytes());
        for record in records {
            record.write(out);
        }
    }
}
