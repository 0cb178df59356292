//! What the node does for `diff` and `apply`.

use std::time::Instant;

use eid_tree::PrefixMap;
use lisp_tree_node::Now;
use lisp_tree_rollover::{KeyRing, State as Rollover, TrustAnchors};
use lisp_wire::Prefix;

use super::board::Topic;
use super::context::Context;
use super::node::{Extras, Node};
use super::rejection::Rejection;
use super::server::Import;
use super::state::State;
use super::{replicas, sites};
use crate::api::{Action, Change, Export, Lifecycle, Order, Report};
use crate::learnt_ds::LearntDs;
use crate::site_book::SiteBook;

/// How long a registration that has moved waits for its router: a week.
const MOVE_SECONDS: u32 = 7 * 86_400;
/// A new replica needs the others' registrations only until they share them by themselves.
const COPY_SECONDS: u32 = 180;

pub(super) async fn report(context: &Context) -> Report {
    report_of(context, &*context.node.lock().await)
}

fn report_of(context: &Context, node: &Node) -> Report {
    let state = node.state();
    let is_rolling = |ring: &KeyRing| {
        ring.state() != Rollover::Steady || ring.is_outdated(&state.spec.schedule())
    };
    let space = state.spec.space();
    let api_prefixes = state.sites.sites().flat_map(|site| site.prefixes.iter().copied());
    Report {
        process: context.process,
        lifecycle: state.lifecycle,
        spec: state.spec.clone(),
        keys: state.keys(),
        is_rolling: state.ring.as_ref().is_some_and(is_rolling),
        learnt_ds: state.learnt_ds.clone(),
        trust_anchors: state.trust_anchors.trusted().cloned().collect(),
        api_prefixes: api_prefixes.filter(|&prefix| space.holds(prefix)).collect(),
        awaited: node.look_at_imports(),
    }
}

/// An order as the audit log has it.
pub(super) fn describe(Order { holder, action, .. }: &Order) -> String {
    match action {
        Action::MakeKeys => format!("make keys, for {holder}"),
        Action::FetchKeys => format!("fetch keys, for {holder}"),
        Action::Retire => format!("retire, for {holder}"),
        Action::Configure(change) => format!(
            "configure as {:.12} with {} prefixes, {} sites, DS records for {} cuts and {} imported registrations, for {holder}",
            change.spec.digest(),
            change.spec.prefixes.len(),
            change.spec.sites.len(),
            change.ds.len(),
            change.import.registrations.len(),
        ),
    }
}

pub(super) async fn carry_out(context: &Context, order: Order) -> Result<Report, Rejection> {
    let mut node = context.node.lock().await;
    context.lock.lock().acquire(&order.holder, Instant::now()).map_err(Rejection::conflict)?;
    let mut next = State::clone(&node.state());
    if next.spec.digest() != order.planned_from {
        return Err(Rejection::conflict("the node has changed since this run began; run it again"));
    }
    match order.action {
        Action::MakeKeys => {
            next.ring.get_or_insert_with(|| {
                KeyRing::generate(&next.spec.schedule(), Now::real().unix())
            });
            node.commit(next).await?;
        }
        Action::FetchKeys => {
            next.ring =
                Some(replicas::fetch_ring(context, &next).await.map_err(Rejection::conflict)?);
            node.commit(next).await?;
        }
        Action::Configure(change) => configure(context, &mut node, next, *change).await?,
        Action::Retire => {
            next.lifecycle = Lifecycle::Retired;
            next.ring = None;
            next.learnt_ds = LearntDs::default();
            next.sites = SiteBook::default();
            next.spec.sites.clear();
            next.spec.site_clients.clear();
            node.commit(next).await?;
        }
    }
    context.wake();
    Ok(report_of(context, &node))
}

async fn configure(
    context: &Context,
    node: &mut Node,
    mut next: State,
    change: Change,
) -> Result<(), Rejection> {
    if !change.spec.is_same_node(&next.spec) {
        let message = format!("this node is the {} {:?}", next.spec.role, next.spec.name);
        return Err(Rejection::conflict(message));
    }
    next.sites.release(&next.spec, &change.spec);
    for site in change.import.sites {
        next.sites.take_over(site, sites::stamp());
    }
    next.spec = change.spec;
    let has_new_ds = !change.ds.is_empty();
    next.learnt_ds.extend(change.ds);
    next.learnt_ds.prune(&next.spec);
    let has_new_anchors = change.trust_anchors.is_some();
    if let Some(anchors) = change.trust_anchors {
        next.trust_anchors = TrustAnchors::new(anchors, Now::real().unix());
    }
    next.lifecycle = match next.lifecycle {
        _ if change.is_final => Lifecycle::Applied,
        Lifecycle::Retired => Lifecycle::New,
        unchanged => unchanged,
    };
    next.has_had_move |= change.is_move;
    let seconds = if change.is_move { MOVE_SECONDS } else { COPY_SECONDS };
    let import = Import { registrations: &change.import.registrations, seconds };
    node.commit_with(next, Extras { import, may_restart: change.may_restart }).await?;
    if has_new_ds {
        context.board.report(Topic::ChildKeys, None);
    }
    if has_new_anchors {
        context.board.report(Topic::RootKeys, None);
    }
    Ok(())
}

/// The registrations inside `prefixes`, and those of `prefixes` that are of sites from the API.
pub(super) async fn export(context: &Context, prefixes: Vec<Prefix>) -> Export {
    let node = context.node.lock().await;
    let mut wanted = PrefixMap::default();
    for &prefix in &prefixes {
        wanted.insert(prefix, ());
    }
    let mut sites: Vec<_> = node.state().sites.sites().cloned().collect();
    sites.retain_mut(|site| {
        site.prefixes.retain(|&prefix| wanted.get(prefix).is_some());
        !site.prefixes.is_empty()
    });
    let registrations = node.map_server().map(|server| server.export(&prefixes));
    Export { registrations: registrations.unwrap_or_default(), sites }
}
