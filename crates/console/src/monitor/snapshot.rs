//! The whole tree at one moment, from which a page is made.

use std::cmp::Reverse;
use std::net::IpAddr;
use std::ops::Add;
use std::sync::Arc;

use lisp_tree_daemon::Problem;
use lisp_tree_daemon::admin::Query;
use lisp_tree_inspect::status::Status;
use lisp_tree_node::Now;

use super::metrics::Rates;
use super::reading::{Answer, Reading};
use crate::client::{Client, Failure};
use crate::tree::{NodeId, Tree};

/// The state of a replica or a node. Each is worse than those before it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Health {
    Healthy,
    /// It has not been asked yet, or cannot be seen from this host.
    Unknown,
    /// It has a problem, or some of its replicas do not answer.
    Troubled,
    Unreachable,
}

/// A problem, and the replica that has it.
pub(crate) struct Trouble {
    pub(crate) node: NodeId,
    pub(crate) replica: IpAddr,
    pub(crate) health: Health,
    pub(crate) problem: Problem,
}

pub(crate) struct Snapshot {
    pub(crate) tree: Arc<Tree>,
    pub(crate) client: Client,
    /// The folder has changed, and cannot be read.
    pub(crate) is_outdated: bool,
    /// In seconds since 1970.
    pub(crate) now: u64,
    /// By node, in the order of its addresses.
    readings: Vec<Vec<Reading>>,
    /// By node: the worst health of it and of all below it.
    subtree_health: Vec<Health>,
}

impl Health {
    pub(crate) fn of(reading: &Reading) -> Self {
        match reading {
            Reading::Pending => Self::Unknown,
            Reading::Failed(failure) if failure.is_hidden() => Self::Unknown,
            Reading::Failed(_) => Self::Unreachable,
            Reading::Answered(answer) if answer.status.node().problems.is_empty() => Self::Healthy,
            Reading::Answered(_) => Self::Troubled,
        }
    }
}

impl Snapshot {
    pub(crate) fn new(
        tree: Arc<Tree>,
        client: Client,
        is_outdated: bool,
        latest: impl Fn(&str, IpAddr) -> Option<Reading>,
    ) -> Self {
        let mut readings = Vec::new();
        for node in tree.nodes() {
            let reading = |&replica| latest(&node.name, replica).unwrap_or(Reading::Pending);
            readings.push(node.addresses.iter().map(reading).collect());
        }
        let mut snapshot = Self {
            subtree_health: vec![Health::Healthy; readings.len()],
            tree: tree.clone(),
            client,
            is_outdated,
            now: Now::real().wall.as_secs(),
            readings,
        };
        for id in 0..tree.nodes().len() {
            let health = snapshot.health(id);
            for above in tree.ancestors(id).chain([id]) {
                snapshot.subtree_health[above] = health.max(snapshot.subtree_health[above]);
            }
        }
        snapshot
    }

    pub(crate) fn replicas(&self, id: NodeId) -> impl Iterator<Item = (IpAddr, &Reading)> {
        self.tree.node(id).addresses.iter().copied().zip(&self.readings[id])
    }

    /// The answer of each process of a node. One process may serve several of its addresses.
    pub(crate) fn processes(&self, id: NodeId) -> Vec<(IpAddr, &Answer)> {
        let mut processes: Vec<(IpAddr, &Answer)> = Vec::new();
        for (replica, reading) in self.replicas(id) {
            let serves_it = |answer: &Answer| answer.status.node().addresses.contains(&replica);
            if let Some(answer) = reading.answer()
                && !processes.iter().any(|(_, listed)| serves_it(listed))
            {
                processes.push((replica, answer));
            }
        }
        processes
    }

    pub(crate) fn first_answer(&self, id: NodeId) -> Option<&Answer> {
        self.readings[id].iter().find_map(Reading::answer)
    }

    pub(crate) fn health(&self, id: NodeId) -> Health {
        let of_replicas = self.readings[id].iter().map(Health::of);
        match of_replicas.clone().max().unwrap_or(Health::Unknown) {
            Health::Unreachable if of_replicas.min() != Some(Health::Unreachable) => {
                Health::Troubled
            }
            worst => worst,
        }
    }

    pub(crate) fn subtree_health(&self, id: NodeId) -> Health {
        self.subtree_health[id]
    }

    /// `ids`, with those first that are in trouble or have trouble below them.
    pub(crate) fn worst_first(&self, ids: &[NodeId]) -> Vec<NodeId> {
        let mut ids = ids.to_vec();
        ids.sort_by_key(|&id| Reverse(self.subtree_health[id]));
        ids
    }

    pub(crate) fn rates(&self, id: NodeId) -> Option<Rates> {
        self.processes(id).iter().filter_map(|(_, answer)| answer.rates).reduce(Add::add)
    }

    /// Every problem of the tree: the worst first, and of those the ones nearest the root.
    pub(crate) fn troubles(&self) -> Vec<Trouble> {
        let ids = 0..self.tree.nodes().len();
        let mut troubles: Vec<_> = ids.flat_map(|id| self.troubles_of(id)).collect();
        troubles.sort_by_cached_key(|trouble| {
            (Reverse(trouble.health), self.tree.ancestors(trouble.node).count())
        });
        troubles
    }

    pub(crate) fn troubles_of(&self, node: NodeId) -> Vec<Trouble> {
        let mut troubles = Vec::new();
        for (replica, reading) in self.replicas(node) {
            if let Reading::Failed(failure) = reading {
                let name = if failure.is_hidden() { "not-visible" } else { "unreachable" };
                let problem = Problem::new(name, failure, failure.cure());
                troubles.push(Trouble { node, replica, health: Health::of(reading), problem });
            }
        }
        for (replica, answer) in self.processes(node) {
            for problem in problems(&answer.status) {
                troubles.push(Trouble { node, replica, health: Health::Troubled, problem });
            }
        }
        troubles
    }

    /// Asks a node now. A replica that failed its last poll is not waited for.
    pub(crate) async fn ask(&self, id: NodeId, query: &Query) -> Result<Status, Failure> {
        let mut last_failure = Failure::NoEndpoint;
        for (replica, reading) in self.replicas(id) {
            let result = match reading {
                Reading::Failed(failure) => Err(failure.clone()),
                _ => self.client.status(self.tree.node(id), replica, query).await,
            };
            match result {
                Ok(status) => return Ok(status),
                Err(failure) => last_failure = failure,
            }
        }
        Err(last_failure)
    }
}

/// A node of an older release gives its problems only as lines.
fn problems(status: &Status) -> Vec<Problem> {
    let node = status.node();
    if node.problem_details.is_empty() {
        return node.problems.iter().map(|line| Problem::new("other", line, "")).collect();
    }
    node.problem_details.clone()
}
