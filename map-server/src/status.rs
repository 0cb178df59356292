//! What a Map-Server shows of itself.

use lisp_tree_daemon::Now;
use lisp_tree_daemon::admin::{Metrics, Observe, Query};
use lisp_wire::{Eid, Prefix};
use lts_server::parts::Watch;
use serde_json::{Value, json};

use crate::refusal::Refusal;
use crate::registration::{Claim, Entry};
use crate::registry::Counts;
use crate::site::SiteState;
use crate::worker::Worker;
use crate::zones::Shared;

/// How many of one site's prefixes are listed.
const MAX_PREFIXES: usize = 100;

pub(crate) struct Status {
    pub(crate) registry: Shared,
    pub(crate) service: Watch<Worker>,
}

fn overlap(a: Prefix, b: Prefix) -> bool {
    a.contains(b) || b.contains(a)
}

fn show_refusal(refusal: &Refusal) -> Value {
    let Refusal { time, from, eid, site, reason } = refusal;
    json!({ "time": time, "from": from, "prefix": eid, "site": site, "reason": reason.name(), "message": reason.to_string() })
}

/// The network of a refused EID, which may have host bits.
fn network(eid: &str) -> Option<Prefix> {
    let (address, length) = eid.split_once('/')?;
    Some(address.parse::<Prefix>().ok()?.truncate(length.parse().ok()?))
}

impl Observe for Status {
    fn metrics(&self, metrics: &mut Metrics) {
        self.service.report(metrics, Worker::report);
        let registry = self.registry.read();
        metrics.gauge("sites", "Sites in the config", &[], registry.sites.len() as f64);
        metrics.gauge(
            "registrations",
            "Prefixes that are registered",
            &[],
            registry.registered as f64,
        );
        metrics.gauge(
            "subscriptions",
            "Subscriptions of ITRs",
            &[],
            registry.subscriptions.len() as f64,
        );
        metrics.gauge(
            "memberships",
            "Routers in multicast groups",
            &[],
            registry.groups.memberships as f64,
        );
        metrics.gauge(
            "notifies_pending",
            "Map-Notifies that await their acknowledgement",
            &[],
            registry.deliveries.len() as f64,
        );
        let Counts { changed, refreshed, withdrawn, expired } = registry.counts;
        for (event, count) in [
            ("changed", changed),
            ("refreshed", refreshed),
            ("withdrawn", withdrawn),
            ("expired", expired),
        ] {
            metrics.counter(
                "registration_events_total",
                "What has happened to registrations",
                &[("event", event)],
                count,
            );
        }
        for (reason, &count) in &registry.refusals.counts {
            metrics.counter(
                "registrations_refused_total",
                "Refused records, by reason",
                &[("reason", reason)],
                count,
            );
        }
    }

    fn status(&self, query: &Query) -> Result<Value, String> {
        let eid = query
            .eid
            .as_deref()
            .map(str::parse::<Prefix>)
            .transpose()
            .map_err(|error| format!("eid: {error}"))?;
        let is_site = |name: Option<&str>| query.site.is_none() || query.site.as_deref() == name;
        let is_peer = |address| query.peer.is_none_or(|peer| peer == address);
        let (registry, now) = (self.registry.read(), Now::real());
        let site_of = |entry: &Entry| &*registry.sites[entry.site as usize].name;

        let has_eid = |site: &SiteState| {
            eid.is_none_or(|eid| site.prefixes.iter().any(|&own| overlap(own, eid)))
        };
        let sites = registry.sites.iter().filter(|site| is_site(Some(&site.name)) && has_eid(site));
        let sites = query.page(sites, |site| {
            json!({
                "name": site.name,
                "prefixes": site.prefixes[..site.prefixes.len().min(MAX_PREFIXES)],
                "prefix_count": site.prefixes.len(),
                "more_specifics": site.more_specifics,
                "registered": site.registered,
                "last_refusal": site.last_refusal.as_deref().map(show_refusal),
            })
        });

        let entries: Box<dyn Iterator<Item = _>> = match eid {
            Some(eid) => {
                let around =
                    registry.entries.covering(eid).filter(move |&(prefix, _)| prefix != eid);
                Box::new(around.chain(registry.entries.within(eid, u8::MAX)))
            }
            None => Box::new(registry.entries.iter()),
        };
        let groups = registry
            .groups
            .iter()
            .filter(|(group, _)| eid.is_none_or(|eid| overlap(group.group(), eid)));
        let entries = entries.map(|(prefix, entry)| (Eid::from(prefix), entry));
        let entries = entries.chain(groups.map(|(group, entry)| (Eid::Group(group), entry)));
        let entries = entries.filter(|(_, entry)| is_site(Some(site_of(entry))));
        let claims = entries.flat_map(|(prefix, entry)| {
            entry.claims.iter().map(move |claim| (prefix, entry, claim))
        });
        let show_claim = |(prefix, entry, claim): (Eid<'_>, &Entry, &Claim)| {
            let locators =
                claim.locators.as_locators().iter().map(|locator| locator.address.to_string());
            json!({
                "prefix": prefix.to_string(),
                "site": site_of(entry),
                "from": claim.router.address,
                "registered": claim.registered,
                "expires": u64::from(now.unix()) + u64::from(claim.expires).saturating_sub(now.steady.as_secs()),
                "locators": locators.collect::<Vec<_>>(),
                "proxy_reply": claim.terms.proxy_reply,
            })
        };
        // A site's routers share one claim, which names only the last to send it.
        let claims = claims.filter(|(.., claim)| {
            is_peer(claim.router.address) || claim.locators.as_locators().ips().any(is_peer)
        });
        let registrations = query.page(claims, show_claim);

        let refusals = registry.refusals.recent.iter().filter(|refusal| {
            let refused = || refusal.eid.as_deref().and_then(network);
            is_site(refusal.site.as_deref())
                && is_peer(refusal.from)
                && eid.is_none_or(|eid| refused().is_some_and(|refused| overlap(refused, eid)))
        });
        Ok(
            json!({ "sites": sites, "registrations": registrations, "refusals": query.page(refusals, show_refusal) }),
        )
    }

    fn problems(&self) -> Vec<String> {
        self.registry.read().journal.problem.iter().cloned().collect()
    }
}
