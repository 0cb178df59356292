//! The DS records and trust anchors that `apply` brings.
//!
//! It brings them only where a chain of trust is missing or broken. Whatever validates is left to
//! the nodes, so `apply` never undoes a step of a rollover.

use dns_wire::Name;
use dns_wire::dnssec::Ds;
use lisp_tree_rollover::{KeyState, KeyStatus};
use zonegen::Plan;

use super::survey::Survey;
use crate::api::Report;
use crate::learnt_ds::{Entry, LearntDs};
use crate::spec::{Child, Spec};

/// Where the trust in a tree starts.
#[derive(Clone, Debug)]
pub(super) struct Root {
    pub(super) name: String,
    origin: Name,
    /// What the plan gives for a root that someone else runs.
    external: Option<Vec<Ds>>,
}

/// What the replica that gave `report` lacks in order to run `spec`.
pub(super) fn missing_ds(spec: &Spec, report: &Report, survey: &Survey) -> LearntDs {
    let mut missing = LearntDs::default();
    for (cut, index) in spec.cuts() {
        let child = &spec.children[index];
        let entry = match survey.keys_of(&child.name) {
            Some(keys) => from_keys(&cut, child, keys, &report.learnt_ds),
            None if report.learnt_ds.entry(&cut, child).is_none() => {
                from_other_parents(&cut, child, survey)
            }
            None => None,
        };
        if let Some(entry) = entry {
            missing.insert(cut, entry);
        }
    }
    missing
}

fn from_keys(cut: &Name, child: &Child, keys: &[KeyStatus], present: &LearntDs) -> Option<Entry> {
    let present = present.at(cut, child);
    let mut staying =
        keys.iter().filter(|key| !matches!(key.state, KeyState::Retiring | KeyState::Revoked));
    if staying.any(|key| present.iter().any(|ds| ds.matches(&key.public))) {
        return None;
    }
    let wanted = keys.iter().filter(|key| key.in_cds).map(|key| key.public.ds(cut));
    Some(Entry::new(cut, child, wanted.collect(), 0))
}

/// An external child may have rolled its keys since the plan was written. A new parent, or a new
/// replica of the old one, starts from what the tree has learnt.
fn from_other_parents(cut: &Name, child: &Child, survey: &Survey) -> Option<Entry> {
    let learnt =
        survey.replicas.iter().filter_map(|replica| replica.report.learnt_ds.entry(cut, child));
    learnt.max_by_key(|entry| entry.inception).cloned()
}

impl Root {
    pub(super) fn of(plan: &Plan) -> Self {
        let root = &plan.servers()[plan.root()];
        let origin = plan.origin().as_name().clone();
        let given =
            root.public_keys.iter().map(|key| key.ds(&origin)).chain(root.ds.iter().cloned());
        Self { name: root.name.clone(), external: root.external.then(|| given.collect()), origin }
    }

    pub(super) fn is_external(&self) -> bool {
        self.external.is_some()
    }

    /// The anchors that a resolver should have now. `replace` prefers the plan's to those learnt.
    pub(super) fn anchors(&self, survey: &Survey, replace: bool) -> Vec<Ds> {
        let Some(planned) = &self.external else {
            let keys = survey.keys_of(&self.name).unwrap_or_default().iter();
            return keys
                .filter(|key| key.state != KeyState::Revoked)
                .map(|key| key.public.ds(&self.origin))
                .collect();
        };
        let mut learnt = survey.replicas.iter().map(|replica| &replica.report.trust_anchors);
        learnt.find(|anchors| !replace && !anchors.is_empty()).unwrap_or(planned).clone()
    }

    /// The anchors for the resolver that gave `report`, if its own will not do.
    pub(super) fn missing_anchors(
        &self,
        report: &Report,
        survey: &Survey,
        replace: bool,
    ) -> Option<Vec<Ds>> {
        let anchors = self.anchors(survey, replace);
        let present = &report.trust_anchors;
        let will_do = match survey.keys_of(&self.name) {
            Some(keys) => keys.iter().any(|key| {
                key.state == KeyState::Active && present.iter().any(|ds| ds.matches(&key.public))
            }),
            None if replace => *present == anchors,
            None => !present.is_empty(),
        };
        (!will_do && !anchors.is_empty()).then_some(anchors)
    }
}
