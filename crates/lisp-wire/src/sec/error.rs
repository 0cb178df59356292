//! Why LISP-SEC refuses a message.

use crate::reader::DecodeError;

/// Why a message fails LISP-SEC's checks. It must then be dropped.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum SecError {
    /// The S bit is clear, or the authentication data is missing.
    #[error("the message has no LISP-SEC authentication data")]
    Unprotected,
    /// The message or its authentication data cannot be read.
    #[error("the LISP-SEC message is malformed: {0}")]
    Malformed(#[from] DecodeError),
    /// The one-time key came in the clear, where the RFC allows that only inside DTLS.
    #[error("the one-time key is not encrypted")]
    Unencrypted,
    /// The OTK Wrapping ID is not one that this role takes.
    #[error("key wrap {0} is not supported")]
    KeyWrap(u8),
    /// The one-time key does not unwrap.
    #[error("the one-time key is wrapped under another key")]
    WrongKey,
    /// A reply names another HMAC or KDF than the one that was asked for.
    #[error("the reply uses another HMAC or KDF than was requested")]
    Algorithm,
    /// The Map-Server's HMAC over the prefixes is wrong.
    #[error("the HMAC of the reply's prefixes is wrong")]
    EidHmac,
    /// The HMAC over the whole reply is wrong.
    #[error("the HMAC of the reply is wrong")]
    PacketHmac,
    /// No record lies in a prefix that the Map-Server vouched for.
    #[error("the reply claims only prefixes that its Map-Server did not authorise")]
    Overclaim,
    /// The reply is authentic, but no record holds the EID that was asked for.
    #[error("the reply is for another EID than was requested")]
    OtherEid,
}

impl SecError {
    /// The reason in kebab-case, for counts of dropped messages.
    pub fn name(self) -> &'static str {
        match self {
            Self::Unprotected => "lisp-sec-missing",
            Self::Malformed(_) => "lisp-sec-malformed",
            Self::Unencrypted => "lisp-sec-unencrypted",
            Self::KeyWrap(_) | Self::Algorithm => "lisp-sec-algorithm",
            Self::WrongKey => "lisp-sec-wrong-key",
            Self::EidHmac | Self::PacketHmac => "lisp-sec-wrong-hmac",
            Self::Overclaim => "lisp-sec-overclaim",
            Self::OtherEid => "lisp-sec-other-eid",
        }
    }
}
