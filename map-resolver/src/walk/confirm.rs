//! Leading a walk through its [`ReplicaCheck`]. Each step gives the "not registered" answer back
//! once it is to be believed.

use std::net::IpAddr;

use crate::config::settings::Servers;
use crate::context::Context;
use crate::walk::interpret::TreeAnswer;
use crate::walk::replicas::ReplicaCheck;
use crate::walk::table::Walks;

/// `server` says that the site is not registered. Asks the zone's other replicas, if it was the
/// resolver that chose among them.
pub(super) fn begin(
    cx: &mut Context<'_>,
    walks: &mut Walks,
    id: usize,
    server: IpAddr,
    answer: TreeAnswer,
) -> Option<TreeAnswer> {
    let settings = cx.settings;
    let asked = walks[id].servers();
    let came_from_below = answer.zone.is_some_and(|zone| zone != asked.zone());
    let another_chose =
        settings.is_recursive() && (came_from_below || !settings.config.upstreams.is_empty());
    let others: Servers =
        asked.servers().iter().copied().filter(|&other| other != server).collect();
    if another_chose || others.is_empty() {
        return Some(answer);
    }
    let wait = settings.query_interval(settings.via());
    walks[id].begin_replica_check(ReplicaCheck::new(answer, others, wait));
    next_round(cx, walks, id)
}

/// Asks the replicas that have yet to respond, unless the wait is over.
pub(super) fn next_round(cx: &mut Context<'_>, walks: &mut Walks, id: usize) -> Option<TreeAnswer> {
    let check = walks[id].replica_check()?;
    let wait = check.round_interval();
    let Some(replicas) = check.next_round() else { return end(walks, id) };
    for replica in replicas {
        walks.ask(cx, id, replica, cx.settings.via(), wait);
    }
    None
}

/// `replica` has agreed, or has given a response that is of no use.
pub(super) fn on_no_etrs(
    cx: &Context<'_>,
    walks: &mut Walks,
    id: usize,
    replica: IpAddr,
) -> Option<TreeAnswer> {
    let check = walks[id].replica_check()?;
    if check.on_no_etrs(replica) {
        return end(walks, id);
    }
    // The timer stopped if this response was held for validation.
    let due = cx.now.steady + check.round_interval();
    walks.set_timer(id, due);
    None
}

fn end(walks: &mut Walks, id: usize) -> Option<TreeAnswer> {
    Some(walks[id].take_replica_check()?.into_answer())
}
