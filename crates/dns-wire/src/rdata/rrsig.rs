use smallvec::SmallVec;

use super::soa::Soa;
use crate::name::Name;
use crate::rtype::{CLASS_IN, Rtype};

/// When a signature holds, in seconds since 1970.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Validity {
    /// The first second.
    pub inception: u32,
    /// The last second.
    pub expiration: u32,
}

impl Validity {
    /// Whether `now` lies within the period, in serial arithmetic (RFC 4034 section 3.1.5).
    pub fn contains(self, now: u32) -> bool {
        !Soa::is_newer(self.inception, now) && !Soa::is_newer(now, self.expiration)
    }
}

/// The data of an RRSIG record.
#[derive(Clone, Debug)]
pub struct Rrsig<'a> {
    /// The type that is signed.
    pub covered: Rtype,
    /// The algorithm number.
    pub algorithm: u8,
    /// The labels of the name that was signed, without a leading `*`.
    pub labels: u8,
    /// The TTL that was signed.
    pub original_ttl: u32,
    /// When the signature holds.
    pub validity: Validity,
    /// The tag of the key.
    pub key_tag: u16,
    /// The zone that signed.
    pub signer: Name,
    /// The signature itself.
    pub signature: &'a [u8],
}

impl<'a> Rrsig<'a> {
    /// Reads record data.
    pub fn parse(data: &'a [u8]) -> Option<Self> {
        let (fixed, rest) = data.split_first_chunk::<18>()?;
        let (signer, signature) = Name::split_from(rest)?;
        let number = |at: usize| u32::from_be_bytes(fixed.as_chunks().0[at]);
        Some(Self {
            covered: Rtype(u16::from_be_bytes([fixed[0], fixed[1]])),
            algorithm: fixed[2],
            labels: fixed[3],
            original_ttl: number(1),
            validity: Validity { expiration: number(2), inception: number(3) },
            key_tag: u16::from_be_bytes([fixed[16], fixed[17]]),
            signer,
            signature,
        })
    }

    /// Appends the record data up to the signature.
    pub(crate) fn write_head(&self, out: &mut Vec<u8>) {
        out.extend(self.covered.0.to_be_bytes());
        out.extend([self.algorithm, self.labels]);
        let numbers = [self.original_ttl, self.validity.expiration, self.validity.inception];
        out.extend(numbers.map(u32::to_be_bytes).as_flattened());
        out.extend(self.key_tag.to_be_bytes());
        out.extend_from_slice(self.signer.as_bytes());
    }

    /// Appends what is signed for the records at `owner` that have `data` (RFC 4035 section
    /// 5.3.2). An owner with more labels than the signature counts came from a wildcard.
    pub fn signed_data<'d>(
        &self,
        owner: &Name,
        data: impl IntoIterator<Item = &'d [u8]>,
        out: &mut Vec<u8>,
    ) {
        self.write_head(out);
        let mut data: SmallVec<[&[u8]; 4]> = data.into_iter().collect();
        data.sort_unstable();
        data.dedup();
        let signed = owner.ancestor(self.labels.into());
        for data in data {
            if signed != *owner {
                out.extend(b"\x01*");
            }
            out.extend_from_slice(signed.as_bytes());
            out.extend([self.covered.0, CLASS_IN].map(u16::to_be_bytes).as_flattened());
            out.extend(self.original_ttl.to_be_bytes());
            out.extend((data.len() as u16).to_be_bytes());
            out.extend_from_slice(data);
        }
    }
}
