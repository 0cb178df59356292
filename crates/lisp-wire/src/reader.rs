//! Reading untrusted bytes, and how that fails.

/// Why a datagram is not a LISP control message that this crate reads.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum DecodeError {
    /// The datagram ends before the message does.
    #[error("the message is cut short")]
    Truncated,
    /// An address of unknown length hides where the next field starts.
    #[error("address family {0} is unknown")]
    UnknownAfi(u16),
    /// A mask length exceeds its address.
    #[error("mask length {0} is longer than its address")]
    MaskLength(u8),
    /// A message or feature that has a name but is not implemented.
    #[error("{0} is not supported")]
    Unsupported(&'static str),
    /// A type number that no known message has.
    #[error("message type {0} is unknown")]
    UnknownType(u8),
    /// An ECM does not hold a UDP datagram in IPv4 or IPv6.
    #[error("the ECM does not hold a whole UDP datagram")]
    NotUdp,
    /// A sound message of another type than the one needed.
    #[error("expected a Map-Request, not a {0}")]
    NotARequest(&'static str),
}

/// A cursor over untrusted bytes.
#[derive(Clone, Copy)]
pub(crate) struct Reader<'a>(pub(crate) &'a [u8]);

impl<'a> Reader<'a> {
    pub(crate) fn take(&mut self, count: usize) -> Result<&'a [u8], DecodeError> {
        self.0.split_off(..count).ok_or(DecodeError::Truncated)
    }

    pub(crate) fn array<const N: usize>(&mut self) -> Result<[u8; N], DecodeError> {
        let (head, rest) = self.0.split_first_chunk().ok_or(DecodeError::Truncated)?;
        self.0 = rest;
        Ok(*head)
    }

    pub(crate) fn u16(&mut self) -> Result<u16, DecodeError> {
        self.array().map(u16::from_be_bytes)
    }

    pub(crate) fn u32(&mut self) -> Result<u32, DecodeError> {
        self.array().map(u32::from_be_bytes)
    }

    pub(crate) fn u64(&mut self) -> Result<u64, DecodeError> {
        self.array().map(u64::from_be_bytes)
    }

    /// What has been read since this reader equalled `start`.
    pub(crate) fn since(&self, start: Self) -> &'a [u8] {
        &start.0[..start.0.len() - self.0.len()]
    }
}

/// `bit` if `set`, for building flag bytes.
pub(crate) fn flag(set: bool, bit: u8) -> u8 {
    if set { bit } else { 0 }
}
