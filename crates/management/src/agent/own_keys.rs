//! Moves the node's own rollover on. Only the first replica does; the others copy its ring.

use std::net::SocketAddr;
use std::time::Instant;

use dns_wire::Rtype;
use dns_wire::dnssec::{Ds, PublicKey};
use lisp_tree_node::Now;
use lisp_tree_rollover::{KeyRing, Observed, State as RingState};

use super::board::Topic;
use super::context::Context;
use super::replicas::Peers;
use super::state::State;
use crate::dns::Connection;
use crate::spec::Spec;

#[derive(Default)]
pub(super) struct Rollover {
    /// When the parents were last asked for their DS records, and what was missing then.
    last_asked: Option<(Instant, String)>,
}

impl Rollover {
    pub(super) async fn advance(&mut self, context: &Context, peers: &Peers) {
        let state = context.board.state();
        let Some(ring) = &state.ring else { return };
        let own = state.own_addresses(context.listen);
        let leader = state.spec.replicas.first().filter(|first| !own.contains(first));
        let obstacle = match leader {
            Some(leader) => {
                Some(format!("the replica at {leader}, which leads it, has not moved on"))
            }
            None => self.lead(context, &state, ring, peers).await.err(),
        };
        let problem = |obstacle| format!("the key rollover is overdue: {obstacle}");
        context.board.report(
            Topic::Rollover,
            obstacle.filter(|_| is_overdue(&state.spec, ring)).map(problem),
        );
    }

    /// Takes the next step if it is due, or says what stands in its way.
    async fn lead(
        &mut self,
        context: &Context,
        state: &State,
        ring: &KeyRing,
        peers: &Peers,
    ) -> Result<(), String> {
        replicas_agree(ring, peers)?;
        let parents = match ring.state() {
            RingState::Submitted => self.ask_parents(&state.spec, ring.newest()).await,
            _ => Ok(()),
        };
        let observed = Observed { replicas_agree: true, parents_have_ds: parents.is_ok() };
        let Some(next_ring) = ring.next(&state.spec.schedule(), observed, Now::real().unix())
        else {
            return parents;
        };

        let mut node = context.node.lock().await;
        let mut next = State::clone(&node.state());
        // `apply` gives parents the DS records of the keys that it saw when it began.
        let is_being_applied = context.lock.lock().holder(Instant::now()).is_some();
        if is_being_applied || next.ring != state.ring || next.spec != state.spec {
            return Ok(());
        }
        let has_moved = next_ring.state() != ring.state();
        next.ring = Some(next_ring);
        let keys: Vec<_> =
            next.keys().iter().map(|key| format!("{} {}", key.public.tag(), key.state)).collect();
        node.commit(next).await.map_err(|error| error.to_string())?;
        if has_moved {
            context.audit_own(&format!("roll keys: {}", keys.join(", ")));
        }
        Ok(())
    }

    async fn ask_parents(&mut self, spec: &Spec, key: &PublicKey) -> Result<(), String> {
        if let Some((asked, missing)) = &self.last_asked
            && asked.elapsed() < spec.keys.check_interval()
        {
            return Err(missing.clone());
        }
        let asked = Instant::now();
        let result = parents_have_ds(spec, key).await;
        self.last_asked = result.clone().err().map(|missing| (asked, missing));
        result
    }
}

/// A step may wait for a few checks here and at the parent, and is late after a further cache wait.
fn is_overdue(spec: &Spec, ring: &KeyRing) -> bool {
    let schedule = spec.schedule();
    if ring.state() == RingState::Steady && ring.is_outdated(&schedule) {
        // Nothing tells since when.
        return false;
    }
    let grace = u64::from(schedule.cache_wait) + 10 * spec.keys.check_interval().as_secs();
    u64::from(Now::real().unix()) > u64::from(ring.due(&schedule)) + grace
}

fn replicas_agree(ring: &KeyRing, peers: &Peers) -> Result<(), String> {
    for (address, shared) in peers {
        let shared =
            shared.as_ref().map_err(|error| format!("it needs every replica, and {error}"))?;
        if !shared.ring.as_ref().is_some_and(|theirs| theirs.agrees_with(ring)) {
            return Err(format!("the replica at {address} has other keys; see its health"));
        }
    }
    Ok(())
}

async fn parents_have_ds(spec: &Spec, key: &PublicKey) -> Result<(), String> {
    for parent in &spec.parents {
        for &address in &parent.addresses {
            let mut connection = Connection::new(SocketAddr::new(address, spec.dns_port));
            for zone in &parent.zones {
                let rrset =
                    connection.rrset(zone, Rtype::DS).await.map_err(|error| error.to_string())?;
                let matches = |data| Ds::parse(zone, data).is_some_and(|ds| ds.matches(key));
                // A zone that its parent leaves unsigned has nothing to wait for.
                if !rrset.is_empty() && !rrset.data().any(matches) {
                    return Err(format!(
                        "the parent {:?} at {address} has no DS record of key {} for {zone}; \
                         if it does not read CDS records, give it the key {key}",
                        parent.name,
                        key.tag(),
                    ));
                }
            }
        }
    }
    Ok(())
}
