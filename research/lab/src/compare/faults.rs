//! The faults that a comparison can add.

use lisp_tree_report::percent;
use serde::Serialize;
use zonegen::Plan;

use crate::Error;

/// What goes wrong during a comparison. By default nothing does.
#[derive(Clone, Debug, Default, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Faults {
    /// The share of datagrams that each link loses, from 0 to 1, in both passes.
    pub loss: f64,
    /// What stops answering after the cold pass: servers by name, or single replicas by address.
    pub dead: Vec<String>,
    /// The share of the addresses that move to an ETR in another city after the cold pass.
    pub moving: f64,
}

/// One replica of a plan's server.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Replica {
    pub(super) server: usize,
    /// Its place among the server's addresses.
    pub(super) index: usize,
}

impl Faults {
    /// Whether some messages will go unanswered.
    pub(super) fn drop_messages(&self) -> bool {
        self.loss > 0.0 || !self.dead.is_empty()
    }

    pub(super) fn check(&self, plan: &Plan) -> Result<(), Error> {
        for (name, share) in [("loss", self.loss), ("moving hosts", self.moving)] {
            if !(0.0..=1.0).contains(&share) {
                return Err(Error::Faults(format!("the share of {name} must be from 0 to 1")));
            }
        }
        let Some(unknown) = self.dead.iter().find(|name| replicas_named(plan, name).is_empty())
        else {
            return Ok(());
        };
        let root = &plan.servers()[plan.root()].name;
        Err(Error::Faults(format!(
            "{unknown:?} is no server of the plan; give a name, such as {root:?}, or an address"
        )))
    }

    pub(super) fn dead_replicas(&self, plan: &Plan) -> Vec<Replica> {
        self.dead.iter().flat_map(|name| replicas_named(plan, name)).collect()
    }

    /// The faults in words, if there are any.
    pub(super) fn description(&self) -> Option<String> {
        let mut parts = Vec::new();
        if self.loss > 0.0 {
            parts.push(format!("{} loss", percent(self.loss)));
        }
        if !self.dead.is_empty() {
            parts.push(format!("{} dead when warm", self.dead.join(", ")));
        }
        if self.moving > 0.0 {
            parts.push(format!("{} of hosts moved when warm", percent(self.moving)));
        }
        (!parts.is_empty()).then(|| parts.join("; "))
    }
}

/// All replicas of the server that has this name, or the one that has this address.
fn replicas_named(plan: &Plan, name: &str) -> Vec<Replica> {
    let mut replicas = Vec::new();
    for (number, server) in plan.servers().iter().enumerate() {
        for (index, &address) in server.addresses.iter().enumerate() {
            if server.name == name || name.parse() == Ok(address) {
                replicas.push(Replica { server: number, index });
            }
        }
    }
    replicas
}
