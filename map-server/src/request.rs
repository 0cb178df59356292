//! Answering requests: for a mapping (RFC 9301 section 8.3), a DDT referral, or a router's address.

use std::net::{IpAddr, SocketAddr};
use std::sync::Arc;

use eid_tree::Exceptions;
use lisp_tree_daemon::{Route, Sources};
use lisp_wire::{
    CONTROL_PORT, Eid, IpEid, LocatorSet, MapReferral, MapReply, Nat, Query, Record, Referral,
    ReferralKind, SignedInfo,
};

use crate::registration::Entry;
use crate::registry::Registry;
use crate::{Config, Subscriber};

const MAX_SUBSCRIPTIONS: usize = 1 << 18;
/// How long a router may keep an Info-Reply.
const INFO_MINUTES: u32 = 60;

/// The settings that shape replies and Map-Notifies.
pub(crate) struct Options {
    exceptions: u8,
    ddt: bool,
    rtrs: Vec<IpAddr>,
    pub(crate) proxy_etrs: LocatorSet,
    pub(crate) resolvers: Vec<IpAddr>,
    pub(crate) subscribers: Vec<Arc<Subscriber>>,
    pub(crate) max_subscriptions: usize,
}

impl Options {
    pub(crate) fn new(config: &Config) -> Self {
        Self {
            exceptions: config.exceptions,
            ddt: config.ddt,
            rtrs: config.rtrs.clone(),
            proxy_etrs: LocatorSet::of_ips(&config.proxy_etrs),
            resolvers: config.resolvers.clone(),
            subscribers: config.subscribers.iter().cloned().map(Arc::new).collect(),
            max_subscriptions: config.max_subscriptions.unwrap_or(MAX_SUBSCRIPTIONS),
        }
    }

    /// The negative record for `scope`, which may be a site's that nobody has registered.
    pub(crate) fn negative(&self, scope: IpEid, is_site: bool) -> Record<'_> {
        Record::negative(scope, if is_site { 1 } else { 15 }).or_via(self.proxy_etrs.as_locators())
    }
}

/// One worker's memory of requests, and the threshold that it was made for.
#[derive(Default)]
pub(crate) struct Threshold(u8, Exceptions);

/// What is done with a request.
#[derive(Clone, Copy)]
pub(crate) enum Handling {
    ProxyReply,
    NegativeReply,
    /// Sent on to an ETR, from one address to another.
    Forward(IpAddr, SocketAddr),
    Referral,
    Subscribed,
    Drop,
}

impl Handling {
    pub(crate) const NAMES: [&str; 6] =
        ["proxy-reply", "negative-reply", "forwarded", "referral", "subscribed", "dropped"];

    pub(crate) fn index(self) -> usize {
        match self {
            Self::ProxyReply => 0,
            Self::NegativeReply => 1,
            Self::Forward(..) => 2,
            Self::Referral => 3,
            Self::Subscribed => 4,
            Self::Drop => 5,
        }
    }
}

/// Appends to `out` the reply to `query`, or the query as it goes on to an ETR.
pub(crate) fn handle(
    registry: &Registry,
    sources: &Sources,
    threshold: &mut Threshold,
    query: &Query<'_>,
    out: &mut Vec<u8>,
) -> Handling {
    let nonce = query.request.nonce;
    let eid = match query.request.eids.first() {
        Some(&Eid::Ip(eid)) => eid,
        Some(&Eid::Group(group)) => return registry.reply_for_group(nonce, group, out),
        _ => return Handling::Drop,
    };
    // A negative reply for another server's space would tell the ITR that it is outside LISP.
    let Some(mapping) = registry.holdings.mapping(&registry.entries, eid.address()) else {
        return Handling::Drop;
    };
    let scope = IpEid::new(mapping.scope, eid.form());
    let Some((prefix, entry, latest)) =
        mapping.site.and_then(|(prefix, entry)| Some((prefix, entry, entry.claims.last()?)))
    else {
        MapReply::new(nonce, [registry.options.negative(scope, mapping.site.is_some())])
            .encode(out);
        return Handling::NegativeReply;
    };
    if !entry.is_proxied() {
        let Some(((source, etr), ecm)) =
            choose_etr(entry, latest.router.address, sources).zip(query.onward())
        else {
            return Handling::Drop;
        };
        ecm.encode(out);
        return Handling::Forward(source, SocketAddr::new(etr, CONTROL_PORT));
    }
    let (locators, limit) = (entry.locators(), registry.options.exceptions);
    if limit == 0 {
        MapReply::new(nonce, [latest.record(scope, &locators)]).encode(out);
        return Handling::ProxyReply;
    }
    if threshold.0 != limit {
        *threshold = Threshold(limit, Exceptions::new(limit));
    }
    threshold.1.requested(eid.address());
    let known = |hole| {
        let entry = registry.entries.get(hole).filter(|entry| entry.is_proxied())?;
        let [only] = &entry.claims[..] else { return None };
        Some(only.record(hole, &only.locators))
    };
    let (site, holes) = (
        latest.record(IpEid::new(prefix, eid.form()), &locators),
        (registry.holdings.held(), &registry.entries),
    );
    MapReply::new(nonce, threshold.1.reply(eid.address(), site, &holes, known).0).encode(out);
    Handling::ProxyReply
}

/// The router that registered last is the one known to be alive. It comes first if it is among
/// the locators, and last otherwise, since only they are authenticated.
fn choose_etr(entry: &Entry, latest: IpAddr, sources: &Sources) -> Option<(IpAddr, IpAddr)> {
    let candidates =
        entry.unicast().filter(|&etr| etr == latest).chain(entry.unicast()).chain([latest]);
    let mut others = candidates.filter(|etr| !sources.addresses().contains(etr));
    others.find_map(|etr| Some((sources.toward(etr)?, etr)))
}

/// Appends the Map-Referral for a DDT request, and tells whether the request must be answered too.
pub(crate) fn refer(registry: &Registry, query: &Query<'_>, out: &mut Vec<u8>) -> Option<bool> {
    let eid = *query.request.eids.first().filter(|_| registry.options.ddt)?;
    let (kind, prefix, servers) = registry.holdings.ddt_referral(&registry.entries, eid.address()?);
    let (prefix, servers) = (
        IpEid::new(prefix, eid.ip().map(IpEid::form).unwrap_or_default()),
        LocatorSet::of_ips(servers),
    );
    MapReferral::new(query.request.nonce, [Referral::new(kind, prefix, servers.as_locators())])
        .encode(out);
    Some(kind == ReferralKind::Ack)
}

/// Appends the Info-Reply that tells a router where its request seemed to come from.
pub(crate) fn inform(
    registry: &Registry,
    route: Route,
    info: &SignedInfo<'_>,
    out: &mut Vec<u8>,
) -> Option<()> {
    let request = Some(&info.content).filter(|request| request.nat.is_none())?;
    let signer = || {
        let (site, _) = registry.owner(request.eid.ip()?.network()).ok()?;
        registry.sites[site as usize]
            .keys
            .iter()
            .find_map(|key| Some((key, info.verify(key).ok()?)))
    };
    let signer = info.has_mac().then(signer);
    if let Some(None) = signer {
        tracing::warn!(from = %route.peer, "Info-Request refused: unknown prefix or wrong key");
        return None;
    }
    let nat = Nat::new(route.peer, route.local, registry.options.rtrs.clone());
    request.reply(INFO_MINUTES, nat).encode(signer.flatten(), out);
    Some(())
}
