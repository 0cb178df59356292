//! Finds the registrations that one replica has, and another must get.

use std::collections::BTreeMap;

use eid_tree::PrefixMap;
use lisp_wire::Prefix;

use super::step::{Goal, Transfer};
use super::survey::{Replica, Survey};
use super::wording;
use crate::api::Lifecycle;
use crate::spec::Role;

pub(super) struct Moves {
    /// What each replica of the survey gets.
    pub(super) transfers: Vec<Vec<Transfer>>,
    pub(super) warnings: Vec<String>,
}

pub(super) fn find(goal: &Goal, survey: &Survey) -> Moves {
    let holders = holders(goal);
    let mut moves =
        Moves { transfers: vec![Vec::new(); survey.replicas.len()], warnings: Vec::new() };
    for (source, replica) in survey.replicas.iter().enumerate() {
        let report = &replica.report;
        let mut by_holder = BTreeMap::<&str, Vec<Prefix>>::new();
        for prefix in report.spec.site_prefixes().chain(report.api_prefixes.iter().copied()) {
            if let Some((_, &holder)) = holders.longest_match(prefix) {
                by_holder.entry(holder).or_default().push(prefix);
            }
        }
        for (holder, prefixes) in by_holder {
            if holder != replica.name() {
                moves.warn_of_groups(&prefixes, holder);
            }
            let is_move = holder != replica.name() || !replica.is_planned;
            moves.offer(&Transfer { source, prefixes, is_move }, holder, survey);
        }
    }
    moves
}

/// The name of the server that holds each prefix in the plan.
fn holders(goal: &Goal) -> PrefixMap<&str> {
    let mut holders = PrefixMap::default();
    for spec in &goal.specs {
        for child in &spec.children {
            for &prefix in &child.delegation.prefixes {
                holders.insert(prefix, &*child.name);
            }
        }
        for &prefix in &spec.prefixes {
            holders.insert(prefix, &*spec.name);
        }
    }
    holders
}

impl Moves {
    /// Only registrations of prefixes are handed over, and no members of multicast groups.
    fn warn_of_groups(&mut self, prefixes: &[Prefix], holder: &str) {
        let groups: Vec<_> =
            prefixes.iter().filter(|prefix| prefix.address().is_multicast()).collect();
        let warning = format!(
            "the members of the multicast groups in {} are not handed over, and get no traffic \
             until their routers join at {holder}; point them at it as well, beforehand",
            wording::list(&groups),
        );
        if !groups.is_empty() && !self.warnings.contains(&warning) {
            self.warnings.push(warning);
        }
    }

    /// Gives `transfer` to those replicas of `holder` that need it.
    fn offer(&mut self, transfer: &Transfer, holder: &str, survey: &Survey) {
        let source = &survey.replicas[transfer.source].report;
        let takes_registrations = |(_, replica): &(usize, &Replica)| {
            replica.is_planned && replica.report.spec.role == Role::MapServer
        };
        let receivers: Vec<_> = survey.of(holder).filter(takes_registrations).collect();
        if receivers.is_empty() {
            self.warnings.push(format!(
                "{holder} is no Map-Server of this tree, so the sites and registrations of {} end at {}",
                wording::list(&transfer.prefixes),
                source.spec.name,
            ));
        }
        for (index, receiver) in receivers {
            let is_new_replica = receiver.report.lifecycle != Lifecycle::Applied
                && source.lifecycle == Lifecycle::Applied;
            if transfer.is_move || is_new_replica {
                // Replicas do not share what was handed over, so a copy of that must last too.
                let is_move = transfer.is_move || !source.awaited.is_empty();
                self.transfers[index].push(Transfer { is_move, ..transfer.clone() });
            }
        }
    }
}
