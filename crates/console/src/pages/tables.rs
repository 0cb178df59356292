//! The lists of a node's status, as tables.

use lisp_tree_daemon::admin::DroppedMessage;
use lisp_tree_inspect::status::{RoleStatus, SigningKey, Status};
use lisp_tree_inspect::time::{moment, span};
use map_resolver::status::CachedReferral;
use map_server::status::{Refusal, Registration, Site};
use maud::{Markup, html};

use super::parts::{search_link, some_of};

/// One row for each of `items`. On a narrow screen, each cell shows its own heading.
pub(super) fn table<T, const N: usize>(
    headings: [&str; N],
    items: &[T],
    row: impl Fn(&T) -> [Markup; N],
) -> Markup {
    html! {
        table {
            thead { tr { @for heading in headings { th scope="col" { (heading) } } } }
            tbody {
                @for item in items {
                    tr {
                        @for (heading, cell) in headings.iter().zip(row(item)) {
                            td data-heading=(heading) { div { (cell) } }
                        }
                    }
                }
            }
        }
    }
}

pub(super) fn text(value: impl std::fmt::Display) -> Markup {
    html! { (value) }
}

/// `content` under a heading, unless there are no `items`.
fn titled<T>(title: &str, items: &[T], content: impl Fn(&[T]) -> Markup) -> Markup {
    html! { @if !items.is_empty() { h3 { (title) } (content(items)) } }
}

/// Which of a status's lists to show.
#[derive(Clone, Copy)]
pub(super) struct Lists {
    /// A search for a router does not narrow the sites.
    pub(super) sites: bool,
    /// Only a search for a router narrows the dropped messages.
    pub(super) drops: bool,
}

pub(super) fn lists(status: &Status, wanted: Lists, now: u64) -> Markup {
    html! {
        @match status.role() {
            RoleStatus::LtsServer(lts) => (titled("Zones", &lts.zones.items, |items| zones(items, now))),
            RoleStatus::MapServer(map_server) => {
                @if wanted.sites { (titled("Sites", &map_server.sites.items, |items| sites(items, now))) }
                (titled("Registrations", &map_server.registrations.items, |items| registrations(items, now)))
                (titled("Refusals", &map_server.refusals.items, |items| refusals(items, now)))
            }
            RoleStatus::MapResolver(resolver) => (titled("Cached referrals", &resolver.referrals.items, referrals)),
        }
        @if wanted.drops {
            (titled("Last dropped messages", &status.node().last_drops.items, |items| drops(items, now)))
        }
    }
}

/// Whether one of the `wanted` lists goes on.
pub(super) fn has_more(status: &Status, wanted: Lists) -> bool {
    let of_role = match status.role() {
        RoleStatus::LtsServer(lts) => lts.zones.more,
        RoleStatus::MapServer(map_server) => {
            (wanted.sites && map_server.sites.more)
                || map_server.registrations.more
                || map_server.refusals.more
        }
        RoleStatus::MapResolver(resolver) => resolver.referrals.more,
    };
    of_role || (wanted.drops && status.node().last_drops.more)
}

fn zones(items: &[lts_server::status::Zone], now: u64) -> Markup {
    table(["Zone", "Serial", "First signature expires", "Last error"], items, |zone| {
        [
            text(&zone.apex),
            text(zone.serial.map_or("not in service".into(), |serial| serial.to_string())),
            text(zone.expires.map_or("unsigned".into(), |time| moment(time.into(), now))),
            text(zone.last_error.as_deref().unwrap_or_default()),
        ]
    })
}

fn sites(items: &[Site], now: u64) -> Markup {
    table(["Site", "Prefixes", "Registered", "Last refusal"], items, |site| {
        let refusal = site.last_refusal.as_ref();
        [
            search_link(&site.name),
            some_of(&site.prefixes, site.prefix_count, |prefix| search_link(prefix)),
            text(site.registered),
            html! { @if let Some(refusal) = refusal { (refusal.message) ", " (moment(refusal.time, now)) } },
        ]
    })
}

fn registrations(items: &[Registration], now: u64) -> Markup {
    let headings = ["Prefix", "Site", "Router", "Locators", "Registered", "Expires", "Notes"];
    table(headings, items, |registration| {
        let notes = [
            registration.proxy_reply.then_some("proxy reply"),
            registration.superseded.then_some("a later registration is in use"),
            registration.copied.then_some("copied from a replica"),
            registration.imported.then_some("handed over, and not yet registered here"),
        ];
        [
            search_link(&registration.prefix),
            search_link(&registration.site),
            search_link(registration.from),
            text(registration.locators.join(", ")),
            text(moment(registration.registered, now)),
            text(moment(registration.expires, now)),
            text(notes.into_iter().flatten().collect::<Vec<_>>().join("; ")),
        ]
    })
}

pub(super) fn refusals(items: &[Refusal], now: u64) -> Markup {
    table(["When", "Router", "Prefix", "Site", "Reason"], items, |refusal| {
        [
            text(moment(refusal.time, now)),
            search_link(refusal.from),
            text(refusal.prefix.as_deref().unwrap_or_default()),
            refusal.site.as_ref().map(search_link).unwrap_or_default(),
            text(&refusal.message),
        ]
    })
}

fn referrals(items: &[CachedReferral]) -> Markup {
    table(["Zone", "Servers", "Expires in"], items, |referral| {
        [
            text(&referral.zone),
            some_of(&referral.servers, referral.servers.len(), |server| search_link(server)),
            text(if referral.stale { "stale".into() } else { span(referral.expires_in) }),
        ]
    })
}

fn drops(items: &[DroppedMessage], now: u64) -> Markup {
    table(["When", "Peer", "Reason"], items, |dropped| {
        [
            text(dropped.time.map(|time| moment(time, now)).unwrap_or_default()),
            search_link(dropped.peer),
            text(&dropped.message),
        ]
    })
}

pub(super) fn keys(items: &[SigningKey], now: u64) -> Markup {
    table(["Tag", "Algorithm", "State", "Since", "Next"], items, |key| {
        [
            text(key.tag),
            text(key.algorithm),
            text(&key.state),
            text(moment(key.since, now)),
            text(&key.next),
        ]
    })
}
