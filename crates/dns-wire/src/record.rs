use std::borrow::Cow;
use std::fmt;
use std::net::IpAddr;

use crate::dnssec::{Nsec, Rrsig};
use crate::name::Name;

/// A record or query type.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Rtype(pub u16);

#[allow(missing_docs)]
impl Rtype {
    pub const A: Self = Self(1);
    pub const NS: Self = Self(2);
    pub const CNAME: Self = Self(5);
    pub const SOA: Self = Self(6);
    pub const PTR: Self = Self(12);
    pub const MX: Self = Self(15);
    pub const TXT: Self = Self(16);
    pub const AAAA: Self = Self(28);
    pub const DNAME: Self = Self(39);
    pub const OPT: Self = Self(41);
    pub const DS: Self = Self(43);
    pub const RRSIG: Self = Self(46);
    pub const NSEC: Self = Self(47);
    pub const DNSKEY: Self = Self(48);
    pub const NSEC3: Self = Self(50);
    pub const NSEC3PARAM: Self = Self(51);
    pub const TSIG: Self = Self(250);
    pub const IXFR: Self = Self(251);
    pub const AXFR: Self = Self(252);
    pub const ANY: Self = Self(255);
}

impl fmt::Display for Rtype {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        domain::base::iana::Rtype::from_int(self.0).fmt(f)
    }
}

impl fmt::Debug for Rtype {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{self}")
    }
}

/// A resource record of class IN. Its data is in canonical form: names are whole and lower-case.
#[derive(Clone, PartialEq, Eq, Hash)]
pub struct Record<'a> {
    /// Where it stands.
    pub owner: Name,
    /// What it is.
    pub rtype: Rtype,
    /// How long it may be cached, in seconds.
    pub ttl: u32,
    /// The RDATA.
    pub data: Cow<'a, [u8]>,
}

impl<'a> Record<'a> {
    /// A record from its parts.
    pub fn new(owner: Name, rtype: Rtype, ttl: u32, data: impl Into<Cow<'a, [u8]>>) -> Self {
        Self { owner, rtype, ttl, data: data.into() }
    }

    /// An A or AAAA record.
    pub fn for_address(owner: Name, ttl: u32, address: IpAddr) -> Self {
        match address {
            IpAddr::V4(address) => Self::new(owner, Rtype::A, ttl, address.octets().to_vec()),
            IpAddr::V6(address) => Self::new(owner, Rtype::AAAA, ttl, address.octets().to_vec()),
        }
    }

    /// The address of an A or AAAA record.
    pub fn address(&self) -> Option<IpAddr> {
        match self.rtype {
            Rtype::A => <[u8; 4]>::try_from(&*self.data).ok().map(IpAddr::from),
            Rtype::AAAA => <[u8; 16]>::try_from(&*self.data).ok().map(IpAddr::from),
            _ => None,
        }
    }

    /// The name that the data starts with, as in NS and CNAME records.
    pub fn target(&self) -> Option<Name> {
        Name::split_from(&self.data).map(|(name, _)| name)
    }

    /// The type that an RRSIG covers, and any other record's own type.
    pub fn covered_type(&self) -> Rtype {
        match (self.rtype, self.data.first_chunk()) {
            (Rtype::RRSIG, Some(&covered)) => Rtype(u16::from_be_bytes(covered)),
            _ => self.rtype,
        }
    }

    /// Whether a zone can hold this type, and the data has its shape if it is one that we read.
    pub fn is_sound(&self) -> bool {
        let data = &*self.data;
        match self.rtype {
            Rtype::A | Rtype::AAAA => self.address().is_some(),
            Rtype::NS | Rtype::CNAME | Rtype::DNAME | Rtype::PTR => {
                matches!(Name::split_from(data), Some((_, [])))
            }
            Rtype::SOA => Soa::parse(data).is_some(),
            Rtype::TXT => {
                let length: usize = txt_strings(data).map(|string| 1 + string.len()).sum();
                length > 0 && length == data.len()
            }
            Rtype::DS | Rtype::DNSKEY => data.len() > 4,
            Rtype::RRSIG => Rrsig::parse(data).is_some_and(|rrsig| !rrsig.signature.is_empty()),
            Rtype::NSEC => Nsec::parse(data).is_some(),
            // RFC 6895 section 3.1: these only occur in messages.
            Rtype::OPT | Rtype(0 | 128..=255) => false,
            _ => true,
        }
    }

    /// A record that no longer borrows.
    pub fn into_owned(self) -> Record<'static> {
        Record::new(self.owner, self.rtype, self.ttl, self.data.into_owned())
    }
}

/// One line of a zone file.
impl fmt::Debug for Record<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut line = String::new();
        crate::text::write_record(self, None, &mut line);
        f.write_str(line.trim_end())
    }
}

/// The data of an SOA record.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Soa {
    /// The primary server.
    pub primary: Name,
    /// The mailbox of whoever runs the zone.
    pub mailbox: Name,
    /// The zone's version.
    pub serial: u32,
    /// Seconds between a secondary's checks.
    pub refresh: u32,
    /// Seconds before a failed check is repeated.
    pub retry: u32,
    /// Seconds for which a secondary serves without its primary.
    pub expire: u32,
    /// Seconds for which a denial may be cached.
    pub minimum: u32,
}

impl Soa {
    /// Reads canonical record data.
    pub fn parse(data: &[u8]) -> Option<Self> {
        let (primary, data) = Name::split_from(data)?;
        let (mailbox, data) = Name::split_from(data)?;
        let (numbers, []) = data.as_chunks() else { return None };
        let [serial, refresh, retry, expire, minimum] =
            <[[u8; 4]; 5]>::try_from(numbers).ok()?.map(u32::from_be_bytes);
        Some(Self { primary, mailbox, serial, refresh, retry, expire, minimum })
    }

    /// The record data.
    pub fn to_data(&self) -> Vec<u8> {
        let numbers = [self.serial, self.refresh, self.retry, self.expire, self.minimum];
        let numbers = numbers.map(u32::to_be_bytes);
        [self.primary.as_bytes(), self.mailbox.as_bytes(), numbers.as_flattened()].concat()
    }

    /// Whether serial `a` comes after `b` (RFC 1982).
    pub fn is_newer(a: u32, b: u32) -> bool {
        a.wrapping_sub(b).cast_signed() > 0
    }

    /// Serial `a` if it comes after `b`, and otherwise `b`.
    pub fn newest(a: u32, b: u32) -> u32 {
        if Self::is_newer(a, b) { a } else { b }
    }
}

/// The data of a TXT record that holds `text`, in strings of up to 255 bytes.
pub fn txt_data(text: &[u8]) -> Vec<u8> {
    let mut data = Vec::with_capacity(text.len() + 2);
    for string in text.chunks(u8::MAX.into()) {
        data.push(string.len() as u8);
        data.extend_from_slice(string);
    }
    data
}

/// The strings in the data of a TXT record.
pub fn txt_strings(mut data: &[u8]) -> impl Iterator<Item = &[u8]> {
    std::iter::from_fn(move || {
        let length = usize::from(*data.split_off_first()?);
        data.split_off(..length)
    })
}
