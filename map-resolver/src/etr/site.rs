//! How a site's mapping is asked for, and what is remembered of the last exchange with it.

use std::net::IpAddr;
use std::time::Duration;

use eid_tree::Etrs;
use lisp_wire::sec::PublicKey;

use crate::etr::pacing::Pacing;
use crate::lisp::reply::EtrReply;

/// RFC 9301 section 5.4 has an ETR reply to one address once in this time, and the resolver is
/// one address. So a reply must serve every look-up until the ETR will send another.
const REPLY_SERVES_FOR: Duration = Duration::from_secs(3);

/// Where Map-Requests for a site go.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Path {
    /// To the ETRs themselves.
    Direct,
    /// To these replicas of the Map-Server, because the resolver has no address of the ETRs' family.
    MapServer(Etrs),
    /// To these replicas of the Map-Server, with a one-time key wrapped under its published key.
    LispSec(Etrs, Box<PublicKey>),
}

/// What the tree says about reaching a site. An exchange is shared only while this stays the same.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Contact {
    pub(crate) etrs: Etrs,
    pub(crate) path: Path,
}

impl Contact {
    /// Who is sent the Map-Requests.
    pub(super) fn peers(&self) -> &[IpAddr] {
        match &self.path {
            Path::Direct => &self.etrs,
            Path::MapServer(replicas) | Path::LispSec(replicas, _) => replicas,
        }
    }
}

pub(super) enum SiteState {
    /// The shared exchange with this ID is under way, and has the site's pacing.
    Asking(usize),
    /// The last exchange ended with this reply, at this time.
    Replied(EtrReply, Duration),
    /// The last exchange left nothing that may be used again.
    Idle,
}

/// What is remembered about one site prefix.
pub(super) struct Site {
    pub(super) contact: Contact,
    pub(super) state: SiteState,
    pub(super) pacing: Pacing,
}

impl Site {
    /// The last reply, if it still serves.
    pub(super) fn fresh_reply(&self, now: Duration) -> Option<&EtrReply> {
        match &self.state {
            SiteState::Replied(reply, at) if now < *at + REPLY_SERVES_FOR => Some(reply),
            _ => None,
        }
    }
}
