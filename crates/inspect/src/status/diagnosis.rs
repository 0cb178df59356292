//! Why a router is not registered.

use std::collections::BTreeSet;
use std::net::IpAddr;

use lisp_tree_daemon::admin::{DroppedMessage, NodeStatus, Query};
use map_server::status::{Refusal, Registration, Site, Status};

use super::table::list;
use crate::time::moment;

/// One sentence for each thing that an operator should know, given what was asked. The last is
/// the verdict.
pub(super) fn diagnose(node: &NodeStatus, status: &Status, query: &Query, now: u64) -> Vec<String> {
    let evidence = Evidence { node, status, now };
    // A later page does not show whether there is anything on the first.
    let is_first_page = query.offset == 0 && query.limit > 0;
    match (query.peer, &query.eid, &query.site) {
        (None, None, None) => evidence.about_unregistered_sites(),
        _ if !is_first_page => Vec::new(),
        (Some(router), ..) => evidence.about_router(router),
        (None, Some(eid), _) => vec![evidence.verdict(eid, latest(&status.refusals.items))],
        (None, None, Some(site)) => evidence.about_site(site),
    }
}

/// A Map-Server's status, filtered by the question.
struct Evidence<'a> {
    node: &'a NodeStatus,
    status: &'a Status,
    now: u64,
}

/// Of refusals in the same second, the first is taken, since the list has the newest first.
fn latest<'a>(refusals: impl IntoIterator<Item = &'a Refusal>) -> Option<&'a Refusal> {
    refusals.into_iter().min_by_key(|refusal| std::cmp::Reverse(refusal.time))
}

impl Evidence<'_> {
    fn about_unregistered_sites(&self) -> Vec<String> {
        let unregistered = self.status.sites.items.iter().filter(|site| site.registered == 0);
        let explain = |site: &Site| self.not_registered(&site.name, site.last_refusal.as_ref());
        unregistered.map(explain).collect()
    }

    fn about_site(&self, name: &str) -> Vec<String> {
        let mut sentences = Vec::new();
        let routers: BTreeSet<_> = self.registrations().iter().map(|entry| entry.from).collect();
        if routers.len() > 1 && !self.status.registrations.more {
            let addresses = list(&Vec::from_iter(&routers), ", ");
            sentences.push(format!("{} routers register for {name}: {addresses}", routers.len()));
        }
        // The list of refusals is bounded, but each site keeps its last.
        let of_site = self.status.sites.items.iter().filter_map(|site| site.last_refusal.as_ref());
        sentences
            .push(self.verdict(name, latest(self.status.refusals.items.iter().chain(of_site))));
        sentences
    }

    fn about_router(&self, router: IpAddr) -> Vec<String> {
        let refusal = latest(&self.status.refusals.items);
        let dropped = self.node.last_drops.items.iter().find(|dropped| dropped.peer == router);
        let dropped = dropped.map(|dropped| self.dropped(dropped));
        let registrations = self.registrations();
        let verdict = match (registrations.first(), refusal, &dropped) {
            (None, Some(_), _) => self.not_registered(&router.to_string(), refusal),
            (None, None, Some(dropped)) => {
                return vec![format!("{router} is not registered: {dropped}")];
            }
            (None, None, None) => format!(
                "{router} is not registered, and nothing of it was refused; unless another router \
                 has taken its prefixes over, {}",
                self.cure_for_silence()
            ),
            (Some(first), ..) if registrations.iter().all(|entry| entry.from != router) => {
                let Registration { prefix, from, .. } = first;
                let state = format!("is a locator of {prefix}, which {from} registered last");
                format!("{router} {state}{}", self.reservation(refusal))
            }
            (Some(_), ..) => format!("{router} is registered{}", self.reservation(refusal)),
        };
        dropped.into_iter().chain([verdict]).collect()
    }

    /// Whether the site or EID `subject` is registered.
    fn verdict(&self, subject: &str, refusal: Option<&Refusal>) -> String {
        if !self.registrations().is_empty() {
            format!("{subject} is registered{}", self.reservation(refusal))
        } else if refusal.is_none() && self.status.sites.items.is_empty() {
            format!("{subject} is not registered: no site of this server matches it")
        } else {
            self.not_registered(subject, refusal)
        }
    }

    fn not_registered(&self, subject: &str, refusal: Option<&Refusal>) -> String {
        match refusal {
            Some(refusal) => format!("{subject} is not registered: {}", self.refused(refusal)),
            None => format!(
                "{subject} is not registered, and nothing of it was refused; {}",
                self.cure_for_silence()
            ),
        }
    }

    fn reservation(&self, refusal: Option<&Refusal>) -> String {
        refusal.map_or(String::new(), |refusal| format!(", but {}", self.refused(refusal)))
    }

    fn refused(&self, Refusal { from, time, message, .. }: &Refusal) -> String {
        format!("a Map-Register from {from} was refused {}: {message}", moment(*time, self.now))
    }

    fn dropped(&self, DroppedMessage { peer, time, message, .. }: &DroppedMessage) -> String {
        let when = time.map_or(String::new(), |time| format!(" {}", moment(time, self.now)));
        format!("a message from or to {peer} was dropped{when}: {message}")
    }

    fn cure_for_silence(&self) -> String {
        let addresses = list(&self.node.addresses, " or ");
        format!(
            "check that the router sends to {addresses} on UDP port 4342, and that no firewall drops it"
        )
    }

    fn registrations(&self) -> &[Registration] {
        &self.status.registrations.items
    }
}
