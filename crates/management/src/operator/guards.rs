//! The changes that the planner refuses or holds back.

use dns_wire::dnssec::Ds;

use super::folder::Inventory;
use super::step::Goal;
use super::survey::{Replica, Silent, Survey};
use crate::api::Lifecycle;
use crate::error::Error;
use crate::spec::Spec;

/// Refuses what no sequence of steps can change without an outage.
pub(super) fn check_same_node(running: &Spec, wanted: &Spec) -> Result<(), Error> {
    let what = if running.role != wanted.role {
        "role"
    } else if running.origin != wanted.origin {
        "origin"
    } else if running.dns_port != wanted.dns_port {
        "dns_port"
    } else {
        return Ok(());
    };
    Err(Error::Immutable { node: running.name.clone(), what })
}

/// Refuses a root that is not the one that resolvers trust, such as a renamed one.
pub(super) fn check_trust_anchor(
    goal: &Goal,
    survey: &Survey,
    inventory: &Inventory,
) -> Result<(), Error> {
    let root = &goal.root;
    let mut replicas = survey.of(&root.name).peekable();
    if goal.may_replace_anchor || root.is_external() || replicas.peek().is_none() {
        return Ok(());
    }
    // The same root may have rolled its keys since anyone looked.
    let is_established = inventory.root.as_ref() == Some(&root.name)
        && replicas.any(|(_, replica)| replica.report.lifecycle == Lifecycle::Applied);
    let of_resolvers = survey.replicas.iter().flat_map(|replica| &replica.report.trust_anchors);
    let trusted: Vec<&Ds> = goal.recorded_anchors.iter().chain(of_resolvers).collect();
    let keys = survey.keys_of(&root.name).unwrap_or_default();
    let is_trusted = keys.iter().any(|key| trusted.iter().any(|ds| ds.matches(&key.public)));
    if trusted.is_empty() || is_established || is_trusted {
        return Ok(());
    }
    Err(Error::TrustAnchor(root.name.clone()))
}

/// Whether the tree's shape must stay as it is until `silent` answers.
pub(super) fn holds_back(
    silent: &Silent,
    goal: &Goal,
    survey: &Survey,
    inventory: &Inventory,
) -> bool {
    let known = inventory.replicas.get(&silent.address);
    let others_have_keys = survey.keys_of(&silent.node).is_some();
    let wanted = goal.specs.iter().find(|spec| spec.name == silent.node);
    let Some(wanted) = wanted.filter(|_| silent.is_planned) else {
        // A server that leaves may have registrations or keys that no other replica has.
        return known.is_some_and(|known| known.has_zones) && !others_have_keys;
    };
    let is_up_to_date = known.is_some_and(|known| known.applied == Some(wanted.digest()));
    if !wanted.has_zones() {
        // Nothing depends on a resolver, but its old root hints must keep working.
        let root_leaves = |replica: &Replica| !replica.is_planned && replica.report.spec.is_root();
        return !is_up_to_date && survey.replicas.iter().any(root_leaves);
    }
    // Another replica would otherwise make a second first key.
    let alone_has_keys = !others_have_keys && survey.of(&silent.node).next().is_some();
    !is_up_to_date || alone_has_keys
}
