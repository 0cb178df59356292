//! What the agent adds to the node's `/status`, `/health` and `/metrics`.

use std::collections::BTreeMap;
use std::sync::Arc;

use lisp_tree_daemon::admin::{self, Metrics, Observe, Page, Query};
use lisp_tree_daemon::{Problem, Problems};
use lisp_tree_rollover::{AnchorState, KeyRing, KeyState, State as Rollover};
use parking_lot::Mutex;
use serde::Serialize;
use serde_json::Value;

use super::state::State;
use crate::api::Lifecycle;

/// What a problem is about. A new report replaces the last one on its topic.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Topic {
    NotApplied,
    Restore,
    Listener,
    AuditLog,
    Rollover,
    ChildKeys,
    RootKeys,
    Replicas,
    Routers,
    Sites,
}

/// How a connection to the agent ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Outcome {
    Done,
    /// The request was authenticated, and could not be carried out.
    Failed,
    /// The certificate is the tree's, and does not allow the request.
    Forbidden,
    /// The TLS handshake failed or took too long.
    Unauthenticated,
}

/// The state in force and the problems of the moment. Reading it never waits for a change.
pub(super) struct Board {
    state: Mutex<Arc<State>>,
    problems: Problems,
    outcomes: Mutex<BTreeMap<Outcome, u64>>,
}

#[derive(Serialize)]
struct Status {
    managed: Lifecycle,
    /// A server's signing keys, or a resolver's trust anchors.
    keys: Page<KeyRow>,
}

#[derive(Serialize)]
struct KeyRow {
    tag: u16,
    algorithm: u8,
    state: String,
    since: u32,
    next: String,
}

impl Board {
    pub(super) fn new(state: State) -> Self {
        let state = Arc::new(state);
        let board = Self {
            state: Mutex::new(state.clone()),
            problems: Problems::default(),
            outcomes: Mutex::default(),
        };
        board.set_state(state);
        board
    }

    pub(super) fn state(&self) -> Arc<State> {
        self.state.lock().clone()
    }

    pub(super) fn set_state(&self, state: Arc<State>) {
        let (_served, conflicts) = state.sites.served(&state.spec);
        self.report(Topic::Sites, conflicts.into_iter().next());
        let lack = match state.spec.has_zones() {
            true if state.ring.is_none() => Some("the node has no keys yet, and signs nothing"),
            false if state.trust_anchors.is_empty() => Some("the resolver has no trust anchor yet"),
            _ => None,
        };
        let lack = lack.filter(|_| state.lifecycle != Lifecycle::Retired);
        self.report(Topic::NotApplied, lack.map(String::from));
        *self.state.lock() = state;
    }

    /// Sets or clears the problem on `topic`.
    pub(super) fn report(&self, topic: Topic, message: Option<String>) {
        let (name, cure) = topic.name_and_cure();
        self.problems.set(name, message.map(|message| Problem::new(name, message, cure)));
    }

    pub(super) fn count(&self, outcome: Outcome) {
        *self.outcomes.lock().entry(outcome).or_default() += 1;
    }
}

impl Observe for Board {
    fn metrics(&self, metrics: &mut Metrics) {
        for (outcome, &count) in self.outcomes.lock().iter() {
            let help = "Connections to the management port, by how they ended";
            metrics.counter(
                "management_requests_total",
                help,
                &[("outcome", outcome.label())],
                count,
            );
        }
        if let Some(ring) = &self.state().ring {
            let is_rolling = ring.state() != Rollover::Steady;
            metrics.gauge(
                "key_rollover",
                "Whether a key rollover is under way",
                &[],
                f64::from(is_rolling),
            );
        }
    }

    fn status(&self, query: &Query) -> Result<Value, String> {
        let state = self.state();
        let rows = match &state.ring {
            Some(ring) => key_rows(&state, ring),
            None => anchor_rows(&state),
        };
        let status = Status { managed: state.lifecycle, keys: query.page(rows, |row| row) };
        admin::to_json(&status)
    }

    fn named_problems(&self) -> Vec<Problem> {
        self.problems.list()
    }
}

impl Topic {
    fn name_and_cure(self) -> (&'static str, &'static str) {
        match self {
            Self::NotApplied => ("not-applied", "run `lisp-tree apply`"),
            Self::Restore => ("change-not-undone", "correct that, and restart the node"),
            Self::Listener => ("management-port", "free the port"),
            Self::AuditLog => ("audit-log", "check the disk and the folder's permissions"),
            Self::Rollover => ("rollover-overdue", "correct that; the old key serves meanwhile"),
            Self::ChildKeys => ("cds-refused", "check the child's keys, and run `lisp-tree apply`"),
            Self::RootKeys => ("root-keys-unknown", "check the clock, and run `lisp-tree apply`"),
            Self::Replicas => ("replica-state-refused", "check the disk"),
            Self::Routers => {
                ("routers-not-moved", "point them at this Map-Server; `lisp-tree diff` lists them")
            }
            Self::Sites => ("site-conflict", "remove one, from the plan or through the API"),
        }
    }
}

impl Outcome {
    pub(super) fn label(self) -> &'static str {
        match self {
            Self::Done => "done",
            Self::Failed => "failed",
            Self::Forbidden => "forbidden",
            Self::Unauthenticated => "unauthenticated",
        }
    }
}

pub(super) fn date(seconds: u32) -> String {
    let time = std::time::UNIX_EPOCH + std::time::Duration::from_secs(seconds.into());
    humantime::format_rfc3339_seconds(time).to_string()
}

fn key_rows(state: &State, ring: &KeyRing) -> Vec<KeyRow> {
    let due = date(ring.due(&state.spec.schedule()));
    let next = |key: KeyState| match (key, ring.state()) {
        (KeyState::Active, Rollover::Steady) => format!("gets a successor at {due}"),
        (KeyState::Active, Rollover::Published | Rollover::Submitted) => {
            "retires after its successor is trusted".into()
        }
        (KeyState::Active, _) => "stays".into(),
        (KeyState::Published, _) => format!("is submitted at {due}"),
        (KeyState::Submitted, _) => "is active once every parent has its DS records".into(),
        (KeyState::Retiring, _) if state.spec.is_root() => format!("is revoked at {due}"),
        (KeyState::Retiring | KeyState::Revoked, _) => format!("is removed at {due}"),
    };
    ring.keys()
        .map(|(_, key)| KeyRow {
            tag: key.public.tag(),
            algorithm: key.public.algorithm(),
            state: key.state.to_string(),
            since: ring.since(),
            next: next(key.state),
        })
        .collect()
}

fn anchor_rows(state: &State) -> Vec<KeyRow> {
    let next = |anchor: &AnchorState, since: u32| match anchor {
        AnchorState::AddPend { .. } => {
            format!("is trusted at {}", date(since.saturating_add(state.spec.keys.hold_down())))
        }
        AnchorState::Valid | AnchorState::Missing => "is trusted until the root revokes it".into(),
        AnchorState::Revoked => "is forgotten 30 days after the root removes it".into(),
    };
    state
        .trust_anchors
        .states()
        .map(|(ds, anchor, since)| KeyRow {
            tag: ds.tag(),
            // A DS record starts with a key tag of two bytes, and then the algorithm.
            algorithm: ds.as_bytes()[2],
            state: anchor.to_string(),
            since,
            next: next(anchor, since),
        })
        .collect()
}
