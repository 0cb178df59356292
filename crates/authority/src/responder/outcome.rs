//! What became of each message.

use lisp_tree_node::DropReason;

/// The kind of response that a query got.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Outcome {
    Answer,
    Referral,
    Denial,
    Recursed,
    Notified,
    Refused,
    Unavailable,
    Malformed,
}

impl Outcome {
    /// The label of each variant in metrics, in order.
    pub(super) const LABELS: [&str; 8] =
        ["answer", "referral", "denial", "recursed", "notified", "refused", "expired", "malformed"];
}

/// Why a DNS message got no response, or was not used.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub(super) enum Dropped {
    #[error("the sender's network is over the rate limit, and the query has no valid cookie")]
    RateLimited,
    #[error("it is not a DNS message")]
    Malformed,
    #[error("it is a DNS response to no query that is in flight")]
    UnexpectedResponse,
    #[error("it is a DNS query to a port that does not serve DNS")]
    WrongPort,
    #[error("it is a DNS response with a cookie that this server has not sent")]
    WrongCookie,
    #[error("the connection to the child server failed")]
    ConnectionFailed,
    #[error("it repeats a recursive query that is still in flight")]
    Repeated,
    #[error("too many clients wait for the same recursive query")]
    TooManyClients,
}

impl DropReason for Dropped {
    fn name(&self) -> &'static str {
        match self {
            Self::RateLimited => "dns-rate-limited",
            Self::Malformed => "dns-malformed",
            Self::UnexpectedResponse => "dns-unexpected-response",
            Self::WrongPort => "dns-wrong-port",
            Self::WrongCookie => "dns-wrong-cookie",
            Self::ConnectionFailed => "dns-connection-failed",
            Self::Repeated => "dns-repeated-query",
            Self::TooManyClients => "dns-too-many-clients",
        }
    }
}
