//! Answering a Map-Request (RFC 9301 section 8.3).

use std::net::{IpAddr, SocketAddr};

use lisp_tree_daemon::Sources;
use lisp_wire::{CONTROL_PORT, IpEid, MapReply, Query, Record};

use crate::registration::Entry;
use crate::registry::Registry;

/// What is done with a request.
#[derive(Clone, Copy)]
pub(crate) enum Handling {
    ProxyReply,
    NegativeReply,
    /// Sent on to an ETR, from one address to another.
    Forward(IpAddr, SocketAddr),
    Drop,
}

impl Handling {
    pub(crate) const NAMES: [&str; 4] = ["proxy-reply", "negative-reply", "forwarded", "dropped"];

    pub(crate) fn index(self) -> usize {
        match self {
            Self::ProxyReply => 0,
            Self::NegativeReply => 1,
            Self::Forward(..) => 2,
            Self::Drop => 3,
        }
    }
}

/// Appends to `out` the reply to `query`, or the query as it goes on to an ETR.
pub(crate) fn handle(
    registry: &Registry,
    sources: &Sources,
    query: &Query<'_>,
    out: &mut Vec<u8>,
) -> Handling {
    let eid = query.request.eids.first().and_then(|eid| eid.ip());
    let found = eid
        .and_then(|eid| Some((eid, registry.holdings.mapping(&registry.entries, eid.address())?)));
    // A negative reply for another server's space would tell the ITR that it is outside LISP.
    let Some((eid, mapping)) = found.filter(|_| !query.request.probe) else {
        return Handling::Drop;
    };
    let scope = IpEid::new(mapping.scope, eid.form());
    let mut reply = |record| MapReply::new(query.request.nonce, [record]).encode(out);
    let Some((entry, latest)) =
        mapping.site.and_then(|(_, entry)| Some((entry, entry.claims.last()?)))
    else {
        reply(Record::negative(scope, if mapping.site.is_some() { 1 } else { 15 }));
        return Handling::NegativeReply;
    };
    if entry.is_proxied() {
        let locators = entry.locators();
        MapReply::new(query.request.nonce, [latest.record(scope, &locators)]).encode(out);
        return Handling::ProxyReply;
    }
    let Some(((source, etr), hops)) =
        choose_etr(entry, latest.router.address, sources).zip(query.onward_hops())
    else {
        return Handling::Drop;
    };
    let mut ecm = query.ecm;
    ecm.hops = hops;
    ecm.encode(out);
    Handling::Forward(source, SocketAddr::new(etr, CONTROL_PORT))
}

/// The router that registered last is the one known to be alive. It comes first if it is among
/// the locators, and last otherwise, since only they are authenticated.
fn choose_etr(entry: &Entry, latest: IpAddr, sources: &Sources) -> Option<(IpAddr, IpAddr)> {
    let candidates =
        entry.unicast().filter(|&etr| etr == latest).chain(entry.unicast()).chain([latest]);
    let mut others = candidates.filter(|etr| !sources.addresses().contains(etr));
    others.find_map(|etr| Some((sources.toward(etr)?, etr)))
}
