use std::borrow::Cow;
use std::ffi::CStr;
use std::{fmt, ops};

use smallvec::SmallVec;

use crate::cookie::Cookie;
use crate::error::Malformed;
use crate::name::Name;
use crate::record::Record;
use crate::rtype::{CLASS_IN, Rtype};

pub(crate) const HEADER: usize = 12;

/// The second 16 bits of a header: flags, opcode and the low bits of the response code.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Flags(pub u16);

impl Flags {
    /// QR: this is a response.
    pub const RESPONSE: Self = Self(0x8000);
    /// The bits of the opcode, all clear in a query.
    pub const OPCODE: Self = Self(0x7800);
    /// The opcode NOTIFY.
    pub const NOTIFY: Self = Self(0x2000);
    /// AA.
    pub const AUTHORITATIVE: Self = Self(0x0400);
    /// TC.
    pub const TRUNCATED: Self = Self(0x0200);
    /// RD.
    pub const RECURSION_DESIRED: Self = Self(0x0100);
    /// RA.
    pub const RECURSION_AVAILABLE: Self = Self(0x0080);
    /// CD.
    pub const CHECKING_DISABLED: Self = Self(0x0010);

    /// Whether any of `flags` is set.
    pub fn has(self, flags: Self) -> bool {
        self.0 & flags.0 != 0
    }

    /// These flags if `condition` holds, and otherwise none.
    pub fn when(self, condition: bool) -> Self {
        if condition { self } else { Self(0) }
    }
}

impl ops::BitOr for Flags {
    type Output = Self;

    fn bitor(self, other: Self) -> Self {
        Self(self.0 | other.0)
    }
}

impl ops::BitAnd for Flags {
    type Output = Self;

    fn bitand(self, other: Self) -> Self {
        Self(self.0 & other.0)
    }
}

/// A response code, with EDNS's high bits.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Rcode(pub u16);

#[allow(missing_docs)]
impl Rcode {
    pub const NOERROR: Self = Self(0);
    pub const FORMERR: Self = Self(1);
    pub const SERVFAIL: Self = Self(2);
    pub const NXDOMAIN: Self = Self(3);
    pub const NOTIMP: Self = Self(4);
    pub const REFUSED: Self = Self(5);
    pub const NOTAUTH: Self = Self(9);
    pub const BADVERS: Self = Self(16);
    pub const BADCOOKIE: Self = Self(23);
}

impl fmt::Display for Rcode {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        domain::base::iana::OptRcode::masked_from_int(self.0).fmt(f)
    }
}

/// The parts of a message that hold records, in order.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
#[allow(missing_docs)]
pub enum Section {
    Answer,
    Authority,
    Additional,
}

/// What a message asks.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Question {
    /// The name, in lower case.
    pub name: Name,
    /// The type.
    pub rtype: Rtype,
}

/// What an OPT record says (RFC 6891).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Edns {
    /// The largest datagram that the sender takes.
    pub payload: u16,
    /// The EDNS version.
    pub version: u8,
    /// The DO bit: the sender wants signatures.
    pub dnssec_ok: bool,
}

/// A DNS message with at most one question. Records of other classes than IN are left out.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Message<'a> {
    /// The ID.
    pub id: u16,
    /// The flags.
    pub flags: Flags,
    /// The response code.
    pub rcode: Rcode,
    /// The question. Later messages of a transfer, and some errors, have none.
    pub question: Option<Question>,
    /// The OPT record.
    pub edns: Option<Edns>,
    /// The closing TSIG record, and the offset at which it starts.
    pub tsig: Option<(usize, Box<Record<'a>>)>,
    bytes: &'a [u8],
    question_end: usize,
    /// The data of the OPT record.
    options: &'a [u8],
    records: SmallVec<[Record<'a>; 4]>,
    section_ends: [usize; 3],
}

impl<'a> Message<'a> {
    /// Reads a whole message.
    pub fn parse(bytes: &'a [u8]) -> Result<Self, Malformed> {
        let [id, flags, questions, counts @ ..] = words::<6>(bytes, 0)?;
        let mut message = Self {
            id,
            flags: Flags(flags),
            rcode: Rcode(flags & 0xf),
            question: None,
            edns: None,
            tsig: None,
            bytes,
            question_end: HEADER,
            options: &[],
            records: SmallVec::new(),
            section_ends: [0; 3],
        };
        if questions > 0 {
            let (name, end) = Name::read(bytes, HEADER).ok_or(Malformed)?;
            let [rtype, _class] = words(bytes, end)?;
            if questions > 1 || end - HEADER != name.as_bytes().len() {
                return Err(Malformed);
            }
            message.question = Some(Question { name, rtype: Rtype(rtype) });
            message.question_end = end + 4;
        }
        let mut at = message.question_end;
        for (section, count) in counts.into_iter().enumerate() {
            for _ in 0..count {
                at = message.read_record(at, section == Section::Additional as usize)?;
            }
            message.section_ends[section] = message.records.len();
        }
        Ok(message)
    }

    /// The bytes of the question's name, unchecked: a hint that costs far less than parsing.
    #[doc(hidden)]
    pub fn asked_name(bytes: &[u8]) -> Option<&[u8]> {
        let rest = bytes.get(HEADER..)?;
        Some(CStr::from_bytes_until_nul(rest).ok()?.to_bytes_with_nul())
    }

    fn read_record(&mut self, start: usize, additional: bool) -> Result<usize, Malformed> {
        let (owner, at) = match (self.bytes.get(start..), &self.question) {
            (Some([0, ..]), _) => (Name::root(), start + 1),
            (Some([0xc0, 12, ..]), Some(question)) => (question.name.clone(), start + 2),
            _ => Name::read(self.bytes, start).ok_or(Malformed)?,
        };
        let [rtype, class, ttl_high, ttl_low, length] = words(self.bytes, at)?;
        let rtype = Rtype(rtype);
        let data = at + 10..at + 10 + usize::from(length);
        if data.end > self.bytes.len() || self.tsig.is_some() {
            return Err(Malformed);
        }
        let end = data.end;
        match rtype {
            Rtype::OPT if additional && self.edns.is_none() && owner.depth() == 0 => {
                let [rcode_high, version] = ttl_high.to_be_bytes();
                self.rcode.0 |= u16::from(rcode_high) << 4;
                self.edns = Some(Edns { payload: class, version, dnssec_ok: ttl_low >> 15 == 1 });
                self.options = &self.bytes[data];
            }
            Rtype::TSIG if additional => {
                let record = Record::new(owner, rtype, 0, &self.bytes[data]);
                self.tsig = Some((start, Box::new(record)));
            }
            Rtype::OPT | Rtype::TSIG => return Err(Malformed),
            _ if class == CLASS_IN => {
                // RFC 2181 section 8: a TTL with its top bit set counts as 0.
                let ttl = u32::from(ttl_high) << 16 | u32::from(ttl_low);
                let ttl = if ttl_high >> 15 == 0 { ttl } else { 0 };
                let data = expand(&self.bytes[..end], rtype, data.start).ok_or(Malformed)?;
                self.records.push(Record { owner, rtype, ttl, data });
            }
            _ => {}
        }
        Ok(end)
    }

    /// The message as it arrived.
    pub fn as_bytes(&self) -> &'a [u8] {
        self.bytes
    }

    /// Whether there is a question of class IN or ANY.
    pub fn asks_about_internet(&self) -> bool {
        self.question.is_some() && matches!(self.raw_question(), [.., 0, 1 | 255])
    }

    /// The question as it arrived, in its own letter case.
    pub(crate) fn raw_question(&self) -> &'a [u8] {
        &self.bytes[HEADER..self.question_end]
    }

    /// Whether the DO bit is set.
    pub fn dnssec_ok(&self) -> bool {
        self.edns.is_some_and(|edns| edns.dnssec_ok)
    }

    /// The COOKIE option, if there is one. It is an error if the options are malformed.
    #[doc(hidden)]
    #[inline]
    pub fn cookie(&self) -> Result<Option<Cookie<'a>>, Malformed> {
        if self.options.is_empty() { Ok(None) } else { Cookie::find(self.options) }
    }

    /// The records of one section.
    pub fn section(&self, section: Section) -> &[Record<'a>] {
        let index = section as usize;
        let start = index.checked_sub(1).map_or(0, |before| self.section_ends[before]);
        &self.records[start..self.section_ends[index]]
    }

    /// The records of one type in one section.
    pub fn records(
        &self,
        section: Section,
        rtype: Rtype,
    ) -> impl Iterator<Item = &Record<'a>> + Clone {
        self.section(section).iter().filter(move |record| record.rtype == rtype)
    }

    /// Whether this is a response to the query that had `id` and `question`.
    pub fn responds_to(&self, id: u16, question: &Question) -> bool {
        self.id == id
            && self.flags & (Flags::RESPONSE | Flags::OPCODE) == Flags::RESPONSE
            && self.asks_about_internet()
            && self.question.as_ref() == Some(question)
    }
}

fn words<const N: usize>(bytes: &[u8], at: usize) -> Result<[u16; N], Malformed> {
    let (words, _) = bytes.get(at..).ok_or(Malformed)?.as_chunks();
    Ok(words.first_chunk().ok_or(Malformed)?.map(u16::from_be_bytes))
}

/// The record data from `start` to the end of `message`, with its names made whole.
fn expand(message: &[u8], rtype: Rtype, start: usize) -> Option<Cow<'_, [u8]>> {
    // The types whose names a sender may compress (RFC 3597 section 4).
    let (fixed_before, names) = match rtype.0 {
        2..=5 | 7..=9 | 12 | 39 => (0, 1),
        6 | 14 | 17 => (0, 2),
        15 | 18 | 21 => (2, 1),
        33 => (6, 1),
        _ => return Some(Cow::Borrowed(&message[start..])),
    };
    let mut at = start + fixed_before;
    let mut data = message.get(start..at)?.to_vec();
    for _ in 0..names {
        let (name, end) = Name::read(message, at)?;
        data.extend_from_slice(name.as_bytes());
        at = end;
    }
    data.extend_from_slice(&message[at..]);
    Some(Cow::Owned(data))
}
