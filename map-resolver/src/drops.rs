//! Why a resolver drops a message.

use lisp_tree_node::DropReason;
use lisp_wire::DecodeError;

/// Why a message at port 4342 was not taken up.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub(crate) enum RequestDrop {
    #[error("the sender is not in `allow`")]
    NotAllowed,
    #[error("{0}")]
    Malformed(DecodeError),
    #[error("a resolver answers no RLOC probe, DDT Map-Request or request with the D bit")]
    NotForAResolver,
    #[error("no EID is an IP prefix or a multicast entry")]
    UnsupportedEid,
    #[error("the ITR's network has used up its rate limit")]
    RateLimited,
    #[error("the request is too long to pass on, or its hop limit is used up")]
    CannotForward,
    #[error("no ITR-RLOC is an address that this resolver may send to")]
    NoReplyAddress,
}

impl DropReason for RequestDrop {
    fn name(&self) -> &'static str {
        match self {
            Self::NotAllowed => "not_allowed",
            Self::Malformed(_) => "malformed",
            Self::NotForAResolver => "not_for_a_resolver",
            Self::UnsupportedEid => "unsupported_eid",
            Self::RateLimited => "rate_limited",
            Self::CannotForward => "cannot_forward",
            Self::NoReplyAddress => "no_reply_address",
        }
    }
}

/// Why a DNS response, Map-Reply or Map-Referral was not used.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub(crate) enum ResponseDrop {
    #[error("no query or Map-Request in flight awaits it")]
    Unsolicited,
    #[error("it has the ID of a query, but is malformed or has another question")]
    WrongQuestion,
    #[error("another response to the same question is being validated")]
    Superseded,
    #[error("the Map-Reply has no record for the address")]
    NoRecord,
}

impl DropReason for ResponseDrop {
    fn name(&self) -> &'static str {
        match self {
            Self::Unsolicited => "unsolicited",
            Self::WrongQuestion => "wrong_question",
            Self::Superseded => "superseded",
            Self::NoRecord => "no_record",
        }
    }
}
