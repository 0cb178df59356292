//! Why a look-up fails.

use eid_tree::Node;
use serde::Serialize;

use crate::report::serialize::as_text;

/// Why a look-up has no result, and where it ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, thiserror::Error)]
#[error("zone of {zone}: {cause}")]
#[non_exhaustive]
pub struct Failure {
    /// The zone at fault, as far as the resolver can tell.
    #[serde(serialize_with = "as_text")]
    pub zone: Node,
    /// What went wrong.
    #[serde(serialize_with = "as_text")]
    pub cause: Cause,
}

/// What went wrong with a look-up, or with one response.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
#[allow(missing_docs, reason = "each message explains its variant")]
pub enum Cause {
    #[error("no server answered")]
    Unreachable,
    #[error("no server has an address that this resolver may send to")]
    NoUsableServer,
    #[error("the server responded with {0}")]
    Refused(dns_wire::Rcode),
    #[error("the server does not serve the zone, or its referral does not lead toward the name")]
    Lame,
    #[error("the server denies the name, which only the root may do, for a whole space")]
    Denied,
    #[error("invalid answer: {0}")]
    Invalid(eid_tree::InvalidAnswer),
    #[error("bogus: {0}")]
    Bogus(Bogus),
    #[error("the zone is not signed, and require_signed is set")]
    Unsigned,
    #[error("no ETR replied")]
    EtrsSilent,
    #[error("no ETR has an address that this resolver may send to")]
    NoUsableEtr,
    #[error("no ETR's reply has a record for the address")]
    NoRecord,
    #[error("the DDT referrals go on past the hop limit")]
    HopLimit,
    #[error("too many look-ups are pending")]
    Overloaded,
    #[error("the look-up took too long")]
    TimedOut,
    #[error("the resolver has stopped")]
    Stopped,
    #[error("the site uses LISP-SEC, and no reply had its authentication")]
    NotAuthentic,
}

impl Cause {
    /// Whether servers are out of reach or out of order, rather than wrong.
    pub(crate) fn is_outage(self) -> bool {
        matches!(
            self,
            Self::Unreachable | Self::TimedOut | Self::Refused(dns_wire::Rcode::SERVFAIL)
        )
    }

    /// Whether a server has answered wrongly, so that another replica may answer rightly.
    pub(crate) fn is_wrong_answer(self) -> bool {
        match self {
            Self::Bogus(fault) => fault != Bogus::TooMuchWork,
            _ => matches!(self, Self::Invalid(_) | Self::Denied),
        }
    }
}

/// Why a response fails validation.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
#[allow(missing_docs, reason = "each message explains its variant")]
pub enum Bogus {
    #[error("records of a signed zone have no signature")]
    MissingSignature,
    #[error("a signature does not match its records")]
    WrongSignature,
    #[error("a signature has expired")]
    Expired,
    #[error("a signature is not yet valid")]
    NotYetValid,
    #[error("a signature is by a key that the zone does not list")]
    UnknownKey,
    #[error("the signer is not the zone that holds the name")]
    WrongSigner,
    #[error("no key of the zone matches its DS record or trust anchor")]
    NoMatchingKey,
    #[error("nothing proves that the wildcard applies to the name")]
    UnprovenWildcard,
    #[error("nothing proves the denial")]
    UnprovenDenial,
    #[error("checking the response would take too much work")]
    TooMuchWork,
}
