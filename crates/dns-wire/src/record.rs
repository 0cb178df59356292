use std::borrow::Cow;
use std::fmt::{self, Write};
use std::net::IpAddr;

use data_encoding::HEXUPPER;

use crate::name::Name;
use crate::rdata::{self, Nsec, Rrsig, Soa, txt_strings};
use crate::rtype::Rtype;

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
        write_record(self, None, &mut line);
        f.write_str(line.trim_end())
    }
}

/// Appends `record` as one line, with names relative to `origin` where they lie within it.
pub fn write_record(record: &Record<'_>, origin: Option<&Name>, out: &mut String) {
    record.owner.write_text(origin, out);
    let _ = write!(out, " {} IN {} ", record.ttl, record.rtype);
    let start = out.len();
    if !record.is_sound()
        || rdata::write_data(&record.owner, record.rtype, &record.data, origin, out).is_err()
    {
        out.truncate(start);
        let _ = write!(out, "\\# {} {}", record.data.len(), HEXUPPER.encode(&record.data));
    }
    out.push('\n');
}
