//! Small pieces that several pages use.

use std::fmt::Display;

use lisp_tree_daemon::admin::Role;
use maud::{Markup, html};

use crate::link::Link;
use crate::monitor::{Health, Snapshot};
use crate::tree::{Node, NodeId};

/// The most entries of a list that one cell or sentence shows.
const LISTED: usize = 8;

/// The CSS class of a health.
pub(super) fn class(health: Health) -> &'static str {
    match health {
        Health::Healthy => "healthy",
        Health::Unknown => "unknown",
        Health::Troubled => "troubled",
        Health::Unreachable => "unreachable",
    }
}

/// A health in words, with a mark, so that it does not rest on colour alone.
pub(super) fn label(health: Health) -> &'static str {
    match health {
        Health::Healthy => "✓ healthy",
        Health::Unknown => "? unknown",
        Health::Troubled => "! problem",
        Health::Unreachable => "✕ unreachable",
    }
}

pub(super) fn badge(health: Health) -> Markup {
    html! { span.badge.(class(health)) { (label(health)) } }
}

pub(super) fn role(node: &Node) -> String {
    match node.role {
        Role::MapResolver => format!("{} resolver", node.mode),
        Role::MapServer => "Map-Server".into(),
        _ if node.is_root() => "root".into(),
        _ => "tree server".into(),
    }
}

pub(super) fn node_link(snapshot: &Snapshot, id: NodeId) -> Markup {
    let name = &snapshot.tree.node(id).name;
    html! { a href=(Link::node(name)) { (name) } }
}

pub(super) fn search_link(text: impl Display) -> Markup {
    html! { a href=(Link::search(&text)) { (text) } }
}

/// The first of `items`, each as `show` gives it, and how many of the `total` are left out.
pub(super) fn some_of<T>(items: &[T], total: usize, show: impl Fn(&T) -> Markup) -> Markup {
    let shown = &items[..items.len().min(LISTED)];
    html! {
        @for (index, item) in shown.iter().enumerate() {
            @if index > 0 { ", " }
            (show(item))
        }
        @if total > shown.len() { " and " (total - shown.len()) " more" }
    }
}

/// `number` with `noun`, which takes an s in the plural.
pub(super) fn count(number: usize, noun: &str) -> String {
    format!("{number} {noun}{}", if number == 1 { "" } else { "s" })
}

/// A rate, in few characters.
pub(super) fn rate(per_second: f64) -> String {
    match per_second {
        0.0 => "0".into(),
        ..10.0 => format!("{per_second:.1}"),
        ..10_000.0 => format!("{per_second:.0}"),
        _ => format!("{:.0}k", per_second / 1000.0),
    }
}

/// `text` as the start of a sentence.
pub(super) fn capitalised(text: &str) -> String {
    let mut characters = text.chars();
    characters.next().into_iter().flat_map(char::to_uppercase).chain(characters).collect()
}

/// A sentence of ours, in which backquotes mark commands and config keys.
pub(super) fn with_code(sentence: &str) -> Markup {
    html! {
        @for (index, piece) in sentence.split('`').enumerate() {
            @if index % 2 == 1 { code { (piece) } } @else { (piece) }
        }
    }
}

/// Links to the pages before and after `page`.
pub(super) fn pager(
    what: &str,
    page: usize,
    has_more: bool,
    link: impl Fn(usize) -> Link,
) -> Markup {
    html! {
        @if page > 1 || has_more {
            nav.pager aria-label={ "Pages of " (what) } {
                @if page > 1 { a rel="prev" href=(link(page - 1)) { "Previous" } }
                span { "Page " (page) }
                @if has_more { a rel="next" href=(link(page + 1)) { "Next" } }
            }
        }
    }
}

/// The items of `page`, counted from 1, and whether more follow.
pub(super) fn page_of<T>(items: &[T], page: usize, size: usize) -> (&[T], bool) {
    let rest = items.get((page - 1) * size..).unwrap_or_default();
    (&rest[..rest.len().min(size)], rest.len() > size)
}
