//! Why a resolver drops a message.

use lisp_tree_node::DropReason;
use lisp_wire::sec::SecError;
use lisp_wire::{DecodeError, UnsupportedEid};

/// Why a message at port 4342 was not taken up.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub(crate) enum RequestDrop {
    #[error("the sender is not in `allow`")]
    NotAllowed,
    #[error("{0}")]
    Malformed(DecodeError),
    #[error(
        "a resolver answers no RLOC probe, DDT Map-Request, Info-Reply or request with the D bit"
    )]
    NotForAResolver,
    #[error("{0}")]
    UnsupportedEid(UnsupportedEid),
    #[error("the request has more than 8 EIDs, and the rest are not looked up")]
    TooManyEids,
    #[error("no `itr` key with ID {0} is configured for the sender")]
    UnknownKey(u8),
    #[error("{0}")]
    LispSec(SecError),
    #[error("the tree names no Map-Server that could end the subscription")]
    NoMapServer,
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
            Self::UnsupportedEid(_) => "unsupported_eid",
            Self::TooManyEids => "too_many_eids",
            Self::UnknownKey(_) => "lisp-sec-unknown-key",
            Self::LispSec(error) => error.name(),
            Self::NoMapServer => "no_map_server",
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
    #[error("its DNS cookie is not the one that the query had")]
    WrongCookie,
    #[error("another response to the same question is being validated")]
    Superseded,
    #[error("the Map-Reply has no record for the address")]
    NoRecord,
    #[error("the Map-Reply answers an RLOC probe, and a resolver sends none")]
    ProbeReply,
    #[error("{0}")]
    LispSec(SecError),
}

impl DropReason for ResponseDrop {
    fn name(&self) -> &'static str {
        match self {
            Self::Unsolicited => "unsolicited",
            Self::WrongQuestion => "wrong_question",
            Self::WrongCookie => "wrong_cookie",
            Self::Superseded => "superseded",
            Self::NoRecord => "no_record",
            Self::ProbeReply => "probe_reply",
            Self::LispSec(error) => error.name(),
        }
    }
}
