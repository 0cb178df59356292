//! Why a look-up or a subscription fails.

use std::io;
use std::net::IpAddr;

use lisp_wire::sec::SecError;

/// Why a look-up has no reply.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum ItrError {
    /// The system refused a socket or a datagram.
    #[error("cannot use a socket toward {0}: {1}")]
    Socket(IpAddr, io::Error),
    /// Every try went unanswered.
    #[error(
        "no reply from {0}; either nothing runs there, or it cannot resolve the address, \
         and `lisp-tree trace` shows why"
    )]
    Silence(IpAddr),
    /// A subscription got a plain Map-Reply.
    #[error(
        "{0} did not take the subscription; the address's Map-Server needs a [[subscriber]] for this ITR"
    )]
    NotSubscribed(IpAddr),
    /// A subscription's first Map-Notify is not authentic.
    #[error("the Map-Notify from {0} is under another key")]
    WrongKey(IpAddr),
    /// A look-up with LISP-SEC got replies, but none that passed its checks.
    #[error("the reply from {0} was refused: {1}")]
    NotAuthentic(IpAddr, SecError),
    /// A subscription with LISP-SEC was asked of an ITR that has no key for that.
    #[error("the ITR has no LISP-SEC key; give it one with `Itr::with_lisp_sec`")]
    NoLispSecKey,
}
