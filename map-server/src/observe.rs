//! What the admin endpoint shows of a Map-Server: metrics, status and problems.

use std::net::IpAddr;

use lisp_tree_authority::ServiceHandle;
use lisp_tree_daemon::Problem;
use lisp_tree_daemon::admin::{Metrics, Observe, Page, Query, to_json};
use lisp_tree_node::{DropCounts, DropReason, Now};
use lisp_wire::{Eid, Prefix};

use crate::refusal::Refusal;
use crate::registration::{Flags, LIFETIME_SECONDS, Origin, Registration};
use crate::replication::SharedReplication;
use crate::state::{EventCounts, Shared, State};
use crate::status;
use crate::worker::Worker;

/// How many of one site's prefixes are listed.
const MAX_PREFIXES: usize = 100;

pub(crate) struct Observer {
    state: Shared,
    replication: SharedReplication,
    service: ServiceHandle<Worker>,
}

impl Observer {
    pub(crate) fn new(
        state: Shared,
        replication: SharedReplication,
        service: ServiceHandle<Worker>,
    ) -> Self {
        Self { state, replication, service }
    }
}

impl Observe for Observer {
    fn metrics(&self, metrics: &mut Metrics) {
        self.service.report(metrics, Worker::report);
        let state = self.state.read();
        for (name, help, value) in [
            ("sites", "Sites in the config", state.sites().len()),
            ("registrations", "Prefixes that are registered", state.registry().registered()),
            ("subscriptions", "Subscriptions of ITRs", state.notifiers().subscriptions().len()),
            ("memberships", "Routers in multicast groups", state.groups().memberships()),
            (
                "notifies_pending",
                "Map-Notifies that await their acknowledgement",
                state.notifiers().pending(),
            ),
        ] {
            metrics.gauge(name, help, &[], value as f64);
        }
        let EventCounts { changed, refreshed, withdrawn, expired } = state.events();
        for (event, count) in [
            ("changed", changed),
            ("refreshed", refreshed),
            ("withdrawn", withdrawn),
            ("expired", expired),
        ] {
            let help = "What has happened to registrations";
            metrics.counter("registration_events_total", help, &[("event", event)], count);
        }
        for (reason, count) in state.refusals().counts() {
            let help = "Refused records, by reason";
            metrics.counter("registrations_refused_total", help, &[("reason", reason)], count);
        }
    }

    fn status(&self, query: &Query) -> Result<serde_json::Value, String> {
        let filter = Filter::new(query)?;
        let replicas = self.replication.lock().status(Now::real());
        let state = self.state.read();
        let status = status::Status {
            sites: sites(&state, &filter),
            registrations: registrations(&state, &filter, Now::real()),
            refusals: refusals(&state, &filter),
            replicas,
        };
        drop(state);
        to_json(&status)
    }

    fn drops(&self) -> DropCounts {
        let mut all = self.replication.lock().drops().clone();
        for worker in &self.service.workers {
            worker.with(|worker, _, _| worker.add_drops(&mut all));
        }
        all
    }

    fn named_problems(&self) -> Vec<Problem> {
        let replicas = self.replication.lock().problems(Now::real());
        let state = self.state.read();
        let store = state.journal().problem().map(|message| {
            let cure = "check the disk and the store's folder; it is tried again every 5 s";
            Problem::new("store-failed", message, cure)
        });
        let own = store.into_iter().chain(state.recovery().problem()).chain(replicas);
        own.chain(self.service.problems()).collect()
    }
}

/// A query for `/status`, with its EID parsed.
struct Filter<'a> {
    query: &'a Query,
    eid: Option<Prefix>,
}

impl<'a> Filter<'a> {
    fn new(query: &'a Query) -> Result<Self, String> {
        let eid = query.eid.as_deref().map(str::parse).transpose();
        Ok(Self { query, eid: eid.map_err(|error| format!("eid: {error}"))? })
    }

    fn has_site(&self, name: Option<&str>) -> bool {
        self.query.site.is_none() || self.query.site.as_deref() == name
    }

    fn has_peer(&self, address: IpAddr) -> bool {
        self.query.peer.is_none_or(|peer| peer == address)
    }

    /// Whether one of `prefixes` overlaps the EID that is asked for, if one is.
    fn has_any_of(&self, prefixes: impl IntoIterator<Item = Prefix>) -> bool {
        let Some(eid) = self.eid else { return true };
        prefixes.into_iter().any(|prefix| prefix.contains(eid) || eid.contains(prefix))
    }
}

fn sites(state: &State, filter: &Filter<'_>) -> Page<status::Site> {
    let wanted = state.sites().iter().filter(|(_, site)| {
        filter.has_site(Some(site.name())) && filter.has_any_of(site.prefixes().iter().copied())
    });
    filter.query.page(wanted, |(id, site)| status::Site {
        name: site.name().into(),
        prefixes: site.prefixes().iter().take(MAX_PREFIXES).copied().collect(),
        prefix_count: site.prefixes().len(),
        more_specifics: site.allows_more_specifics(),
        registered: state.registry().usage(id).registered,
        last_refusal: state.refusals().last_of_site(site.name()).map(show_refusal),
    })
}

fn registrations(state: &State, filter: &Filter<'_>, now: Now) -> Page<status::Registration> {
    let entries = state.registry().entries();
    let entries: Box<dyn Iterator<Item = _>> = match filter.eid {
        Some(eid) => {
            let around = entries.covering(eid).filter(move |&(prefix, _)| prefix != eid);
            Box::new(around.chain(entries.within(eid, u8::MAX)))
        }
        None => Box::new(entries.iter()),
    };
    let prefixes =
        entries.map(|(prefix, entry)| (Eid::from(prefix), entry.site(), entry.registrations()));
    let groups = (state.groups().iter())
        .filter(|(group, _)| filter.has_any_of([group.group()]))
        .map(|(group, members)| (Eid::Group(group), members.site, &members.registrations));

    let wanted = prefixes
        .chain(groups)
        .map(|(eid, site, registrations)| (eid, state.sites()[site].name(), registrations))
        .filter(|&(_, site, _)| filter.has_site(Some(site)))
        .flat_map(|(eid, site, all)| all.iter().map(move |registration| (eid, site, registration)))
        .filter(|(.., registration)| {
            // An operator may know a router by a locator that it does not register from.
            filter.has_peer(registration.router().address)
                || registration.locators().ips().any(|locator| filter.has_peer(locator))
        });
    filter
        .query
        .page(wanted, |(eid, site, registration)| show_registration(eid, site, registration, now))
}

fn show_registration(
    eid: Eid<'_>,
    site: &str,
    registration: &Registration,
    now: Now,
) -> status::Registration {
    let is_copied = matches!(registration.origin(), Origin::Replica(_));
    let seconds_left = match is_copied {
        // Only the replica sees the refreshes.
        true => LIFETIME_SECONDS.into(),
        false => u64::from(registration.expires()).saturating_sub(now.steady.as_secs()),
    };
    let locators = registration.locators().iter();
    status::Registration {
        prefix: eid.to_string(),
        site: site.into(),
        from: registration.router().address,
        registered: registration.registered().into(),
        expires: u64::from(now.unix()) + seconds_left,
        locators: locators.map(|locator| locator.address.to_string()).collect(),
        proxy_reply: registration.flags().contains(Flags::PROXY_REPLY),
        superseded: !registration.is_active(),
        copied: is_copied,
        imported: registration.origin() == Origin::Imported,
    }
}

fn refusals(state: &State, filter: &Filter<'_>) -> Page<status::Refusal> {
    let wanted = state.refusals().recent().filter(|refusal| {
        filter.has_site(refusal.site.as_deref())
            && filter.has_peer(refusal.from)
            && filter.has_any_of(refusal.eid.as_deref().and_then(network_of))
    });
    filter.query.page(wanted, show_refusal)
}

/// The network of a refused EID, which may have host bits.
fn network_of(eid: &str) -> Option<Prefix> {
    let (address, length) = eid.split_once('/')?;
    Some(address.parse::<Prefix>().ok()?.truncate(length.parse().ok()?))
}

fn show_refusal(refusal: &Refusal) -> status::Refusal {
    status::Refusal {
        time: refusal.time.into(),
        from: refusal.from,
        prefix: refusal.eid.clone(),
        site: refusal.site.as_deref().map(String::from),
        reason: refusal.reason.name().into(),
        message: refusal.reason.to_string(),
    }
}
