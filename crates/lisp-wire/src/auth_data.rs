//! The layout of LISP-SEC's Authentication Data in an ECM (RFC 9303 section 6.1).
//! The keys and MACs in it are the business of the `sec` module.

use crate::reader::{DecodeError, Reader};

/// The type of LISP-SEC's data, in an ECM and in a Map-Reply alike.
pub(crate) const LISP_SEC: u8 = 1;
/// The length field and the two bytes after it, with which the OTK-AD and the EID-AD both begin.
const PART_HEADER: usize = 4;
/// A 128-bit key with its 64-bit preamble.
pub(crate) const WRAPPED_OTK_BYTES: usize = 24;

/// The Authentication Data of an ECM with the S bit. Only its lengths have been checked.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct EcmAuthData<'a>(&'a [u8]);

impl<'a> EcmAuthData<'a> {
    pub(crate) fn read(reader: &mut Reader<'a>) -> Result<Self, DecodeError> {
        let start = *reader;
        let [kind, ..] = reader.array::<4>()?;
        if kind != LISP_SEC {
            return Err(DecodeError::Unsupported("this type of ECM authentication data"));
        }
        let [length_high, length_low, _, _] = reader.array()?;
        reader.take(wrapped_length(u16::from_be_bytes([length_high, length_low])))?;
        read_eid_ad(reader)?;
        Ok(Self(reader.since(start)))
    }

    /// Lays the fields out in `buffer`, which is empty.
    pub(crate) fn new(
        hmac_id: u16,
        [key_id, wrap_id]: [u8; 2],
        wrapped: &[u8],
        eid_ad: &[u8],
        buffer: &'a mut Vec<u8>,
    ) -> Self {
        buffer.extend([LISP_SEC, 0]);
        buffer.extend(hmac_id.to_be_bytes());
        buffer.extend(((PART_HEADER + wrapped.len()) as u16).to_be_bytes());
        buffer.extend([key_id, wrap_id]);
        buffer.extend_from_slice(wrapped);
        buffer.extend_from_slice(eid_ad);
        Self(buffer)
    }

    pub(crate) fn as_bytes(self) -> &'a [u8] {
        self.0
    }

    /// Which of the receiver's keys the one-time key is wrapped under.
    pub fn key_id(self) -> u8 {
        self.0[6]
    }

    pub(crate) fn wrap_id(self) -> u8 {
        self.0[7]
    }

    /// The one-time key as it is wrapped, with its preamble.
    pub(crate) fn wrapped(self) -> &'a [u8] {
        &self.0[8..self.eid_ad_start()]
    }

    pub(crate) fn eid_ad(self) -> &'a [u8] {
        &self.0[self.eid_ad_start()..]
    }

    fn eid_ad_start(self) -> usize {
        8 + wrapped_length(u16::from_be_bytes([self.0[4], self.0[5]]))
    }
}

/// The bytes that follow the OTK-AD's header. The RFC's figure counts that header in the OTK
/// Length and its text does not, so 28 and 24 both stand for a 128-bit key.
fn wrapped_length(otk_length: u16) -> usize {
    usize::from(otk_length).saturating_sub(PART_HEADER).max(WRAPPED_OTK_BYTES)
}

/// Takes an EID-AD whole, from its length field on.
pub(crate) fn read_eid_ad<'a>(reader: &mut Reader<'a>) -> Result<&'a [u8], DecodeError> {
    let start = *reader;
    let length = usize::from(reader.u16()?);
    if length < PART_HEADER {
        return Err(DecodeError::Truncated);
    }
    reader.take(length - 2)?;
    Ok(reader.since(start))
}
