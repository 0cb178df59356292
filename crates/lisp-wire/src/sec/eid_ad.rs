//! The EID Authentication Data: the prefixes that a Map-Server vouches for, under the ITR's
//! one-time key (RFC 9303 sections 6.1 and 6.7.1).

use smallvec::SmallVec;

use super::error::SecError;
use super::keys::OneTimeKey;
use super::primitives::{self, HMAC_BYTES, HMAC_ID, KDF_ID};
use crate::eid::Eid;
use crate::reader::{Reader, flag};
use crate::record;

const ETR_CANT_SIGN: u8 = 0x80;

/// What an ITR sends: the length, and the KDF that it wants.
pub(super) const REQUESTED: [u8; 4] = [0, 4, 0, KDF_ID as u8];

/// What a Map-Server has vouched for.
pub(super) struct EidAd<'a> {
    pub(super) eids: SmallVec<[Eid<'a>; 1]>,
    /// The E bit: the site has an ETR that does not use LISP-SEC.
    pub(super) etr_cant_sign: bool,
}

impl<'a> EidAd<'a> {
    /// The EID-AD in wire form, with its HMAC under `otk`.
    pub(super) fn sign(&self, otk: &OneTimeKey) -> Vec<u8> {
        let eids = record::countable(&self.eids);
        let mut out = vec![0, 0];
        out.extend(KDF_ID.to_be_bytes());
        out.extend([eids.len() as u8, flag(self.etr_cant_sign, ETR_CANT_SIGN)]);
        out.extend(HMAC_ID.to_be_bytes());
        for eid in eids {
            out.extend([0, eid.mask_length()]);
            eid.write_address(&mut out);
        }
        let length = (out.len() + HMAC_BYTES) as u16;
        out[..2].copy_from_slice(&length.to_be_bytes());
        primitives::append_hmac(&otk.0, 0, &mut out);
        out
    }

    /// Reads `bytes`, if their HMAC under `otk` is right.
    pub(super) fn verify(bytes: &'a [u8], otk: &OneTimeKey) -> Result<Self, SecError> {
        let mut reader = Reader(bytes);
        let _length = reader.u16()?;
        let kdf_id = reader.u16()?;
        let [count, flags] = reader.array()?;
        let hmac_id = reader.u16()?;
        if kdf_id != KDF_ID || hmac_id != HMAC_ID {
            return Err(SecError::Algorithm);
        }
        if !primitives::ends_with_hmac(&otk.0, bytes) {
            return Err(SecError::EidHmac);
        }
        let mut eids = SmallVec::new();
        for _ in 0..count {
            let [_, mask_length] = reader.array()?;
            eids.push(Eid::read(&mut reader, mask_length)?);
        }
        Ok(Self { eids, etr_cant_sign: flags & ETR_CANT_SIGN != 0 })
    }
}
