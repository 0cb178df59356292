//! Why a Map-Server drops a LISP message. Refused records of Map-Registers are in `refusal`.

use lisp_tree_node::DropReason;
use lisp_wire::sec::SecError;
use lisp_wire::{DecodeError, Eid, UnsupportedEid};

/// Why a message got no answer and changed nothing, or could not be sent.
#[derive(Clone, Copy, Debug, PartialEq, thiserror::Error)]
pub(crate) enum Dropped {
    #[error("{0}")]
    Undecodable(DecodeError),
    #[error("the message has no record")]
    NoRecord,
    #[error("{0}")]
    UnsupportedEid(UnsupportedEid),
    #[error("{0}")]
    LispSec(SecError),
    #[error("the Map-Request has more EIDs than are answered")]
    TooManyEids,
    #[error("an RLOC probe must go to an ETR, not into the mapping system")]
    Probe,
    #[error("the rate limit for the address that would get the reply is reached")]
    RateLimited,
    #[error("this Map-Server does not hold the EID; send the request to a Map-Resolver")]
    NotHeld,
    #[error("this Map-Server has lost registrations, and does not yet know the EID's")]
    Recovering,
    #[error("the request is a DDT Map-Request, and ddt is off")]
    DdtOff,
    #[error("the Map-Request has no ITR-RLOC that this Map-Server can reach")]
    NoItrRloc,
    #[error("the Map-Request has the D bit, which asks for no reply")]
    NoReplyWanted,
    #[error("the site has no locator that this Map-Server can reach, other than its own replicas")]
    NoReachableEtr,
    #[error("the Map-Request has been forwarded too often")]
    HopLimit,
    #[error("the subscription's nonce is not above the last, as in a replay")]
    SubscriptionReplay,
    #[error("the subscription was made with LISP-SEC, and this request is not from its ITR")]
    NotTheSubscriber,
    #[error("the Info-Request has an unknown prefix or a wrong key")]
    InfoNotAuthentic,
    #[error("this Map-Server awaits no such {0}")]
    Unsolicited(&'static str),
    #[error("this Map-Server has no address from which to reach the router")]
    NoRoute,
    #[error("too many Map-Notifies await their acknowledgement")]
    NotifyQueueFull,
    #[error("too many of the site's Map-Notifies wait for the store")]
    StoreBehind,
}

impl Dropped {
    /// The reason for a request whose `eid` is no IP prefix and no multicast group.
    pub(crate) fn unsupported(eid: Eid<'_>) -> Self {
        eid.unsupported().map_or(Self::NotHeld, Self::UnsupportedEid)
    }
}

impl DropReason for Dropped {
    fn name(&self) -> &'static str {
        match self {
            Self::Undecodable(DecodeError::NotARequest(_)) => "unexpected-type",
            Self::Undecodable(DecodeError::Unsupported(_)) => "unsupported",
            Self::Undecodable(_) => "malformed",
            Self::NoRecord => "no-record",
            Self::UnsupportedEid(_) => "unsupported-eid",
            Self::LispSec(error) => error.name(),
            Self::TooManyEids => "too-many-eids",
            Self::Probe => "probe",
            Self::RateLimited => "rate-limited",
            Self::NotHeld => "not-held",
            Self::Recovering => "recovering",
            Self::DdtOff => "ddt-off",
            Self::NoItrRloc => "no-itr-rloc",
            Self::NoReplyWanted => "no-reply-wanted",
            Self::NoReachableEtr => "no-reachable-etr",
            Self::HopLimit => "hop-limit",
            Self::SubscriptionReplay => "subscription-replay",
            Self::NotTheSubscriber => "not-the-subscriber",
            Self::InfoNotAuthentic => "info-not-authentic",
            Self::Unsolicited(_) => "unsolicited",
            Self::NoRoute => "no-route",
            Self::NotifyQueueFull => "notify-queue-full",
            Self::StoreBehind => "store-behind",
        }
    }
}
