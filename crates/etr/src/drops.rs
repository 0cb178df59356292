//! Why an ETR drops a message.

use lisp_tree_node::DropReason;
use lisp_wire::sec::SecError;
use lisp_wire::{AuthError, DecodeError, UnsupportedEid};

/// Why a message gets no answer.
#[derive(Clone, Copy, Debug, thiserror::Error)]
pub(crate) enum Dropped {
    #[error(transparent)]
    Malformed(DecodeError),
    #[error("an ETR takes no {0}")]
    Unexpected(&'static str),
    #[error("it is an SMR, and this ETR caches no mappings")]
    Smr,
    #[error("it wants no reply")]
    NoReplyWanted,
    #[error(transparent)]
    UnsupportedEid(UnsupportedEid),
    #[error("its EID is in no site of this ETR")]
    UnknownEid,
    #[error("no ITR-RLOC can be reached")]
    NoReplyAddress,
    #[error("its sender or its ITR-RLOC is past the rate limit")]
    RateLimited,
    #[error("it uses LISP-SEC, and the site does not have lisp_sec = true")]
    LispSecOff,
    #[error(transparent)]
    LispSec(SecError),
    #[error("the Map-Notify is not authentic: {0}")]
    NotAuthentic(AuthError),
}

impl DropReason for Dropped {
    fn name(&self) -> &'static str {
        match self {
            Self::Malformed(_) => "malformed",
            Self::Unexpected(_) => "unexpected-type",
            Self::Smr => "smr",
            Self::NoReplyWanted => "no-reply-wanted",
            Self::UnsupportedEid(_) => "unsupported-eid",
            Self::UnknownEid => "unknown-eid",
            Self::NoReplyAddress => "no-reply-address",
            Self::RateLimited => "rate-limited",
            Self::LispSecOff => "lisp-sec-off",
            Self::LispSec(error) => error.name(),
            Self::NotAuthentic(_) => "not-authentic",
        }
    }
}
