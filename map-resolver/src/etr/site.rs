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

/// What is remembered about one site prefix.
pub(super) struct Site {
    contact: Contact,
    /// The ID of the shared exchange, while one is under way. That has the pacing meanwhile.
    exchange: Option<usize>,
    pacing: Pacing,
    /// The last reply that may be used again, and when it came.
    reply: Option<(EtrReply, Duration)>,
}

impl Site {
    /// A site whose first exchange has the ID `exchange`.
    pub(super) fn new(contact: Contact, exchange: usize) -> Self {
        Self { contact, exchange: Some(exchange), pacing: Pacing::default(), reply: None }
    }

    pub(super) fn contact(&self) -> &Contact {
        &self.contact
    }

    pub(super) fn exchange(&self) -> Option<usize> {
        self.exchange
    }

    /// The last reply, if it still serves.
    pub(super) fn fresh_reply(&self, now: Duration) -> Option<&EtrReply> {
        let (reply, at) = self.reply.as_ref()?;
        (now < *at + REPLY_SERVES_FOR).then_some(reply)
    }

    /// Notes that the exchange `id` begins, and lends it the pacing.
    pub(super) fn on_exchange_begun(&mut self, id: usize) -> Pacing {
        self.exchange = Some(id);
        std::mem::take(&mut self.pacing)
    }

    /// Notes the end of the exchange, with its reply and the time if there was one.
    pub(super) fn on_exchange_ended(
        &mut self,
        pacing: Pacing,
        reply: Option<(&EtrReply, Duration)>,
    ) {
        self.exchange = None;
        self.pacing = pacing;
        // When a host moves, a Map-Server that replies for it is still the one that the tree names.
        // So its reply is never kept: only asking again shows the move.
        if let Some((reply, now)) = reply {
            self.reply = (reply.is_from_site() && reply.is_small()).then(|| (reply.clone(), now));
        }
    }
}
