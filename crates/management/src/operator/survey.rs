//! What every replica runs now.

use std::collections::BTreeMap;
use std::net::IpAddr;

use futures_util::{StreamExt, stream};
use hyper::{Method, StatusCode};
use lisp_tree_rollover::KeyStatus;

use super::folder::Inventory;
use crate::api::{self, Report};
use crate::client::{Client, Target};
use crate::error::{CallError, Error};
use crate::spec::Spec;

const REPLICAS_AT_ONCE: usize = 64;

#[derive(Clone, Debug, Default)]
pub(super) struct Survey {
    pub(super) replicas: Vec<Replica>,
    pub(super) silent: Vec<Silent>,
    /// The indexes in `replicas` of each node.
    by_node: BTreeMap<String, Vec<usize>>,
}

/// One process that has answered.
#[derive(Clone, Debug)]
pub(super) struct Replica {
    /// Where it answered. An address that the plan has comes first.
    pub(super) addresses: Vec<IpAddr>,
    /// The plan still has it.
    pub(super) is_planned: bool,
    pub(super) report: Report,
}

/// An address at which no agent answered.
#[derive(Clone, Debug)]
pub(super) struct Silent {
    pub(super) node: String,
    pub(super) address: IpAddr,
    pub(super) is_planned: bool,
    pub(super) reason: String,
}

impl Replica {
    pub(super) fn name(&self) -> &str {
        &self.report.spec.name
    }

    pub(super) fn target(&self) -> Target<'_> {
        Target::new(self.name(), self.addresses[0])
    }
}

impl Survey {
    /// Asks the replicas of `desired`, and those of `inventory` that have left the plan.
    /// With a `holder`, each is locked first, and none stays locked after an error.
    pub(super) async fn take(
        client: &Client,
        desired: &[Spec],
        inventory: &Inventory,
        holder: Option<&str>,
    ) -> Result<Self, Error> {
        let mut targets = Vec::new();
        let mut left = inventory.replicas.iter().collect::<BTreeMap<_, _>>();
        for spec in desired {
            for address in &spec.replicas {
                left.remove(address);
                targets.push((Target::new(&spec.name, *address), true));
            }
        }
        targets.extend(
            left.into_iter().map(|(&address, known)| (Target::new(&known.node, address), false)),
        );

        let asking: Vec<_> =
            targets.iter().map(|&(target, _)| ask(client, target, holder)).collect();
        let answers: Vec<_> = stream::iter(asking).buffered(REPLICAS_AT_ONCE).collect().await;
        let mut survey = Self::default();
        let mut locked = None;
        for ((target, is_planned), answer) in targets.into_iter().zip(answers) {
            match answer {
                Ok(report) => survey.add(target.address, is_planned, report),
                Err(error) if is_locked(&error) => locked = Some(error),
                Err(error) => {
                    let reason = match error {
                        Error::Call { error, .. } => error.to_string(),
                        other => other.to_string(),
                    };
                    survey.silent.push(Silent {
                        node: target.node.into(),
                        address: target.address,
                        is_planned,
                        reason,
                    });
                }
            }
        }
        if let (Some(error), Some(holder)) = (locked, holder) {
            survey.unlock(client, holder).await;
            return Err(error);
        }
        Ok(survey)
    }

    pub(super) fn add(&mut self, address: IpAddr, is_planned: bool, report: Report) {
        let indexes = self.by_node.entry(report.spec.name.clone()).or_default();
        match indexes.iter().find(|&&index| self.replicas[index].report.process == report.process) {
            Some(&index) => self.replicas[index].addresses.push(address),
            None => {
                indexes.push(self.replicas.len());
                self.replicas.push(Replica { addresses: vec![address], is_planned, report });
            }
        }
    }

    /// The replicas of `node`, each with its index.
    pub(super) fn of<'a>(
        &'a self,
        node: &str,
    ) -> impl Iterator<Item = (usize, &'a Replica)> + Clone + use<'a> {
        self.by_node.get(node).into_iter().flatten().map(|&index| (index, &self.replicas[index]))
    }

    /// The keys of `node`, if a replica of it has any.
    pub(super) fn keys_of(&self, node: &str) -> Option<&[KeyStatus]> {
        self.of(node).map(|(_, replica)| &replica.report.keys[..]).find(|keys| !keys.is_empty())
    }

    pub(super) async fn renew_locks(&self, client: &Client, holder: &str) -> Result<(), Error> {
        self.for_locks(client, Method::PUT, holder).await.into_iter().collect()
    }

    /// A lock that cannot be given back lapses by itself.
    pub(super) async fn unlock(&self, client: &Client, holder: &str) {
        for error in
            self.for_locks(client, Method::DELETE, holder).await.into_iter().filter_map(Result::err)
        {
            tracing::debug!(%error, "a node stays locked for a while");
        }
    }

    async fn for_locks(
        &self,
        client: &Client,
        method: Method,
        holder: &str,
    ) -> Vec<Result<(), Error>> {
        let calls: Vec<_> = self
            .replicas
            .iter()
            .map(|replica| client.call(replica.target(), method.clone(), api::LOCK, &holder))
            .collect();
        stream::iter(calls).buffered(REPLICAS_AT_ONCE).collect().await
    }
}

async fn ask(client: &Client, target: Target<'_>, holder: Option<&str>) -> Result<Report, Error> {
    if let Some(holder) = holder {
        client.call::<()>(target, Method::PUT, api::LOCK, &holder).await?;
    }
    client.get(target, api::NODE).await
}

fn is_locked(error: &Error) -> bool {
    matches!(error, Error::Call { error: CallError::Refused { status, .. }, .. } if *status == StatusCode::CONFLICT)
}
