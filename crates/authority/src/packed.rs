//! How records are stored: those of one name end to end, without the name.

use dns_wire::dnssec::Validity;
use dns_wire::{Name, Record, Rtype};

/// One record without its owner.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Packed<'a> {
    pub(crate) rtype: Rtype,
    pub(crate) ttl: u32,
    pub(crate) data: &'a [u8],
}

impl<'a> Packed<'a> {
    /// The bytes of type, length and TTL that stand before a record's data.
    pub(crate) const HEADER: usize = 8;

    pub(crate) fn of(record: &'a Record<'_>) -> Self {
        Self { rtype: record.rtype, ttl: record.ttl, data: &record.data }
    }

    /// Each of the records that [`push`](Self::push) has put in `bytes`.
    pub(crate) fn all(mut bytes: &'a [u8]) -> impl Iterator<Item = Self> + Clone {
        std::iter::from_fn(move || {
            let (&[t0, t1, l0, l1, ttl @ ..], rest) = bytes.split_first_chunk::<8>()?;
            let (data, rest) = rest.split_at(u16::from_be_bytes([l0, l1]).into());
            bytes = rest;
            let rtype = Rtype(u16::from_be_bytes([t0, t1]));
            Some(Self { rtype, ttl: u32::from_be_bytes(ttl), data })
        })
    }

    /// Appends the record to `bytes`.
    pub(crate) fn push(self, bytes: &mut Vec<u8>) {
        bytes.extend([self.rtype.0, self.data.len() as u16].map(u16::to_be_bytes).as_flattened());
        bytes.extend(self.ttl.to_be_bytes());
        bytes.extend_from_slice(self.data);
    }

    pub(crate) fn at(self, owner: Name) -> Record<'a> {
        Record::new(owner, self.rtype, self.ttl, self.data)
    }

    /// The type that an RRSIG covers, and any other record's own type.
    pub(crate) fn covered(self) -> Rtype {
        match (self.rtype, self.data.first_chunk()) {
            (Rtype::RRSIG, Some(&covered)) => Rtype(u16::from_be_bytes(covered)),
            _ => self.rtype,
        }
    }

    /// When the record holds, if it is an RRSIG.
    pub(crate) fn validity(self) -> Option<Validity> {
        let times = self.data.get(8..).filter(|_| self.rtype == Rtype::RRSIG)?;
        let (&expiration, rest) = times.split_first_chunk()?;
        Some(Validity {
            inception: u32::from_be_bytes(*rest.first_chunk()?),
            expiration: u32::from_be_bytes(expiration),
        })
    }

    /// Whether records of this type are a signer's to write.
    pub(crate) fn is_from_signing(self) -> bool {
        [Rtype::RRSIG, Rtype::NSEC, Rtype::DNSKEY, Rtype::NSEC3, Rtype::NSEC3PARAM]
            .contains(&self.rtype)
    }

    /// The order within a name: SOA first, and each RRset before its signatures.
    pub(crate) fn rank(self) -> impl Ord + 'a {
        (self.covered() != Rtype::SOA, self.covered(), self.rtype == Rtype::RRSIG, self.data)
    }
}
