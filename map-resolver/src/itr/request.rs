//! Reading an ITR's Map-Request.

use std::net::{IpAddr, SocketAddr};

use lisp_tree_daemon::{Verdict, reply_address};
use lisp_tree_node::Route;
use lisp_wire::sec::resolver::Subscriber;
use lisp_wire::sec::{self, OneTimeKey};
use lisp_wire::{Eid, InstanceForm, Prefix, Query, UnsupportedEid};

use crate::config::settings::Settings;
use crate::context::Context;
use crate::drops::RequestDrop;
use crate::itr::prefix_search::PrefixSearch;

/// How many EIDs of one request are looked up. Routers send one.
const MAX_EIDS: usize = 8;

/// How to reply to one EID of a request.
#[derive(Clone, Copy)]
pub(crate) struct Itr {
    pub(crate) route: Route,
    pub(super) nonce: u64,
    /// How the ITR wrote the EID's instance, which the reply must repeat.
    pub(super) form: InstanceForm,
    /// The key under which to sign the reply, if the request uses LISP-SEC.
    pub(super) one_time_key: Option<OneTimeKey>,
    /// The progress of a request for a prefix. A request for one address has none.
    pub(crate) search: Option<PrefixSearch>,
}

/// A Map-Request that this resolver serves.
pub(crate) struct ItrRequest<'a> {
    query: Query<'a>,
    sender: SocketAddr,
    /// The way to an ITR-RLOC, if one can be reached.
    reply_route: Option<Route>,
    protection: Option<Protection>,
}

/// The secrets of a request that uses LISP-SEC.
#[derive(Clone, Copy)]
struct Protection {
    one_time_key: OneTimeKey,
    /// Who subscribes, if the request has the N bit.
    subscriber: Option<Subscriber>,
}

impl Protection {
    /// Unwraps the one-time key under a key that the resolver shares with `sender`.
    fn open(
        settings: &Settings,
        query: &Query<'_>,
        sender: IpAddr,
        key_id: u8,
    ) -> Result<Self, RequestDrop> {
        let mut reason = RequestDrop::UnknownKey(key_id);
        for shared in settings.config.itr.iter().filter(|key| key.applies_to(sender, key_id)) {
            match sec::resolver::open(query, &shared.key) {
                Ok(one_time_key) => {
                    let subscriber = query
                        .request
                        .subscribe
                        .then(|| Subscriber::new(query, &one_time_key, &shared.key));
                    return Ok(Self { one_time_key, subscriber });
                }
                Err(error) => reason = RequestDrop::LispSec(error),
            }
        }
        Err(reason)
    }
}

impl<'a> ItrRequest<'a> {
    #[inline]
    pub(crate) fn read(
        settings: &Settings,
        route: Route,
        bytes: &'a [u8],
    ) -> Result<Self, RequestDrop> {
        if !settings.allows(route.peer.ip()) {
            return Err(RequestDrop::NotAllowed);
        }
        let query = Query::decode(bytes, route.peer).map_err(RequestDrop::Malformed)?;
        // RFC 9301 section 5.2: the mapping system drops probes. A resolver is no DDT node.
        if query.request.probe || query.request.dont_reply || query.ecm.ddt {
            return Err(RequestDrop::NotForAResolver);
        }
        let protection = match query.ecm.auth_data {
            Some(data) => Some(Protection::open(settings, &query, route.peer.ip(), data.key_id())?),
            None => None,
        };
        let reply_route =
            reply_address(&settings.sources, route.local.ip(), query.reply_addresses())
                .map(|(source, itr)| Route::udp(SocketAddr::new(source, route.local.port()), itr));
        Ok(Self { query, sender: route.peer, reply_route, protection })
    }

    pub(super) fn query(&self) -> &Query<'a> {
        &self.query
    }

    /// The EIDs to look up, each with the address by which the mapping system finds it.
    pub(crate) fn eids(&self) -> impl Iterator<Item = (Eid<'a>, Prefix)> {
        let eids = self.query.request.eids.iter();
        eids.filter_map(|&eid| Some((eid, eid.address()?))).take(MAX_EIDS)
    }

    /// Why some of the request's EIDs are not among [`eids`](Self::eids), if any are not.
    pub(crate) fn check_eids(&self) -> Result<(), RequestDrop> {
        let eids = &self.query.request.eids;
        match eids.iter().find_map(|eid| eid.unsupported()) {
            Some(kind) => Err(RequestDrop::UnsupportedEid(kind)),
            None if eids.is_empty() => Err(RequestDrop::UnsupportedEid(UnsupportedEid::Empty)),
            None if eids.len() > MAX_EIDS => Err(RequestDrop::TooManyEids),
            None => Ok(()),
        }
    }

    pub(crate) fn sender(&self) -> SocketAddr {
        self.sender
    }

    pub(crate) fn is_protected(&self) -> bool {
        self.protection.is_some()
    }

    pub(crate) fn is_smr_invoked(&self) -> bool {
        self.query.request.smr_invoked
    }

    pub(super) fn subscriber(&self) -> Option<Subscriber> {
        self.protection?.subscriber
    }

    /// Counts one reply against the rate limit of the ITR-RLOC, which may be a third party's.
    /// This comes before the look-up, so that a flood costs no walks.
    pub(crate) fn check_rate_limit(&self, cx: &Context<'_>) -> Result<(), RequestDrop> {
        let recipient = self.reply_route.map_or(self.sender, |route| route.peer);
        match cx.settings.limiter.check(cx.now.steady, recipient.ip()) {
            Verdict::Send => Ok(()),
            Verdict::Slip | Verdict::Drop => Err(RequestDrop::RateLimited),
        }
    }

    /// Whether the request subscribes to `eid`, or unsubscribes, which an ITR does by giving no
    /// ITR-RLOC (RFC 9437 section 5).
    pub(crate) fn is_subscription(&self, eid: Eid<'_>) -> bool {
        let request = &self.query.request;
        let is_usable = self.reply_route.is_some() || request.itr_rlocs.is_empty();
        request.subscribe && is_usable && eid.ip().is_some()
    }

    /// How to reply for `eid`, if an ITR-RLOC can be reached.
    pub(crate) fn itr(&self, eid: Eid<'_>) -> Option<Itr> {
        let form = eid.ip().map(|eid| eid.form()).unwrap_or_default();
        let prefix = eid.ip().filter(|eid| !eid.network().is_host());
        Some(Itr {
            route: self.reply_route?,
            nonce: self.query.request.nonce,
            form,
            one_time_key: self.protection.map(|protection| protection.one_time_key),
            search: prefix.map(|eid| PrefixSearch::new(eid.address(), eid.network().length())),
        })
    }
}

#[cfg(test)]
mod tests {
    use lisp_wire::{CONTROL_PORT, MapRequest};

    use super::*;
    use crate::context::testing::{Fixture, host, prefix};

    #[test]
    fn a_request_is_answered_at_its_itr_rloc_and_a_probe_not_at_all() {
        let fixture = Fixture::new(|_| ());
        let route = Route::udp((host(53), CONTROL_PORT).into(), (host(8), 5000).into());
        let reply_goes_to = |request: &MapRequest<'_>| {
            let mut bytes = Vec::new();
            request.encapsulate((host(8), 6000).into(), 64, &mut bytes);
            let read = ItrRequest::read(&fixture.settings, route, &bytes)?;
            Ok(read.itr(request.eids[0]).unwrap().route.peer)
        };
        let mut request = MapRequest::new(1, host(9), prefix("10.0.0.1"));
        assert_eq!(reply_goes_to(&request), Ok((host(9), 6000).into()));
        request.probe = true;
        assert_eq!(reply_goes_to(&request), Err(RequestDrop::NotForAResolver));
    }
}
