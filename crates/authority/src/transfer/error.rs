use dns_wire::Rcode;

use crate::tsig::TsigError;
use crate::zone::ZoneError;

/// Why the messages of a transfer make no zone.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[allow(missing_docs, reason = "each message explains its variant")]
pub enum TransferError {
    #[error("the primary responded with {0}")]
    Refused(Rcode),
    #[error("the primary's response is malformed")]
    Malformed,
    #[error(transparent)]
    Tsig(#[from] TsigError),
    #[error("the records are not in the order of a transfer")]
    Disorder,
    #[error("the changes do not fit this copy of the zone")]
    Mismatch,
    #[error("the changes are too large")]
    TooLarge,
    #[error(transparent)]
    Zone(#[from] ZoneError),
}

impl TransferError {
    /// Whether an AXFR may work where an IXFR has failed for this reason.
    pub fn suggests_axfr(&self) -> bool {
        !matches!(self, Self::Malformed | Self::Tsig(_))
    }
}
