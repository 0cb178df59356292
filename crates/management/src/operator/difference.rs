//! What `diff` and `apply` tell the operator.

use std::collections::BTreeSet;
use std::fmt;
use std::net::IpAddr;

use serde::Serialize;

use super::step::{Goal, Steps};
use super::survey::{Replica, Survey};
use super::wording;
use crate::api::Lifecycle;

/// How the running nodes differ from a plan.
#[derive(Clone, Debug, Default, Serialize)]
#[non_exhaustive]
pub struct Difference {
    /// What each replica has to change, all steps taken together.
    pub differences: Vec<ReplicaNote>,
    /// The steps, in order.
    pub steps: Vec<ReplicaNote>,
    /// The replicas of the plan that do not answer, and why.
    pub unreachable: Vec<ReplicaNote>,
    /// Further steps wait for a replica that does not answer.
    pub is_held_back: bool,
    /// The servers whose keys are rolling, with each key's state.
    pub rollovers: Vec<ReplicaNote>,
    /// The routers whose registrations have moved without them.
    pub routers: Vec<RouterNote>,
    /// What may not be as meant.
    pub warnings: Vec<String>,
}

/// Something about one replica.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct ReplicaNote {
    /// The node's name.
    pub node: String,
    /// The replica's address.
    pub address: IpAddr,
    /// The note.
    pub text: String,
}

/// A router that has yet to be pointed at the Map-Server that now holds its site.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[non_exhaustive]
pub struct RouterNote {
    /// The site's name.
    pub site: String,
    /// The address from which the router last registered.
    pub router: IpAddr,
    /// The name of the new Map-Server.
    pub map_server: String,
    /// Its addresses.
    pub addresses: Vec<IpAddr>,
}

impl ReplicaNote {
    pub(super) fn new(replica: &Replica, text: String) -> Self {
        Self { node: replica.name().into(), address: replica.addresses[0], text }
    }
}

impl Difference {
    pub(super) fn new(goal: &Goal, survey: &Survey, steps: &Steps) -> Self {
        let mut difference = Self {
            is_held_back: steps.is_held_back,
            warnings: steps.warnings.clone(),
            ..Self::default()
        };
        for step in &steps.steps {
            difference
                .steps
                .push(ReplicaNote::new(&survey.replicas[step.replica], step.summary.clone()));
        }
        for spec in &goal.specs {
            for (_, replica) in survey.of(&spec.name).filter(|(_, replica)| replica.is_planned) {
                let mut changes = wording::changes(&replica.report.spec, spec);
                if replica.report.lifecycle != Lifecycle::Applied {
                    changes.insert(0, "is new".into());
                }
                if !changes.is_empty() {
                    difference.differences.push(ReplicaNote::new(replica, changes.join("; ")));
                }
            }
        }
        let mut routers = BTreeSet::new();
        for replica in &survey.replicas {
            let report = &replica.report;
            if !replica.is_planned && report.lifecycle != Lifecycle::Retired {
                difference
                    .differences
                    .push(ReplicaNote::new(replica, "is no longer in the plan".into()));
            }
            if report.is_rolling {
                difference.rollovers.push(ReplicaNote::new(replica, wording::keys(&report.keys)));
            }
            routers.extend(report.awaited.iter().map(|awaited| RouterNote {
                site: awaited.site.clone(),
                router: awaited.router,
                map_server: report.spec.name.clone(),
                addresses: report.spec.addresses.clone(),
            }));
        }
        difference.routers.extend(routers);
        for silent in &survey.silent {
            let note =
                |text| ReplicaNote { node: silent.node.clone(), address: silent.address, text };
            if silent.is_planned {
                difference.unreachable.push(note(silent.reason.clone()));
            } else {
                let text = format!(
                    "has left the plan, and cannot be retired; if it is gone for good, pass --forget {}",
                    silent.address
                );
                difference.warnings.push(note(text).to_string());
            }
        }
        difference
    }

    /// Whether every replica has answered, so that the steps are all that there is to do.
    pub fn is_complete(&self) -> bool {
        self.unreachable.is_empty() && !self.is_held_back
    }
}

impl fmt::Display for ReplicaNote {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} at {}: {}", self.node, self.address, self.text)
    }
}

impl fmt::Display for RouterNote {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let addresses: Vec<String> = self.addresses.iter().map(IpAddr::to_string).collect();
        write!(
            f,
            "{} of the site {}: point it at {} ({})",
            self.router,
            self.site,
            self.map_server,
            addresses.join(", ")
        )
    }
}

impl fmt::Display for Difference {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let numbered = (1..).zip(&self.steps).map(|(number, step)| format!("{number}. {step}"));
        section(f, "Differences", &self.differences)?;
        section(f, "Steps", numbered)?;
        section(f, "Unreachable", &self.unreachable)?;
        section(f, "Keys that are rolling", &self.rollovers)?;
        section(f, "Routers that have yet to register with their new Map-Server", &self.routers)?;
        if self.is_held_back {
            writeln!(f, "The other steps wait until every replica that they concern answers.")
        } else if self.steps.is_empty() && self.unreachable.is_empty() {
            writeln!(f, "The tree runs as the plan says.")
        } else {
            Ok(())
        }
    }
}

fn section(
    f: &mut fmt::Formatter<'_>,
    title: &str,
    lines: impl IntoIterator<Item = impl fmt::Display>,
) -> fmt::Result {
    let mut lines = lines.into_iter().peekable();
    if lines.peek().is_some() {
        writeln!(f, "{title}:")?;
    }
    for line in lines {
        writeln!(f, "  {line}")?;
    }
    Ok(())
}
