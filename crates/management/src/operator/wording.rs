//! Says in words how one spec differs from another. No secret appears.

use std::collections::{BTreeSet, HashMap, HashSet};
use std::fmt::Display;
use std::hash::Hash;

use lisp_tree_rollover::KeyStatus;

use crate::spec::Spec;

/// The most items of one list that are named.
const NAMED: usize = 4;

/// `a, b, c, d and 3 more`.
pub(super) fn list(items: impl IntoIterator<Item = impl Display>) -> String {
    let mut items = items.into_iter();
    let named: Vec<String> = items.by_ref().take(NAMED).map(|item| item.to_string()).collect();
    match items.count() {
        0 => named.join(", "),
        more => format!("{} and {more} more", named.join(", ")),
    }
}

/// The state of a rollover. A server makes the new key only after `apply` has unlocked it.
pub(super) fn keys(keys: &[KeyStatus]) -> String {
    let states = list(keys.iter().map(|key| format!("{} is {}", key.public.tag(), key.state)));
    match keys {
        [_] => format!("key {states}, and its successor is about to be made"),
        _ => format!("key {states}"),
    }
}

/// The items of `these` that are not among `those`.
fn beyond<'a, T: Eq + Hash>(these: &'a [T], those: &[T]) -> Vec<&'a T> {
    let those: HashSet<&T> = those.iter().collect();
    these.iter().filter(|item| !those.contains(item)).collect()
}

#[derive(Default)]
struct Clauses(Vec<String>);

impl Clauses {
    /// Adds `before`, the items and `after`, unless there are no items.
    fn add(&mut self, before: &str, items: Vec<impl Display>, after: &str) {
        if !items.is_empty() {
            self.0.push(format!("{before} {}{after}", list(items)));
        }
    }
}

/// What a node does when it goes from `old` to `new`, as clauses such as `takes up 10.0.0.0/8`.
pub(super) fn changes(old: &Spec, new: &Spec) -> Vec<String> {
    let mut clauses = Clauses::default();
    clauses.add("takes up", beyond(&new.prefixes, &old.prefixes), "");
    clauses.add("gives up", beyond(&old.prefixes, &new.prefixes), "");
    let old_zones = &old.interim_zones;
    clauses.add("serves", beyond(&new.interim_zones, old_zones), " as an interim zone");
    clauses.add("ends the interim zone", beyond(old_zones, &new.interim_zones), "");
    clauses.add("lists its replica at", beyond(&new.addresses, &old.addresses), "");
    clauses.add("drops its replica at", beyond(&old.addresses, &new.addresses), "");
    clauses.add("shares its keys with", beyond(&new.replicas, &old.replicas), "");
    children(old, new, &mut clauses);
    sites(old, new, &mut clauses);
    if old.root_addresses != new.root_addresses {
        clauses.add("finds the root at", new.root_addresses.clone(), "");
    }
    if old.parents != new.parents {
        clauses.add(
            "looks for its DS records at",
            new.parents.iter().map(|parent| &parent.name).collect(),
            "",
        );
    }
    clauses.add("admits the site client", beyond(&new.site_clients, &old.site_clients), "");
    clauses.add("bars the site client", beyond(&old.site_clients, &new.site_clients), "");
    let keys: BTreeSet<&String> = old.settings.keys().chain(new.settings.keys()).collect();
    let differs = |key: &&String| old.settings.get(*key) != new.settings.get(*key);
    clauses.add("changes the setting", keys.into_iter().filter(differs).collect(), "");
    if old.keys != new.keys {
        clauses.0.push("takes up the new schedule for keys".into());
    }
    if clauses.0.is_empty() && old != new {
        clauses.0.push("puts its lists in the plan's order".into());
    }
    clauses.0
}

fn children(old: &Spec, new: &Spec, clauses: &mut Clauses) {
    let mut before: HashMap<&str, _> =
        old.children.iter().map(|child| (&*child.name, &child.delegation)).collect();
    for child in &new.children {
        let now = &child.delegation;
        let to_child = format!(" to {}", child.name);
        let Some(was) = before.remove(&*child.name) else {
            clauses.add("delegates", now.prefixes.clone(), &to_child);
            continue;
        };
        clauses.add("delegates", beyond(&now.prefixes, &was.prefixes), &to_child);
        clauses.add("no longer delegates", beyond(&was.prefixes, &now.prefixes), &to_child);
        if was.addresses != now.addresses {
            clauses.add(&format!("refers{to_child} at"), now.addresses.clone(), "");
        }
        if (&was.public_keys, &was.ds) != (&now.public_keys, &now.ds) {
            clauses.0.push(format!("takes up the plan's keys of {}", child.name));
        }
    }
    let gone = old
        .children
        .iter()
        .map(|child| &child.name)
        .filter(|name| before.contains_key(name.as_str()));
    clauses.add("no longer delegates to", gone.collect(), "");
}

fn sites(old: &Spec, new: &Spec, clauses: &mut Clauses) {
    let mut before: HashMap<&str, _> = old.sites.iter().map(|site| (&*site.name, site)).collect();
    let mut added = Vec::new();
    let mut changed = Vec::new();
    for site in &new.sites {
        match before.remove(&*site.name) {
            None => added.push(&site.name),
            Some(was) if was != site => changed.push(&site.name),
            Some(_) => {}
        }
    }
    let removed =
        old.sites.iter().map(|site| &site.name).filter(|name| before.contains_key(name.as_str()));
    clauses.add("adds the site", added, "");
    clauses.add("changes the site", changed, "");
    clauses.add("removes the site", removed.collect(), "");
}
