//! The page of a search.

use maud::{Markup, html};

use super::card::grid;
use super::frame::{Kind, frame};
use super::hops;
use super::parts::{capitalised, count, node_link, search_link, some_of, with_code};
use super::tables::{self, Lists};
use crate::monitor::Snapshot;
use crate::search::{EidFindings, Findings, Reports};

/// A large site can have prefixes at hundreds of Map-Servers. The others get only their verdict.
const REPORTS_WITH_TABLES: usize = 3;

pub(crate) fn findings(snapshot: &Snapshot, text: &str, findings: &Findings) -> Markup {
    let has_items = |reports: &&Reports| !reports.items.is_empty();
    let known_router = findings.router.as_ref().filter(has_items);
    let content = html! {
        h1 { (text) }
        @if let Some(id) = findings.node {
            h2 { "A node of the tree" }
            (grid(snapshot, &[id]))
        }
        @if let Some(router) = known_router {
            h2 { "As a router's address" }
            (reports(snapshot, router, Lists { sites: false, drops: true }))
        }
        @if let Some(eid) = &findings.eid { (about_eid(snapshot, eid)) }
        @if let (Some(router), None) = (&findings.router, known_router) {
            h2 { "As a router's address" }
            p {
                "No Map-Server has heard from " (text) ". If it is a router, check its Map-Server's "
                "address, its source address, and that no firewall drops UDP port 4342."
            }
            (unasked(snapshot, router))
        }
        @if let Some(named) = &findings.named {
            @if has_items(&named) {
                h2 { "The site and its routers" }
                (reports(snapshot, named, Lists { sites: true, drops: false }))
            } @else if findings.node.is_none() {
                p {
                    "No site, router or node has this name. Nor is it an EID, such as "
                    code { "192.0.2.1" } ", " code { "2001:db8::/32" } " or " code { "[7]10.1.0.1" } "."
                }
                (unasked(snapshot, named))
            }
        }
        @if !findings.similar_names.is_empty() {
            h2 { "Similar names" }
            ul.names { @for name in &findings.similar_names { li { (search_link(name)) } } }
        }
    };
    frame(text, Kind::Search(text), content)
}

fn about_eid(snapshot: &Snapshot, findings: &EidFindings) -> Markup {
    html! {
        h2 { "As an EID" }
        @if findings.reports.items.is_empty() {
            p {
                "No Map-Server of this folder holds " (format!("{:#}", findings.eid)) "."
                @if let Some(&last) = findings.path.last() {
                    " It lies in a zone of " (node_link(snapshot, last)) "."
                }
            }
        }
        (reports(snapshot, &findings.reports, Lists { sites: true, drops: false }))
        @for lookup in &findings.lookups { (hops::lookup(snapshot, lookup, &findings.path)) }
    }
}

fn reports(snapshot: &Snapshot, reports: &Reports, wanted: Lists) -> Markup {
    html! {
        @for (index, report) in reports.items.iter().enumerate() {
            @let map_server = node_link(snapshot, report.map_server);
            @match &report.status {
                Ok(status) => {
                    @for sentence in status.diagnosis() { p.verdict { (map_server) ": " (sentence) "." } }
                    @if index < REPORTS_WITH_TABLES {
                        (tables::lists(status, wanted, snapshot.now))
                        @if tables::has_more(status, wanted) {
                            p { "There is more. Search for one prefix, or page through " (map_server) "." }
                        }
                    }
                }
                Err(failure) => p.notice {
                    (map_server) " should know, and cannot be asked: " (failure) ". "
                    (with_code(&capitalised(failure.cure()))) "."
                },
            }
        }
        @if !reports.items.is_empty() { (unasked(snapshot, reports)) }
    }
}

fn unasked(snapshot: &Snapshot, reports: &Reports) -> Markup {
    let unasked = &reports.unasked;
    html! {
        @if !unasked.is_empty() {
            p.notice {
                (count(unasked.len(), "Map-Server")) " could not be asked, and may know more: "
                (some_of(unasked, unasked.len(), |&id| node_link(snapshot, id))) "."
            }
        }
    }
}
