//! The home page: problems first, then the tree and its resolvers.

use std::cmp::Reverse;

use lisp_tree_daemon::admin::Role;
use lisp_tree_inspect::status::RoleStatus;
use map_server::status::Refusal;
use maud::{Markup, html};

use super::card::grid;
use super::drawing::drawing;
use super::frame::{Kind, frame};
use super::parts::count;
use super::{problems, tables};
use crate::monitor::{Health, Snapshot};

const PROBLEMS_PER_CURE: usize = 5;
const MAX_REFUSALS: usize = 5;
/// Routers register every minute, so an older refusal has most likely been cured.
const REFUSAL_SECONDS: u64 = 300;

pub(crate) fn home(snapshot: &Snapshot) -> Markup {
    let troubles = snapshot.troubles();
    let refusals = recent_refusals(snapshot);
    let resolvers: Vec<_> = snapshot.tree.with_role(Role::MapResolver).collect();
    let mut ids = 0..snapshot.tree.nodes().len();
    let heading = match troubles.len() {
        0 if ids.any(|id| snapshot.health(id) == Health::Unknown) => "Asking the nodes".into(),
        0 => "Every node is healthy".into(),
        problems => count(problems, "problem"),
    };
    let content = html! {
        h1 { (heading) }
        p.summary { (summary(snapshot)) }
        @if snapshot.is_outdated {
            p.notice {
                "The tree's folder has changed and cannot be read, so these are the nodes that it "
                "had before. The console's log names the mistake."
            }
        }
        @if !troubles.is_empty() {
            h2.unseen { "Problems" }
            (problems::list(snapshot, &troubles, PROBLEMS_PER_CURE))
        }
        @if !refusals.is_empty() {
            h2 { "Registrations refused lately" }
            (tables::refusals(&refusals, snapshot.now))
        }
        h2 { "Servers" }
        (drawing(snapshot, &snapshot.tree.tops()))
        @if !resolvers.is_empty() {
            h2 { "Map-Resolvers" }
            (grid(snapshot, &resolvers))
        }
    };
    frame(&heading, Kind::Live, content)
}

fn summary(snapshot: &Snapshot) -> String {
    let nodes = snapshot.tree.nodes();
    let replicas: usize = nodes.iter().map(|node| node.addresses.len()).sum();
    let readings = (0..nodes.len()).flat_map(|id| snapshot.replicas(id));
    let answering = readings.filter(|(_, reading)| reading.answer().is_some()).count();
    let answers = (0..nodes.len()).filter_map(|id| snapshot.first_answer(id));
    let registered =
        answers.fold(0, |sum: u64, answer| sum.saturating_add(answer.metrics.registrations));
    format!(
        "{} · {answering} of {} answering · {registered} registered {}",
        count(nodes.len(), "node"),
        count(replicas, "replica"),
        if registered == 1 { "prefix" } else { "prefixes" },
    )
}

/// The latest refusal of each router, newest first.
fn recent_refusals(snapshot: &Snapshot) -> Vec<Refusal> {
    let mut refusals = Vec::new();
    for id in snapshot.tree.with_role(Role::MapServer) {
        for (_, answer) in snapshot.processes(id) {
            if let RoleStatus::MapServer(status) = answer.status.role() {
                refusals.extend(&status.refusals.items);
            }
        }
    }
    refusals.retain(|refusal| snapshot.now.saturating_sub(refusal.time) < REFUSAL_SECONDS);
    refusals.sort_by_key(|refusal| (refusal.from, Reverse(refusal.time)));
    refusals.dedup_by_key(|refusal| refusal.from);
    refusals.sort_by_key(|refusal| Reverse(refusal.time));
    refusals.into_iter().take(MAX_REFUSALS).cloned().collect()
}
