//! What the agent's tasks share.

use std::net::IpAddr;
use std::sync::Arc;
use std::time::Duration;

use lisp_tree_node::Now;
use tokio::sync::{Mutex, Notify};

use super::audit::{AuditLog, Entry};
use super::board::{Board, Topic, date};
use super::lock::Lock;
use super::node::Node;
use crate::client::Client;
use crate::tls::NodeIssuer;

pub(super) struct Context {
    /// Whoever has this mutex is the only one to change the node.
    pub(super) node: Mutex<Node>,
    pub(super) board: Arc<Board>,
    /// It has the node's certificate.
    pub(super) client: Client,
    pub(super) issuer: NodeIssuer,
    pub(super) lock: parking_lot::Mutex<Lock>,
    pub(super) listen: Option<IpAddr>,
    /// Tells this process from the node's other replicas.
    pub(super) process: u64,
    audit: AuditLog,
    wake: Notify,
}

impl Context {
    pub(super) fn new(
        node: Node,
        board: Arc<Board>,
        client: Client,
        issuer: NodeIssuer,
        audit: AuditLog,
        listen: Option<IpAddr>,
    ) -> Self {
        Self {
            node: Mutex::new(node),
            board,
            client,
            issuer,
            lock: parking_lot::Mutex::default(),
            listen,
            process: rand::random(),
            audit,
            wake: Notify::new(),
        }
    }

    /// Sleeps for `span`, or until [`wake`](Self::wake).
    pub(super) async fn pause(&self, span: Duration) {
        tokio::select! {
            () = tokio::time::sleep(span) => {}
            () = self.wake.notified() => {}
        }
    }

    /// Has the timers run now, since a change may have given them work.
    pub(super) fn wake(&self) {
        self.wake.notify_waiters();
    }

    pub(super) fn audit(&self, who: &str, from: Option<IpAddr>, what: &str, result: &str) {
        tracing::info!(who, result, "{what}");
        let entry = Entry { time: date(Now::real().unix()), who, from, what, result };
        let failure = self.audit.append(&entry).err();
        let problem = |error| format!("cannot write state/audit.log: {error}");
        self.board.report(Topic::AuditLog, failure.map(problem));
    }

    /// Records a change that the node made by itself.
    pub(super) fn audit_own(&self, what: &str) {
        self.audit("schedule", None, what, "done");
    }
}
