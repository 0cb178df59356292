//! Follows the CDS and CDNSKEY records of a server's children.

use std::net::SocketAddr;

use dns_wire::Name;
use dns_wire::dnssec::Ds;
use futures_util::{StreamExt, stream};
use lisp_tree_node::Now;
use lisp_tree_rollover::cds::{self, Refusal, Update};

use super::board::Topic;
use super::context::Context;
use super::state::State;
use crate::dns::{Connection, DnsError};
use crate::learnt_ds::Entry;
use crate::spec::Child;

const CHILDREN_AT_ONCE: usize = 16;

/// What one child asks for.
struct Requests<'a> {
    child: &'a Child,
    /// Each cut, the DS records that it had when it was checked, and their replacement.
    updates: Vec<(Name, Vec<Ds>, Update)>,
    /// The first request that needs a person.
    problem: Option<String>,
}

pub(super) async fn check(context: &Context) {
    let state = context.board.state();
    let mut cuts_by_child = vec![Vec::new(); state.spec.children.len()];
    for (cut, child) in state.spec.cuts() {
        cuts_by_child[child].push(cut);
    }
    let mut asking = Vec::new();
    for (child, cuts) in state.spec.children.iter().zip(cuts_by_child) {
        asking.push(ask(&state, child, cuts));
    }
    let all: Vec<Requests<'_>> = stream::iter(asking).buffered(CHILDREN_AT_ONCE).collect().await;
    let refused = all.iter().find_map(|requests| requests.problem.clone());
    let failure = if all.iter().any(|requests| !requests.updates.is_empty()) {
        accept(context, all).await.err()
    } else {
        None
    };
    context.board.report(Topic::ChildKeys, failure.or(refused));
}

async fn ask<'a>(state: &State, child: &'a Child, cuts: Vec<Name>) -> Requests<'a> {
    let connect = |&address| Connection::new(SocketAddr::new(address, state.spec.dns_port));
    let mut replicas: Vec<Connection> = child.delegation.addresses.iter().map(connect).collect();
    let mut requests = Requests { child, updates: Vec::new(), problem: None };
    'cuts: for cut in cuts {
        let current = state.learnt_ds.at(&cut, child);
        if current.is_empty() {
            continue;
        }
        let mut apexes = Vec::new();
        for replica in &mut replicas {
            match replica.apex(&cut).await {
                Ok(apex) => apexes.push(apex),
                Err(error) => {
                    tracing::warn!(child = child.name, %error, "cannot check the CDS records");
                    match error {
                        DnsError::Unreachable(..) => break 'cuts,
                        DnsError::Lame(..) => continue 'cuts,
                    }
                }
            }
        }
        let last = state.learnt_ds.entry(&cut, child).map_or(0, |entry| entry.inception);
        match cds::check(&current, last, &apexes, Now::real().unix()) {
            Ok(None) => {}
            Ok(Some(update)) => requests.updates.push((cut, current, update)),
            Err(refusal @ Refusal::ReplicasDisagree) => {
                tracing::info!(child = child.name, zone = %cut, "the DS records stay for now: {refusal}");
            }
            Err(refusal) => {
                requests.problem.get_or_insert(format!(
                    "the CDS records of the child {:?} for {cut} are ignored: {refusal}",
                    child.name
                ));
            }
        }
    }
    requests
}

async fn accept(context: &Context, all: Vec<Requests<'_>>) -> Result<(), String> {
    let mut node = context.node.lock().await;
    let mut next = State::clone(&node.state());
    let mut changes = Vec::new();
    // An `apply` may have changed the child, or its DS records, while it was being asked.
    for Requests { child, mut updates, .. } in
        all.into_iter().filter(|requests| next.spec.children.contains(requests.child))
    {
        updates.retain(|(cut, checked, _)| next.learnt_ds.at(cut, child) == *checked);
        if let Some((cut, _, update)) = updates.first() {
            let tags: Vec<u16> = update.ds.iter().map(Ds::tag).collect();
            let count = updates.len();
            changes.push(format!(
                "follow the CDS records of {:?} in {count} zones: {cut} has the keys {tags:?}",
                child.name
            ));
        }
        for (cut, _, Update { ds, inception }) in updates {
            let entry = Entry::new(&cut, child, ds, inception);
            next.learnt_ds.insert(cut, entry);
        }
    }
    node.commit(next)
        .await
        .map_err(|error| format!("cannot take up a child's DS records: {error}"))?;
    for change in changes {
        context.audit_own(&change);
    }
    Ok(())
}
