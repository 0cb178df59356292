//! Follows the root's keys, in a resolver (RFC 5011).

use std::net::SocketAddr;

use dns_wire::Rtype;
use lisp_tree_node::Now;
use lisp_tree_rollover::TrustAnchors;

use super::board::Topic;
use super::context::Context;
use super::state::State;
use crate::dns::Connection;

pub(super) async fn check(context: &Context) {
    let state = context.board.state();
    if state.trust_anchors.is_empty() {
        return;
    }
    let spec = &state.spec;
    let mut anchors = state.trust_anchors.clone();
    let mut problem = None;
    for &address in &spec.root_addresses {
        let mut connection = Connection::new(SocketAddr::new(address, spec.dns_port));
        let dnskey = match connection.rrset(spec.origin.as_name(), Rtype::DNSKEY).await {
            Ok(dnskey) => dnskey,
            Err(error) => {
                tracing::warn!(%error, "cannot check the root's keys");
                continue;
            }
        };
        let observed = anchors.observe(&dnskey, spec.keys.hold_down(), Now::real().unix());
        problem = observed.err().map(|error| error.to_string());
        if problem.is_none() {
            break;
        }
    }

    let mut node = context.node.lock().await;
    let present = node.state();
    if present.trust_anchors != state.trust_anchors {
        // An `apply` has replaced the anchors meanwhile.
        return;
    }
    if anchors != present.trust_anchors {
        let summary = summarise(&anchors);
        match node.commit(State { trust_anchors: anchors, ..State::clone(&present) }).await {
            Ok(()) if summary == summarise(&present.trust_anchors) => {}
            Ok(()) => context.audit_own(&format!("follow the root's keys: {summary}")),
            Err(error) => problem = Some(format!("cannot take up the root's keys: {error}")),
        }
    }
    context.board.report(Topic::RootKeys, problem);
}

fn summarise(anchors: &TrustAnchors) -> String {
    let keys: Vec<_> =
        anchors.states().map(|(ds, state, _)| format!("{} {state}", ds.tag())).collect();
    keys.join(", ")
}
