//! The page of one node.

use std::net::IpAddr;

use lisp_tree_daemon::admin::Query;
use lisp_tree_inspect::time::span;
use maud::{Markup, html};

use super::card::{grid, key_state};
use super::frame::{Kind, frame};
use super::parts::{badge, count, node_link, page_of, pager, rate, role, search_link, some_of};
use super::problems;
use super::tables::{self, Lists, table, text};
use crate::link::{Link, NodeLink};
use crate::monitor::{Health, Rates, Reading, Snapshot};
use crate::tree::NodeId;

const CHILDREN_PER_PAGE: usize = 48;
const ROWS_PER_PAGE: usize = 25;
const PROBLEMS_PER_CURE: usize = 20;

pub(crate) async fn node(snapshot: &Snapshot, id: NodeId, link: &NodeLink) -> Markup {
    let node = snapshot.tree.node(id);
    let lists = lists(snapshot, id, link).await;
    let mut ancestors: Vec<_> = snapshot.tree.ancestors(id).collect();
    ancestors.reverse();
    let zones: Vec<_> = node.zones().collect();
    let keys = snapshot.first_answer(id).map_or(&[][..], |answer| &answer.status.keys().items);
    let content = html! {
        nav.ancestors aria-label="The servers above" {
            a href=(Link::Home) { "Tree" }
            @for id in ancestors { " › " (node_link(snapshot, id)) }
        }
        h1 { (node.name) " " (badge(snapshot.health(id))) }
        p.summary {
            (role(node)) " · " (key_state(snapshot, id))
            @if !zones.is_empty() {
                " · holds " (some_of(&zones, zones.len(), |zone| search_link(zone)))
            }
        }
        h2.unseen { "Problems" }
        (problems::list(snapshot, &snapshot.troubles_of(id), PROBLEMS_PER_CURE))
        h2 { "Replicas" }
        (replicas(snapshot, id))
        @if !keys.is_empty() {
            h2 { @if node.is_server() { "Keys" } @else { "Trust anchors" } }
            (tables::keys(keys, snapshot.now))
        }
        (children(snapshot, id, link))
        (lists)
    };
    frame(&node.name, Kind::Live, content)
}

fn replicas(snapshot: &Snapshot, id: NodeId) -> Markup {
    let replicas: Vec<_> = snapshot.replicas(id).collect();
    let stock = &snapshot.tree.node(id).stock_replicas;
    let headings = [
        "Address",
        "Health",
        "Version",
        "Up for",
        "DNS queries/s",
        "Map-Requests/s",
        "Registrations/s",
        "Dropped/s",
    ];
    html! {
        (table(headings, &replicas, |&(address, reading)| replica(address, reading)))
        @if !stock.is_empty() {
            p {
                "A stock DNS server has no status to read. " code { "lisp-tree check --live" }
                " checks " (some_of(stock, stock.len(), |address| text(address))) "."
            }
        }
    }
}

fn replica(address: IpAddr, reading: &Reading) -> [Markup; 8] {
    let status = reading.answer().map(|answer| answer.status.node());
    let rates = reading.answer().and_then(|answer| answer.rates);
    let rate = |pick: fn(Rates) -> f64| text(rates.map(pick).map(rate).unwrap_or_default());
    [
        text(address),
        badge(Health::of(reading)),
        text(status.map_or("", |status| &status.version)),
        text(status.map(|status| span(status.uptime_seconds)).unwrap_or_default()),
        rate(|rates| rates.dns_queries),
        rate(|rates| rates.map_requests),
        rate(|rates| rates.registration_events),
        rate(|rates| rates.drops),
    ]
}

fn children(snapshot: &Snapshot, id: NodeId, link: &NodeLink) -> Markup {
    let children = snapshot.worst_first(snapshot.tree.children(id));
    let (shown, has_more) = page_of(&children, link.page, CHILDREN_PER_PAGE);
    let link_to = |page| Link::Node(NodeLink { page, ..link.clone() });
    html! {
        @if !children.is_empty() {
            h2 { "Delegates to " (count(children.len(), "server")) }
            (grid(snapshot, shown))
            (pager("servers", link.page, has_more, link_to))
        }
    }
}

/// The node's own lists. They are asked for now, since a poll has only their first items.
async fn lists(snapshot: &Snapshot, id: NodeId, link: &NodeLink) -> Markup {
    let mut query = Query::default();
    query.limit = ROWS_PER_PAGE;
    query.offset = (link.rows - 1) * ROWS_PER_PAGE;
    let wanted = Lists { sites: true, drops: true };
    let link_to = |rows| Link::Node(NodeLink { rows, ..link.clone() });
    let status = snapshot.ask(id, &query).await;
    html! {
        h2 { "Status" }
        @match &status {
            Ok(status) => {
                (tables::lists(status, wanted, snapshot.now))
                (pager("the status", link.rows, tables::has_more(status, wanted), link_to))
            }
            Err(failure) => p { "No replica gives its status: " (failure) },
        }
    }
}
