//! The steps from what runs to what the plan says, in an order that loses no look-up.
//!
//! The steps follow from the replicas' reports alone, and the tree answers rightly after each. A run
//! that stops anywhere therefore needs no journal: the next one plans the rest.

use std::cmp::Reverse;
use std::collections::{BTreeSet, HashMap};
use std::net::IpAddr;

use lisp_wire::Prefix;

use super::folder::Inventory;
use super::interim::{self, InterimCuts};
use super::moves::{self, Moves};
use super::step::{Goal, Step, Steps, Task, Transfer};
use super::survey::{Replica, Survey};
use super::{guards, stages, trust, wording};
use crate::api::Lifecycle;
use crate::error::Error;
use crate::spec::Spec;

/// One replica on its way.
struct Progress<'a> {
    /// What it runs after the steps so far.
    spec: Spec,
    /// `None` if it has left the plan.
    goal: Option<&'a Spec>,
    /// What it has yet to get.
    transfers: Vec<Transfer>,
    /// A step so far brings it DS records for all of its children.
    has_ds: bool,
    is_final: bool,
}

impl Progress<'_> {
    fn gains_stock_replica(&self) -> bool {
        let mut wanted = self.goal.into_iter().flat_map(|wanted| &wanted.stock);
        wanted.any(|address| !self.spec.stock.contains(address))
    }
}

struct Planner<'a> {
    goal: &'a Goal,
    survey: &'a Survey,
    progress: Vec<Progress<'a>>,
    interim_cuts: InterimCuts,
    result: Steps,
}

pub(super) fn plan(goal: &Goal, survey: &Survey, inventory: &Inventory) -> Result<Steps, Error> {
    let mut planner = Planner::new(goal, survey)?;
    if survey.silent.iter().any(|silent| guards::holds_back(silent, goal, survey, inventory)) {
        planner.change_sites_only();
        return Ok(planner.result);
    }
    guards::check_trust_anchor(goal, survey, inventory)?;
    let steps = planner.change_tree();
    let interim_cuts = interim::cuts(&steps.steps, goal, survey);
    if interim_cuts.is_empty() {
        return Ok(steps);
    }
    // Interim zones change no referral, so the second pass makes no further cuts.
    Ok(Planner { interim_cuts, ..Planner::new(goal, survey)? }.change_tree())
}

impl<'a> Planner<'a> {
    fn new(goal: &'a Goal, survey: &'a Survey) -> Result<Self, Error> {
        let by_name: HashMap<&str, &Spec> =
            goal.specs.iter().map(|spec| (&*spec.name, spec)).collect();
        let mut progress = Vec::new();
        for replica in &survey.replicas {
            let running = &replica.report.spec;
            let wanted = by_name.get(replica.name()).copied().filter(|_| replica.is_planned);
            if let Some(wanted) = wanted {
                guards::check_same_node(running, wanted)?;
            }
            progress.push(Progress {
                spec: running.clone(),
                goal: wanted,
                transfers: Vec::new(),
                has_ds: false,
                is_final: replica.report.lifecycle == Lifecycle::Applied,
            });
        }
        Ok(Self {
            goal,
            survey,
            progress,
            interim_cuts: InterimCuts::new(),
            result: Steps::default(),
        })
    }

    /// Sites concern one Map-Server alone, so they can change while another node is down.
    fn change_sites_only(&mut self) {
        self.result.is_held_back = true;
        for index in 0..self.progress.len() {
            let Progress { spec: running, goal: Some(wanted), is_final: true, .. } =
                &self.progress[index]
            else {
                continue;
            };
            let keeps_shape = |(_, replica): (usize, &Replica)| {
                let spec = &replica.report.spec;
                spec.prefixes == wanted.prefixes
                    && spec.children == wanted.children
                    && spec.addresses == wanted.addresses
            };
            let all_answer = self.survey.silent.iter().all(|silent| silent.node != wanted.name);
            let next = Spec {
                sites: wanted.sites.clone(),
                site_clients: wanted.site_clients.clone(),
                ..running.clone()
            };
            if all_answer && self.survey.of(&wanted.name).all(keeps_shape) && next != *running {
                self.configure(index, next);
            }
        }
    }

    fn change_tree(mut self) -> Steps {
        self.find_moves();
        self.give_keys();
        self.give_interim_zones();
        self.extend();
        self.switch();
        self.release();
        self.result
    }

    fn find_moves(&mut self) {
        let Moves { transfers, warnings } = moves::find(self.goal, self.survey);
        for (progress, transfers) in self.progress.iter_mut().zip(transfers) {
            progress.transfers = transfers;
        }
        self.result.warnings.extend(warnings);
    }

    /// One replica makes a node's first key, and the others fetch it.
    fn give_keys(&mut self) {
        for wanted in &self.goal.specs {
            let replicas = self.survey.of(&wanted.name);
            for (index, replica) in replicas.clone() {
                if replica.is_planned && replica.report.lifecycle == Lifecycle::Retired {
                    self.configure_as(
                        index,
                        wanted.clone(),
                        false,
                        vec!["comes back into service".into()],
                    );
                }
            }
            let lacks_keys = |(_, replica): &(usize, &Replica)| {
                replica.is_planned && replica.report.keys.is_empty()
            };
            let keyless: Vec<usize> =
                replicas.clone().filter(lacks_keys).map(|(index, _)| index).collect();
            if !wanted.has_zones() || keyless.is_empty() {
                continue;
            }
            let in_service = replicas
                .filter(|(_, replica)| replica.is_planned || !replica.report.keys.is_empty());
            let addresses: Vec<IpAddr> =
                in_service.clone().flat_map(|(_, replica)| replica.addresses.clone()).collect();
            for (index, _) in in_service {
                let introduced = stages::introduced(&self.progress[index].spec, &addresses);
                if introduced != self.progress[index].spec {
                    self.configure_as(index, introduced, false, Vec::new());
                }
            }
            let mut exist = self.survey.keys_of(&wanted.name).is_some();
            for index in keyless {
                if exist {
                    self.push(index, Task::FetchKeys, "gets its keys from another replica".into());
                } else {
                    self.push(index, Task::MakeKeys, "makes its first key".into());
                }
                exist = true;
            }
        }
    }

    /// A parent may make an interim cut in its first step, and even to a replica that leaves.
    fn give_interim_zones(&mut self) {
        for index in Vec::from_iter(self.interim_cuts.keys().copied()) {
            let spec = self.with_interim_zones(index, self.progress[index].spec.clone());
            if spec != self.progress[index].spec {
                self.configure(index, spec);
            }
        }
    }

    /// Children go first, since a server that extends may refer to them at once.
    fn extend(&mut self) {
        let mut all = Vec::new();
        for (index, progress) in self.progress.iter().enumerate() {
            if let Some(wanted) = progress.goal.filter(|wanted| wanted.has_zones()) {
                let rounds = stages::gains(&progress.spec, wanted).into_iter();
                all.extend(rounds.map(|(round, gained)| (Reverse(round), index, wanted, gained)));
            }
        }
        all.sort_by_key(|&(round, index, ..)| (round, index));
        for (_, index, wanted, gained) in all {
            let extended = stages::extended(&self.progress[index].spec, wanted, &gained);
            let extended = self.with_interim_zones(index, extended);
            let space = extended.space();
            let transfers = &self.progress[index].transfers;
            let can_import = transfers
                .iter()
                .filter(|transfer| !is_still_shared(transfer, &extended, self.survey))
                .flat_map(|transfer| &transfer.prefixes)
                .any(|&prefix| space.holds(prefix));
            if extended != self.progress[index].spec
                || can_import
                || !self.children_without_ds(index, &extended).is_empty()
            {
                self.configure(index, extended);
            }
        }
    }

    /// A server that gains a stock replica comes first, so that the replica has its zones before
    /// anyone is referred to it. Resolvers come last, so that an anchor arrives when the whole
    /// tree validates.
    fn switch(&mut self) {
        let mut order: Vec<usize> = (0..self.progress.len()).collect();
        order.sort_by_key(|&index| {
            let progress = &self.progress[index];
            (!progress.spec.has_zones(), !progress.gains_stock_replica())
        });
        for index in order {
            let progress = &self.progress[index];
            let Some(wanted) = progress.goal else { continue };
            let switched = self.with_interim_zones(index, stages::switched(&progress.spec, wanted));
            let is_needed = switched != progress.spec
                || !progress.transfers.is_empty()
                || self.lacks_anchor(index)
                || (!progress.is_final && switched == *wanted);
            if is_needed {
                self.configure(index, switched);
            }
        }
    }

    /// Parents go first, so that no server refers to one that has already let go.
    fn release(&mut self) {
        let mut in_service = Vec::new();
        for (index, progress) in self.progress.iter().enumerate() {
            let rounds = progress
                .goal
                .into_iter()
                .flat_map(|wanted| stages::releases(&progress.spec, wanted));
            in_service.extend(rounds.map(|(round, spec)| (round, index, spec)));
        }
        in_service.sort_by_key(|&(round, index, _)| (round, index));
        for (_, index, spec) in in_service {
            self.configure(index, self.with_interim_zones(index, spec));
        }

        // Only cached referrals lead to the rest.
        let mut all = Vec::new();
        for (index, progress) in self.progress.iter().enumerate() {
            let lost = match progress.goal {
                Some(wanted) => stages::losses(&progress.spec, wanted),
                None => progress.spec.prefixes.clone(),
            };
            all.push((lost.into_iter().map(Prefix::length).min().unwrap_or(u8::MAX), index));
        }
        all.sort_unstable();
        for (_, index) in all {
            match self.progress[index].goal {
                Some(wanted) if *wanted != self.progress[index].spec => {
                    self.configure(index, wanted.clone())
                }
                None if self.survey.replicas[index].report.lifecycle != Lifecycle::Retired => {
                    self.push(
                        index,
                        Task::Retire,
                        "retires: erases its keys, and refuses queries".into(),
                    );
                }
                _ => {}
            }
        }
    }

    fn with_interim_zones(&self, index: usize, mut spec: Spec) -> Spec {
        let running = &self.survey.replicas[index].report.spec;
        let wanted = self.progress[index].goal.unwrap_or(running);
        spec.interim_zones = interim::zones(&spec, running, wanted, self.interim_cuts.get(&index));
        spec
    }

    /// Whether `node` answers, and has no keys until a step makes them.
    fn gets_keys(&self, node: &str) -> bool {
        self.survey.keys_of(node).is_none()
            && self.survey.of(node).any(|(_, replica)| replica.is_planned)
    }

    fn children_without_ds<'s>(&self, index: usize, spec: &'s Spec) -> BTreeSet<&'s str> {
        if self.progress[index].has_ds {
            return BTreeSet::new();
        }
        let missing = trust::missing_ds(spec, &self.survey.replicas[index].report, self.survey);
        let cuts = spec.cuts().into_iter().map(|(cut, child)| (cut, &spec.children[child]));
        cuts.filter(|(cut, child)| {
            self.gets_keys(&child.name) || missing.entry(cut, child).is_some()
        })
        .map(|(_, child)| &*child.name)
        .collect()
    }

    fn lacks_anchor(&self, index: usize) -> bool {
        let report = &self.survey.replicas[index].report;
        let Goal { root, may_replace_anchor, .. } = self.goal;
        !report.spec.has_zones()
            && (self.gets_keys(&root.name)
                || root.missing_anchors(report, self.survey, *may_replace_anchor).is_some())
    }

    /// Adds a step to `spec`, with the registrations and the trust that the replica can then take.
    fn configure(&mut self, index: usize, spec: Spec) {
        let mut clauses = Vec::new();
        let without_ds = self.children_without_ds(index, &spec);
        if !without_ds.is_empty() {
            clauses.push(format!("gets the DS records of {}", wording::list(without_ds)));
        }
        if self.lacks_anchor(index) {
            clauses.push("gets the trust anchor".into());
        }
        let is_final = self.progress[index].goal == Some(&spec);
        self.progress[index].has_ds = true;
        self.configure_as(index, spec, is_final, clauses);
    }

    fn configure_as(&mut self, index: usize, spec: Spec, is_final: bool, further: Vec<String>) {
        let mut clauses = wording::changes(&self.progress[index].spec, &spec);
        clauses.extend(further);
        let transfers = self.take_transfers(index, &spec);
        let sources: BTreeSet<&str> =
            transfers.iter().map(|transfer| self.survey.replicas[transfer.source].name()).collect();
        if !sources.is_empty() {
            clauses.push(format!("gets registrations from {}", wording::list(sources)));
        }
        if clauses.is_empty() {
            clauses.push("stores its state".into());
        }
        self.progress[index].spec = spec.clone();
        self.progress[index].is_final = is_final;
        self.push(
            index,
            Task::Configure { spec: Box::new(spec), transfers, is_final },
            clauses.join("; "),
        );
    }

    /// The part of the replica's transfers that it can import while it runs `spec`.
    fn take_transfers(&mut self, index: usize, spec: &Spec) -> Vec<Transfer> {
        let space = spec.space();
        let progress = &mut self.progress[index];
        let mut taken = Vec::new();
        progress.transfers.retain_mut(|transfer| {
            if is_still_shared(transfer, spec, self.survey) {
                return true;
            }
            let (now, later): (Vec<_>, Vec<_>) =
                transfer.prefixes.iter().partition(|&&prefix| space.holds(prefix));
            if !now.is_empty() {
                taken.push(Transfer { prefixes: now, ..transfer.clone() });
            }
            transfer.prefixes = later;
            !transfer.prefixes.is_empty()
        });
        taken
    }

    fn push(&mut self, replica: usize, task: Task, summary: String) {
        self.result.steps.push(Step { replica, task, summary });
    }
}

/// Whether `transfer` is from a replica that leaves, and that `spec` still lists. Its copies would
/// keep an import out, and then go with it.
fn is_still_shared(transfer: &Transfer, spec: &Spec, survey: &Survey) -> bool {
    let source = &survey.replicas[transfer.source];
    !source.is_planned && source.addresses.iter().any(|address| spec.addresses.contains(address))
}
