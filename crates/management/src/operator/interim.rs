//! The zones that a server has only during a change.
//!
//! A server that holds a /8 and a /16 in it has one zone. A referral to the /16 would lead to
//! answers that the /8 has signed, which no resolver accepts. So while any parent may refer to the
//! /16, the server delegates that to itself.

use std::collections::{BTreeMap, BTreeSet};

use eid_tree::{Holder, Holdings, Node};
use lisp_wire::Prefix;

use super::step::{Goal, Step, Task};
use super::survey::Survey;
use crate::spec::Spec;

/// The zone cuts that neither plan has, by the index of the replica that they lead to.
pub(super) type InterimCuts = BTreeMap<usize, BTreeSet<Prefix>>;

/// The prefixes that need zones of their own while `spec` runs, between `old` and `new`. Parents
/// refer to the zones of those two, and to `cuts`.
pub(super) fn zones(
    spec: &Spec,
    old: &Spec,
    new: &Spec,
    cuts: Option<&BTreeSet<Prefix>>,
) -> Vec<Prefix> {
    if !spec.has_zones() || (old == new && cuts.is_none()) {
        return Vec::new();
    }
    let plain = Spec { interim_zones: Vec::new(), ..spec.clone() };
    let Ok(during) = plain.holdings() else { return Vec::new() };
    let ends: Vec<Holdings> = [old.holdings(), new.holdings()].into_iter().flatten().collect();
    let is_inside_a_zone = |&node: &Prefix| {
        let location = during.locate(Node::Prefix(node));
        location.is_some_and(|at| at.cut.is_none() && at.apex != Node::Prefix(node))
    };
    // A node itself may be longer than a site prefix, which would then not count inside it.
    let longest_own = |node: Prefix| {
        let holders = ends.iter().chain([&during]).filter_map(|end| end.held().longest_match(node));
        let own = holders.filter(|(_, holder)| matches!(holder, Holder::Own(_)));
        own.map(|(prefix, _)| prefix).max_by_key(|prefix| prefix.length())
    };
    let apexes = ends.iter().flat_map(Holdings::apexes).filter_map(Node::prefix);
    let referred = apexes.chain(cuts.into_iter().flatten().copied());
    let prefixes: BTreeSet<Prefix> =
        referred.filter(is_inside_a_zone).filter_map(longest_own).collect();
    prefixes.into_iter().collect()
}

/// The cuts that only `steps` make. A parent that holds both its old and its new prefixes can have
/// a cut where it otherwise has only a hole.
pub(super) fn cuts(steps: &[Step], goal: &Goal, survey: &Survey) -> InterimCuts {
    let mut known_zones = BTreeMap::new();
    let mut cuts = InterimCuts::new();
    for step in steps {
        let Task::Configure { spec, is_final: false, .. } = &step.task else { continue };
        for (cut, child) in spec.cuts() {
            for (index, replica) in survey.of(&spec.children[child].name) {
                let zones: &BTreeSet<_> = known_zones.entry(index).or_insert_with(|| {
                    let wanted = goal.specs.iter().find(|wanted| wanted.name == replica.name());
                    let wanted = wanted.filter(|_| replica.is_planned);
                    wanted.into_iter().chain([&replica.report.spec]).flat_map(Spec::zones).collect()
                });
                let referred = &spec.children[child].delegation.addresses;
                let is_referred =
                    replica.addresses.iter().any(|address| referred.contains(address));
                if is_referred && !zones.contains(&cut) {
                    let node = spec.origin.node(&cut).and_then(Node::prefix);
                    cuts.entry(index).or_default().extend(node);
                }
            }
        }
    }
    cuts
}
