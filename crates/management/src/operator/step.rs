//! What the planner is given, and what it returns.

use dns_wire::dnssec::Ds;
use lisp_wire::Prefix;

use super::trust::Root;
use crate::spec::Spec;

/// What the plan asks for.
pub(super) struct Goal {
    pub(super) specs: Vec<Spec>,
    pub(super) root: Root,
    /// The root's DS records as they were last seen.
    pub(super) recorded_anchors: Vec<Ds>,
    pub(super) may_replace_anchor: bool,
}

#[derive(Debug, Default)]
pub(super) struct Steps {
    pub(super) steps: Vec<Step>,
    /// Further steps wait for a replica that does not answer.
    pub(super) is_held_back: bool,
    pub(super) warnings: Vec<String>,
}

#[derive(Debug)]
pub(super) struct Step {
    /// An index into the survey's replicas.
    pub(super) replica: usize,
    pub(super) task: Task,
    pub(super) summary: String,
}

#[derive(Debug)]
pub(super) enum Task {
    MakeKeys,
    FetchKeys,
    /// The DS records and anchors are found when the step is taken, as keys may be made until then.
    Configure {
        spec: Box<Spec>,
        transfers: Vec<Transfer>,
        is_final: bool,
    },
    Retire,
}

/// Registrations that a Map-Server gets from another.
#[derive(Clone, Debug)]
pub(super) struct Transfer {
    /// An index into the survey's replicas.
    pub(super) source: usize,
    pub(super) prefixes: Vec<Prefix>,
    /// No replica will share them, so their routers must be pointed at the receiver.
    pub(super) is_move: bool,
}
