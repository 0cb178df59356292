//! Puts the steps of a change in an order in which every look-up keeps its right answer.
//!
//! One rule covers all cases: nothing may point at what is not ready, and nothing may go away
//! while something points at it. So a server that gains a prefix, an address or a key comes before
//! its parent, and one that loses any comes after it.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::net::IpAddr;

use eid_tree::REFERRAL_TTL;
use lisp_wire::Prefix;

use super::layout::{Layout, NodeLayout};
use super::owners::Owners;
use super::schedule::{Schedule, Task};
use super::step::{Caution, Step};
use crate::kind::Kind;

/// The steps that turn the running tree `old` into `new`. `changed` names the nodes that have
/// new files although they may look the same in both layouts, as after a change of a site's key.
pub fn steps(old: &Layout, new: &Layout, changed: &BTreeSet<String>) -> Vec<Step> {
    let change = Change::new(old, new);
    let mut schedule = Schedule::default();
    let moves = change.moves();
    change.order_prefixes(&moves, &mut schedule);
    change.warn_of_changed_zones(&mut schedule);
    change.order_keys_and_addresses(&mut schedule);
    for task in change.usual_order() {
        schedule.place(task);
    }

    let (cautions, tasks) = schedule.finish();
    let mut steps: Vec<_> = cautions.into_iter().map(Step::Caution).collect();
    let mut stopped = BTreeSet::new();
    for task in tasks {
        match task {
            Task::Load(name) => change.load(name, changed.contains(name), &mut stopped, &mut steps),
            Task::Register { from, to } => {
                let Move { sites, prefixes } = &moves[&(from, to)];
                let sites = sites.iter().map(|&site| site.to_owned()).collect();
                let prefixes = prefixes.clone();
                steps.push(Step::Register { from: from.into(), to: to.into(), sites, prefixes });
            }
        }
    }
    change.clear_up(&stopped, &mut steps);
    steps
}

/// The site prefixes that go from one Map-Server to another.
#[derive(Default)]
struct Move<'a> {
    sites: BTreeSet<&'a str>,
    prefixes: Vec<Prefix>,
}

/// Moves, by the names of the old and the new Map-Server.
type Moves<'a> = BTreeMap<(&'a str, &'a str), Move<'a>>;

/// The two trees.
struct Change<'a> {
    old: &'a Layout,
    new: &'a Layout,
    old_owners: Owners<'a>,
    new_owners: Owners<'a>,
}

impl<'a> Change<'a> {
    fn new(old: &'a Layout, new: &'a Layout) -> Self {
        Self { old, new, old_owners: Owners::new(old), new_owners: Owners::new(new) }
    }

    fn moves(&self) -> Moves<'a> {
        let before = registrations(self.old).map(|(server, _, prefix)| (prefix, server));
        let before: HashMap<_, _> = before.collect();
        let mut moves = Moves::new();
        for (to, site, prefix) in registrations(self.new) {
            if let Some(&from) = before.get(&prefix).filter(|&&from| from != to) {
                let moved = moves.entry((from, to)).or_default();
                moved.sites.insert(site);
                moved.prefixes.push(prefix);
            }
        }
        moves
    }

    /// A prefix's new server comes first, then its routers, its parents, and its old server.
    fn order_prefixes(&self, moves: &Moves<'a>, schedule: &mut Schedule<'a>) {
        for (&(from, to), moved) in moves {
            let register = Task::Register { from, to };
            schedule.require(Task::Load(to), register);
            schedule.require(register, Task::Load(from));
            for &site in &moved.sites {
                schedule.require(Task::Load(to), Task::Load(site));
                schedule.require(Task::Load(site), register);
            }
        }
        for apex in self.old_owners.apexes().chain(self.new_owners.apexes()) {
            let from = self.old_owners.of(apex);
            let Some(to) = self.new_owners.of(apex).filter(|&to| Some(to) != from) else {
                continue;
            };
            let register = from.filter(|&from| moves.contains_key(&(from, to)));
            let ready = register.map_or(Task::Load(to), |from| Task::Register { from, to });
            if let Some(from) = register
                && self.old_owners.is_asked_about(to, apex)
            {
                schedule.warn(Caution::AnswersAtOnce { from: from.into(), to: to.into() });
            }
            let parents = [self.old_owners.above(apex), self.new_owners.above(apex)];
            for parent in parents.into_iter().flatten() {
                if parent != to {
                    schedule.require(ready, Task::Load(parent));
                }
                if let Some(from) = from {
                    schedule.require(Task::Load(parent), Task::Load(from));
                }
            }
        }
    }

    /// A server and its parent must agree on where a zone starts, and cannot change at once.
    fn warn_of_changed_zones(&self, schedule: &mut Schedule<'a>) {
        for (name, old, new) in self.kept().filter(|(_, old, new)| old.zones != new.zones) {
            let mut lost = old.zones.iter().filter(|zone| !new.zones.contains(zone));
            let mut gained = new.zones.iter().filter(|zone| !old.zones.contains(zone));
            if lost.any(|&zone| self.new_owners.of(zone) == Some(name))
                || gained.any(|&zone| self.old_owners.of(zone) == Some(name))
            {
                schedule.warn(Caution::ZoneChanges { node: name.into() });
            }
        }
    }

    /// A parent learns of a key or an address after the child has it, and forgets a key first.
    fn order_keys_and_addresses(&self, schedule: &mut Schedule<'a>) {
        for (name, old, new) in self.kept().filter(|(_, old, new)| old != new && new.is_server()) {
            if !old.keys.is_empty() && old.keys.is_disjoint(&new.keys) {
                schedule.warn(Caution::NoKeyKept { node: name.into() });
            }
            let gains = !new.keys.is_subset(&old.keys) || !missing(new, old).is_empty();
            let loses_key = !old.keys.is_subset(&new.keys);
            for parent in self.parents(new) {
                if gains {
                    schedule.require(Task::Load(name), Task::Load(parent));
                } else if loses_key {
                    schedule.require(Task::Load(parent), Task::Load(name));
                }
            }
        }
        if let (Some(old), Some(new)) = (self.old_owners.root(), self.new_owners.root())
            && old != new
            && !self.old.nodes[old].keys.is_empty()
            && self.old.nodes[old].keys.is_disjoint(&self.new.nodes[new].keys)
        {
            schedule.warn(Caution::NoKeyKept { node: new.into() });
        }
    }

    /// Who has the addresses and the DS records of `server`. For the root, the resolvers have.
    fn parents(&self, server: &NodeLayout) -> BTreeSet<&'a str> {
        if !server.is_root {
            return self.new_owners.parents(server);
        }
        let resolvers = self.new.nodes.iter().filter(|(_, node)| node.kind == Kind::Resolver);
        resolvers.map(|(name, _)| name.as_str()).collect()
    }

    /// Where nothing else decides: servers from the leaves up, then ETRs, then resolvers. A child
    /// then allows recursion before its parent asks, and a Map-Server knows a key before its ETRs.
    fn usual_order(&self) -> Vec<Task<'a>> {
        let mut nodes: Vec<_> = self.new.nodes.iter().collect();
        nodes.sort_by_cached_key(|(_, node)| {
            let depth = Reverse(self.new_owners.depth(node));
            (node.kind == Kind::Resolver, node.kind == Kind::Etr, depth)
        });
        // Nodes that are gone load nothing, but registrations must still leave them.
        let all = nodes.into_iter().chain(&self.old.nodes);
        all.map(|(name, _)| Task::Load(name)).collect()
    }

    /// The steps by which one node takes up its files, if it has to.
    fn load(
        &self,
        name: &str,
        has_new_files: bool,
        stopped: &mut BTreeSet<&'a str>,
        steps: &mut Vec<Step>,
    ) {
        let Some(new) = self.new.nodes.get(name) else { return };
        let old = self.old.nodes.get(name).filter(|old| old.kind == new.kind);
        let addresses = old.map_or_else(|| new.addresses.clone(), |old| missing(new, old));
        if addresses.len() < new.addresses.len() && (has_new_files || old != Some(new)) {
            steps.push(Step::Reload { node: name.into() });
        }
        if addresses.is_empty() {
            return;
        }
        // A node that was renamed still has the addresses. ETRs of many sites may share theirs.
        for (other, gone) in self.gone().filter(|_| new.kind != Kind::Etr) {
            if gone.addresses.iter().any(|used| addresses.contains(used)) && stopped.insert(other) {
                steps.push(Step::Stop { node: other.into(), addresses: gone.addresses.clone() });
            }
        }
        steps.push(Step::Start { node: name.into(), addresses });
    }

    /// Stops what is no longer needed. Servers and old keys stay until no cache leads to them.
    fn clear_up(&self, stopped: &BTreeSet<&'a str>, steps: &mut Vec<Step>) {
        let gone = self.gone().filter(|(name, _)| !stopped.contains(name));
        let gone = gone.map(|(name, old)| (name, old, old.addresses.clone()));
        let shrunk = self.kept().map(|(name, old, new)| (name, old, missing(old, new)));
        let mut later = Vec::new();
        for (name, old, addresses) in gone.chain(shrunk).filter(|(.., left)| !left.is_empty()) {
            let list = if old.is_server() { &mut later } else { &mut *steps };
            list.push(Step::Stop { node: name.into(), addresses });
        }
        for (name, old, new) in self.kept() {
            if !old.keys.is_disjoint(&new.keys) && !new.keys.is_subset(&old.keys) {
                later.push(Step::RetireKey { node: name.into() });
            }
        }
        if !later.is_empty() {
            steps.push(Step::Wait { seconds: REFERRAL_TTL });
            steps.append(&mut later);
        }
    }

    /// Each node that is in both trees, as it was and as it will be.
    fn kept(&self) -> impl Iterator<Item = (&'a str, &'a NodeLayout, &'a NodeLayout)> {
        self.old.nodes.iter().filter_map(|(name, old)| {
            let new = self.new.nodes.get(name).filter(|new| new.kind == old.kind)?;
            Some((name.as_str(), old, new))
        })
    }

    /// Each node that is only in the old tree.
    fn gone(&self) -> impl Iterator<Item = (&'a str, &'a NodeLayout)> {
        let nodes = self.old.nodes.iter().map(|(name, old)| (name.as_str(), old));
        nodes.filter(|(name, old)| self.new.nodes.get(*name).is_none_or(|new| new.kind != old.kind))
    }
}

/// Each site prefix of a layout, after the names of its Map-Server and its site.
fn registrations(layout: &Layout) -> impl Iterator<Item = (&str, &str, Prefix)> {
    layout.nodes.iter().flat_map(|(server, node)| {
        node.sites.iter().flat_map(move |(site, prefixes)| {
            prefixes.iter().map(move |&prefix| (server.as_str(), site.as_str(), prefix))
        })
    })
}

/// The addresses that `node` has and `other` lacks.
fn missing(node: &NodeLayout, other: &NodeLayout) -> Vec<IpAddr> {
    node.addresses.iter().copied().filter(|address| !other.addresses.contains(address)).collect()
}
