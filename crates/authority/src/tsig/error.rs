use dns_wire::Rcode;

/// Why a signed message is refused.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum TsigError {
    /// BADSIG.
    #[error("the TSIG signature is missing or wrong")]
    BadSignature,
    /// BADKEY.
    #[error("the TSIG key is unknown")]
    BadKey,
    /// BADTIME.
    #[error("the TSIG time is off by over five minutes; set both clocks")]
    BadTime,
    /// BADTRUNC.
    #[error("the TSIG signature is truncated; have the peer send all of it")]
    BadTruncation,
    /// FORMERR.
    #[error("the TSIG record is malformed")]
    Malformed,
}

impl TsigError {
    /// The code of the response that refuses a request for this reason.
    pub fn rcode(self) -> Rcode {
        if self == Self::Malformed { Rcode::FORMERR } else { Rcode::NOTAUTH }
    }
}
