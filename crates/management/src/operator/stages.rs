//! The specs through which a server passes on its way from one plan to the next.
//!
//! 1. [`extended`]: it takes up its new prefixes, and gives nothing away. Once all servers have,
//!    both the old and the new referrals lead to right answers.
//! 2. [`switched`]: it refers as the new plan says, and still answers for the prefixes that it
//!    loses, since its parent may not have switched yet.
//! 3. The plan's own spec: it gives those up.
//!
//! Until the last, it also has the [`interim`](super::interim) zones that referrals to it need.

use std::collections::{BTreeMap, BTreeSet, HashMap, HashSet};
use std::net::IpAddr;

use eid_tree::{Holdings, Node};
use lisp_wire::Prefix;
use map_server::Site;
use toml::Value;

use crate::spec::{Child, Spec};

/// `old`, which shares its keys with `replicas` too.
pub(super) fn introduced(old: &Spec, replicas: &[IpAddr]) -> Spec {
    let mut spec = old.clone();
    spec.replicas.extend(replicas.iter().filter(|address| !old.replicas.contains(address)));
    spec
}

/// The round of the prefixes that nobody is referred to yet. It comes first.
const UNREACHED: u8 = u8::MAX;

/// The prefixes that `new` holds beyond `old`, by the round in which they are taken up. Rounds
/// with higher numbers come first, and the first is always there.
///
/// A prefix inside one that the server holds already is in service as soon as the server has it.
/// Its round is its length, so that the children to which it refers are ready before it.
pub(super) fn gains(old: &Spec, new: &Spec) -> BTreeMap<u8, Vec<Prefix>> {
    let space = old.space();
    let mut rounds = BTreeMap::from([(UNREACHED, Vec::new())]);
    // The server refuses queries for a hole that has no cut here, and a referral to one of its own
    // cuts leads nowhere. It must hold either before its parent refers to it for that.
    let new_space = new.space();
    let new_apexes = Apexes::of(new);
    let absorbed = holes(old).filter(|&&hole| {
        (!space.delegates(hole) || new_apexes.include(hole))
            && new_space.holds(hole)
            && !new_space.lists(hole)
    });
    for &prefix in new.prefixes.iter().chain(absorbed).filter(|&&prefix| !space.holds(prefix)) {
        let is_reached = space.own_around(prefix).next().is_some();
        let round = if is_reached { prefix.length() } else { UNREACHED };
        rounds.entry(round).or_default().push(prefix);
    }
    rounds
}

/// `old`, which also holds the prefixes `gained` as `new` does.
pub(super) fn extended(old: &Spec, new: &Spec, gained: &[Prefix]) -> Spec {
    combine(old, new, gained)
}

/// `new`, which also holds the prefixes of `old` for which it would have no answer when its old
/// parent refers to it.
pub(super) fn switched(old: &Spec, new: &Spec) -> Spec {
    let space = new.space();
    let old_space = old.space();
    let old_apexes = Apexes::of(old);
    let is_kept = |&prefix: &Prefix| {
        !space.holds(prefix) && (!space.delegates(prefix) || old_apexes.include(prefix))
    };
    let ceded = holes(new).filter(|&&hole| {
        old_apexes.include(hole) && old_space.holds(hole) && !old_space.lists(hole)
    });
    let kept: Vec<Prefix> = old.prefixes.iter().chain(ceded).copied().filter(is_kept).collect();
    combine(new, old, &kept)
}

/// The prefixes of the children of `spec`.
fn holes(spec: &Spec) -> impl Iterator<Item = &Prefix> {
    spec.children.iter().flat_map(|child| &child.delegation.prefixes)
}

/// The nodes at which a server's zones start.
struct Apexes(HashSet<Prefix>);

impl Apexes {
    fn of(spec: &Spec) -> Self {
        let holdings = spec.holdings();
        Self(holdings.iter().flat_map(Holdings::apexes).filter_map(Node::prefix).collect())
    }

    /// Whether a zone starts at one of the nodes of `prefix`.
    fn include(&self, prefix: Prefix) -> bool {
        Node::covered_by(prefix).any(|node| self.0.contains(&node))
    }
}

/// The specs between `switched` and `new`, each with its round. Lower rounds come first.
///
/// This mirrors [`gains`]: a prefix inside one that stays is in service until it is given up, so it
/// must go before the children to which it refers.
pub(super) fn releases(switched: &Spec, new: &Spec) -> Vec<(u8, Spec)> {
    let space = new.space();
    let is_reached = |prefix: &Prefix| space.own_around(*prefix).next().is_some();
    let mut kept = losses(switched, new);
    let rounds: BTreeSet<u8> =
        kept.iter().copied().filter(is_reached).map(Prefix::length).collect();
    let mut specs = Vec::new();
    for round in rounds {
        kept.retain(|prefix| !is_reached(prefix) || prefix.length() > round);
        specs.push((
            round,
            if kept.is_empty() { new.clone() } else { combine(new, switched, &kept) },
        ));
    }
    specs
}

/// The prefixes that `old` has and `new` does not.
pub(super) fn losses(old: &Spec, new: &Spec) -> Vec<Prefix> {
    let staying: HashSet<&Prefix> = new.prefixes.iter().collect();
    old.prefixes.iter().copied().filter(|prefix| !staying.contains(prefix)).collect()
}

/// `base`, with some `prefixes` of `other`, and the children and sites that `other` has in those.
fn combine(base: &Spec, other: &Spec, prefixes: &[Prefix]) -> Spec {
    let added: HashSet<Prefix> = prefixes.iter().copied().collect();
    let mut spec = base.clone();
    spec.prefixes.extend(prefixes);
    spec.children.retain_mut(|child| {
        child.delegation.prefixes.retain(|prefix| !added.contains(prefix));
        !child.delegation.prefixes.is_empty()
    });

    let space = spec.space();
    for child in &other.children {
        let is_in_added = |&prefix: &Prefix| {
            !space.lists(prefix)
                && space.own_around(prefix).last().is_some_and(|own| added.contains(&own))
        };
        let prefixes: Vec<Prefix> =
            child.delegation.prefixes.iter().copied().filter(is_in_added).collect();
        if prefixes.is_empty() {
            continue;
        }
        // Only the replicas that `other` knows of are sure to hold these prefixes.
        let is_same = |present: &&mut Child| {
            present.name == child.name && present.delegation.addresses == child.delegation.addresses
        };
        match spec.children.iter_mut().find(is_same) {
            Some(present) => present.delegation.prefixes.extend(prefixes),
            None => {
                let mut child = child.clone();
                child.delegation.prefixes = prefixes;
                spec.children.push(child);
            }
        }
    }

    let space = spec.space();
    add_sites(&mut spec.sites, &other.sites, |prefix| {
        space.answers_by(prefix).is_some_and(|own| added.contains(&own))
    });
    allow_recursion_as_well(&mut spec, other);
    spec
}

fn add_sites(sites: &mut Vec<Site>, others: &[Site], is_wanted: impl Fn(Prefix) -> bool) {
    let indexes: HashMap<String, usize> =
        sites.iter().enumerate().map(|(index, site)| (site.name.clone(), index)).collect();
    for other in others {
        let prefixes: Vec<Prefix> =
            other.prefixes.iter().copied().filter(|&prefix| is_wanted(prefix)).collect();
        if prefixes.is_empty() {
            continue;
        }
        match indexes.get(&other.name) {
            Some(&index) => sites[index].prefixes.extend(prefixes),
            None => {
                let mut site = other.clone();
                site.prefixes = prefixes;
                sites.push(site);
            }
        }
    }
}

/// In recursive mode both the old and the new parents ask, until all have switched.
fn allow_recursion_as_well(spec: &mut Spec, other: &Spec) {
    const KEY: &str = "allow_recursion";
    let Some(Value::Array(networks)) = other.settings.get(KEY) else { return };
    if let Value::Array(allowed) = spec.settings.entry(KEY).or_insert(Value::Array(Vec::new())) {
        for network in networks {
            if !allowed.contains(network) {
                allowed.push(network.clone());
            }
        }
    }
}
