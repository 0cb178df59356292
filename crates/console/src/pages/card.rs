//! One node in SVG: its name, health, replicas, rates and key state.

use lisp_tree_daemon::admin::Role;
use lisp_tree_inspect::time::moment;
use maud::{Markup, html};

use super::parts::{class, count, label, rate, role};
use crate::link::Link;
use crate::monitor::{Health, Snapshot};
use crate::tree::NodeId;

pub(super) const WIDTH: usize = 248;
pub(super) const HEIGHT: usize = 88;
const MARGIN: usize = 14;
/// What fits beside the health. SVG neither wraps nor cuts text.
const NAME_CHARACTERS: usize = 14;
const LINE_CHARACTERS: usize = 38;

/// What a box of the drawing says.
pub(super) struct Card {
    link: Link,
    health: Health,
    name: String,
    lines: Vec<String>,
    /// It stands for several nodes.
    is_fold: bool,
}

impl Card {
    pub(super) fn of_node(snapshot: &Snapshot, id: NodeId) -> Self {
        let name = &snapshot.tree.node(id).name;
        Self {
            link: Link::node(name),
            health: snapshot.health(id),
            name: name.clone(),
            lines: vec![replicas(snapshot, id), rates(snapshot, id), key_state(snapshot, id)],
            is_fold: false,
        }
    }

    /// A card for the children of `parent` that are not drawn.
    pub(super) fn of_fold(snapshot: &Snapshot, parent: NodeId, folded: &[NodeId]) -> Self {
        let healths = folded.iter().map(|&id| snapshot.subtree_health(id));
        let in_trouble = healths.clone().filter(|&health| health >= Health::Troubled).count();
        let parent = &snapshot.tree.node(parent).name;
        let mut lines = vec![format!("below {parent}")];
        if in_trouble > 0 {
            lines.push(format!("{in_trouble} with trouble at or below them"));
        }
        Self {
            link: Link::node(parent),
            health: healths.max().unwrap_or(Health::Healthy).min(Health::Troubled),
            name: format!("{} more", folded.len()),
            lines,
            is_fold: true,
        }
    }

    /// The card inside a drawing, with its top left corner at `x`, `y`.
    pub(super) fn at(&self, x: usize, y: usize) -> Markup {
        let whole = format!("{}: {}; {}", self.name, label(self.health), self.lines.join("; "));
        html! {
            a.card.(class(self.health)).fold[self.is_fold] href=(self.link) aria-label=(whole) {
                title { (whole) }
                g transform={ "translate(" (x) " " (y) ")" } {
                    rect x="1" y="1" width=(WIDTH - 2) height=(HEIGHT - 2) rx="8" {}
                    text.name x=(MARGIN) y="24" { (cut(&self.name, NAME_CHARACTERS)) }
                    text.health x=(WIDTH - 10) y="23" text-anchor="end" { (label(self.health)) }
                    @for (index, line) in self.lines.iter().enumerate() {
                        text x=(MARGIN) y=(43 + 16 * index) { (cut(line, LINE_CHARACTERS)) }
                    }
                }
            }
        }
    }
}

/// The cards of `ids`, side by side as far as the screen allows.
pub(super) fn grid(snapshot: &Snapshot, ids: &[NodeId]) -> Markup {
    html! {
        div.grid {
            @for &id in ids {
                svg width=(WIDTH) height=(HEIGHT) { (Card::of_node(snapshot, id).at(0, 0)) }
            }
        }
    }
}

/// Cuts the middle out of a long text, since generated names differ at their end.
fn cut(text: &str, most: usize) -> String {
    let characters: Vec<char> = text.chars().collect();
    if characters.len() <= most {
        return text.into();
    }
    let start = &characters[..(most - 1) / 2];
    let end = &characters[characters.len() - most / 2..];
    start.iter().chain(&['…']).chain(end).collect()
}

fn replicas(snapshot: &Snapshot, id: NodeId) -> String {
    let node = snapshot.tree.node(id);
    let answering = snapshot.replicas(id).filter(|(_, reading)| reading.answer().is_some()).count();
    let own = count(node.addresses.len(), "replica");
    match node.stock_replicas.len() {
        0 => format!("{} · {answering}/{own}", role(node)),
        stock => format!("{} · {answering}/{own} + {stock} stock", role(node)),
    }
}

fn rates(snapshot: &Snapshot, id: NodeId) -> String {
    let Some(answer) = snapshot.first_answer(id) else { return "no rates".into() };
    let Some(rates) = snapshot.rates(id) else { return "measuring rates".into() };
    let queries = rate(rates.dns_queries);
    match snapshot.tree.node(id).role {
        Role::MapServer => {
            format!("{queries} queries/s · {} registered", answer.metrics.registrations)
        }
        Role::MapResolver => {
            format!("{} requests/s · {} dropped/s", rate(rates.map_requests), rate(rates.drops))
        }
        _ => format!("{queries} queries/s · {} dropped/s", rate(rates.drops)),
    }
}

pub(super) fn key_state(snapshot: &Snapshot, id: NodeId) -> String {
    let node = snapshot.tree.node(id);
    let answer = snapshot.first_answer(id);
    let keys = answer.map_or(&[][..], |answer| &answer.status.keys().items);
    let first_expiry = answer.and_then(|answer| answer.metrics.first_expiry);
    let noun = if node.is_server() { "key" } else { "anchor" };
    match (keys, first_expiry) {
        ([key], _) => format!("{noun} {} {}", key.tag, key.state),
        ([_, ..], _) => {
            let states: Vec<_> = keys.iter().map(|key| key.state.as_str()).collect();
            format!("{noun}s rolling: {}", states.join(", "))
        }
        ([], Some(expiry)) if expiry > snapshot.now => {
            format!("signed, expires {}", moment(expiry, snapshot.now))
        }
        ([], Some(expiry)) => format!("signature expired {}", moment(expiry, snapshot.now)),
        ([], None) if answer.is_none() => "keys unknown".into(),
        ([], None) if node.is_server() => if node.has_keys { "signed" } else { "unsigned" }.into(),
        ([], None) => if node.has_keys { "validates" } else { "does not validate" }.into(),
    }
}

#[cfg(test)]
mod tests {
    use super::cut;

    #[test]
    fn a_long_name_keeps_both_ends() {
        assert_eq!(cut("map-server-ripé-0042", 9), "map-…0042");
        assert_eq!(cut("ripé", 4), "ripé");
    }
}
