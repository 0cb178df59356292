//! Records at rest: those of one name, end to end, without the name.

use dns_wire::Rtype;

/// One record without its owner.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Packed<'a> {
    /// What it is.
    pub(crate) rtype: Rtype,
    /// How long it may be cached, in seconds.
    pub(crate) ttl: u32,
    /// The RDATA.
    pub(crate) data: &'a [u8],
}

impl<'a> Packed<'a> {
    /// Each of the records that [`push`](Self::push) has put in `bytes`.
    pub(crate) fn all(mut bytes: &'a [u8]) -> impl Iterator<Item = Self> + Clone {
        std::iter::from_fn(move || {
            let (&[t0, t1, l0, l1, ttl @ ..], rest) = bytes.split_first_chunk::<8>()?;
            let data;
            (data, bytes) = rest.split_at(u16::from_be_bytes([l0, l1]).into());
            Some(Self {
                rtype: Rtype(u16::from_be_bytes([t0, t1])),
                ttl: u32::from_be_bytes(ttl),
                data,
            })
        })
    }

    /// Appends the record to `bytes`.
    pub(crate) fn push(self, bytes: &mut Vec<u8>) {
        bytes.extend([self.rtype.0, self.data.len() as u16].map(u16::to_be_bytes).as_flattened());
        bytes.extend(self.ttl.to_be_bytes());
        bytes.extend_from_slice(self.data);
    }

    /// The type that an RRSIG covers, and any other record's own type.
    pub(crate) fn covered(self) -> Rtype {
        match (self.rtype, self.data.first_chunk()) {
            (Rtype::RRSIG, Some(&covered)) => Rtype(u16::from_be_bytes(covered)),
            _ => self.rtype,
        }
    }

    /// When an RRSIG expires.
    pub(crate) fn expiration(self) -> Option<u32> {
        let bytes = self.data.get(8..).filter(|_| self.rtype == Rtype::RRSIG)?;
        bytes.first_chunk().copied().map(u32::from_be_bytes)
    }

    /// The order within a name: SOA first, and each set before its signatures.
    pub(crate) fn rank(self) -> impl Ord + 'a {
        (self.covered() != Rtype::SOA, self.covered(), self.rtype == Rtype::RRSIG, self.data)
    }
}
