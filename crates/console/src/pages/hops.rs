//! A traced look-up, hop by hop.

use lisp_tree_inspect::trace::{Hop, Trace};
use map_resolver::Mode;
use maud::{Markup, html};

use super::parts::{capitalised, node_link, search_link, with_code};
use super::tables::{table, text};
use crate::monitor::Snapshot;
use crate::search::{Lookup, LookupError, Source};
use crate::tree::NodeId;

/// `path` has the servers that hold the EID, from the top down.
pub(super) fn lookup(snapshot: &Snapshot, lookup: &Lookup, path: &[NodeId]) -> Markup {
    let is_recursive = lookup.mode == Mode::Recursive;
    html! {
        section.lookup id=(lookup.mode) {
            h2 { (capitalised(&lookup.mode.to_string())) " look-up" }
            @match &lookup.trace {
                Ok(trace) => {
                    (outcome(snapshot, trace, lookup.source))
                    @if is_recursive && trace.failed && lookup.source == Source::Console {
                        p.notice {
                            "The root recurses only for the tree's recursive resolvers, so this "
                            "failure may be the console's alone. Run the console on such a "
                            "resolver's host, or make the tree managed."
                        }
                    }
                    @if is_recursive && path.len() > 1 { (handed_down(snapshot, path)) }
                    (hops(snapshot, &trace.hops))
                }
                Err(error @ LookupError::NoRecursiveResolver) => p { (with_code(&error.to_string())) },
                Err(error) => p.notice { (with_code(&error.to_string())) },
            }
        }
    }
}

fn outcome(snapshot: &Snapshot, trace: &Trace, source: Source) -> Markup {
    html! {
        p.outcome.(if trace.failed { "unreachable" } else { "healthy" }) { (trace.outcome) }
        p.summary {
            (milliseconds(trace.elapsed_ms)) " with empty caches, from "
            @match source {
                Source::Resolver { id, .. } => { "the address of " (node_link(snapshot, id)) }
                Source::Console => "the console's host",
            }
            ". Authenticated: " (trace.authenticated) "."
        }
    }
}

/// A resolver cannot see these hops, so they come from the folder and have no times.
fn handed_down(snapshot: &Snapshot, path: &[NodeId]) -> Markup {
    html! {
        p.summary {
            "Within the root's round trip, each server asks its child: "
            @for (index, &id) in path.iter().enumerate() {
                @if index > 0 { " → " }
                (node_link(snapshot, id))
            }
            "."
        }
    }
}

fn hops(snapshot: &Snapshot, hops: &[Hop]) -> Markup {
    table(["At", "Asked", "For", "Answer", "Round trip", "DNSSEC"], hops, |hop| {
        let asked = hop.server.map(|address| match snapshot.tree.at(address) {
            Some(id) => node_link(snapshot, id),
            None => search_link(address),
        });
        let validation = match hop.validated {
            Some(true) => html! { span.badge.healthy { "✓ validated" } },
            Some(false) => html! { span.badge.unknown { "not validated" } },
            None => Markup::default(),
        };
        [
            text(milliseconds(hop.at_ms)),
            asked.unwrap_or_default(),
            text(&hop.question),
            text(&hop.answer),
            text(hop.round_trip_ms.map(milliseconds).unwrap_or_default()),
            validation,
        ]
    })
}

fn milliseconds(time: f64) -> String {
    format!("{time:.2}\u{a0}ms")
}
