//! What becomes of a Map-Request.

use std::net::{IpAddr, SocketAddr};

use lisp_tree_node::Route;
use lisp_wire::CONTROL_PORT;

use crate::drops::Dropped;

/// The ETR that a request goes on to, and the server's address from which it is reached.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct NextHop {
    pub(crate) source: IpAddr,
    pub(crate) etr: IpAddr,
}

impl NextHop {
    pub(crate) fn route(self) -> Route {
        let source = SocketAddr::new(self.source, CONTROL_PORT);
        Route::udp(source, SocketAddr::new(self.etr, CONTROL_PORT))
    }
}

/// How a Map-Request that is not dropped is answered.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Outcome {
    ProxyReply,
    NegativeReply,
    /// A negative reply to a protected request, because no ETR of the site has LISP-SEC.
    EtrCantSign,
    /// The request is to go on to an ETR, together with its other EIDs for the same one.
    Forwarded(NextHop),
    /// The request goes on to an ETR under LISP-SEC, and is already encoded for it.
    ForwardedProtected(NextHop),
    /// A Map-Referral is the whole answer.
    Referral,
    /// A Map-Notify will follow.
    Subscribed,
}

/// The values of the metric's label `outcome`, in the order of [`OutcomeCounts`].
const LABELS: [&str; 6] =
    ["proxy-reply", "negative-reply", "forwarded", "referral", "subscribed", "dropped"];

/// How many Map-Requests have had each outcome.
#[derive(Default)]
pub(crate) struct OutcomeCounts([u64; LABELS.len()]);

impl OutcomeCounts {
    pub(crate) fn count(&mut self, result: &Result<Outcome, Dropped>) {
        let index = match result {
            Ok(Outcome::ProxyReply) => 0,
            Ok(Outcome::NegativeReply | Outcome::EtrCantSign) => 1,
            Ok(Outcome::Forwarded(_) | Outcome::ForwardedProtected(_)) => 2,
            Ok(Outcome::Referral) => 3,
            Ok(Outcome::Subscribed) => 4,
            Err(_) => 5,
        };
        self.0[index] += 1;
    }

    /// Each outcome's label and count.
    pub(crate) fn iter(&self) -> impl Iterator<Item = (&'static str, u64)> {
        LABELS.into_iter().zip(self.0)
    }
}
