//! The sites that a Map-Server has through its API, and not from the plan.
//!
//! Any replica takes a change, and the replicas merge their books: for each name, the latest
//! change wins.

use std::collections::{BTreeMap, HashMap, HashSet};

use lisp_wire::Prefix;
use map_server::Site;
use serde::{Deserialize, Serialize};

use crate::files;
use crate::spec::Spec;

/// The most names in a book, removed ones included.
const MAX_NAMES: usize = 200_000;
/// How long a removal is remembered for replicas that are down, in milliseconds: 90 days.
const REMOVAL_MEMORY: u64 = 90 * 86_400_000;

/// When a change was made. The random part orders two changes of the same millisecond.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub(crate) struct Stamp {
    pub(crate) milliseconds: u64,
    pub(crate) random: u32,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
struct Entry {
    stamp: Stamp,
    /// `None` after a removal.
    site: Option<Site>,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(transparent)]
pub(crate) struct SiteBook(BTreeMap<String, Entry>);

/// Why a site cannot be put in the book.
#[derive(Debug, PartialEq, thiserror::Error)]
pub(crate) enum Conflict {
    #[error("the plan has a site of this name; change it there")]
    InPlan,
    #[error("{0} belongs to the site {1:?}")]
    Taken(Prefix, String),
    #[error("this Map-Server does not hold {0}; ask the one that does")]
    NotHeld(Prefix),
    #[error("a site needs at least one prefix, and each only once")]
    Prefixes,
    #[error("this Map-Server has {MAX_NAMES} sites from the API, which is the limit")]
    Full,
}

impl SiteBook {
    pub(crate) fn get(&self, name: &str) -> Option<&Site> {
        self.0.get(name)?.site.as_ref()
    }

    pub(crate) fn sites(&self) -> impl Iterator<Item = &Site> {
        self.0.values().filter_map(|entry| entry.site.as_ref())
    }

    /// Adds `site`, or replaces the one of its name.
    pub(crate) fn put(&mut self, site: Site, spec: &Spec, stamp: Stamp) -> Result<(), Conflict> {
        if spec.sites.iter().any(|planned| planned.name == site.name) {
            return Err(Conflict::InPlan);
        }
        let wanted: HashSet<Prefix> = site.prefixes.iter().copied().collect();
        if wanted.is_empty() || wanted.len() != site.prefixes.len() {
            return Err(Conflict::Prefixes);
        }
        let space = spec.space();
        if let Some(&prefix) = site.prefixes.iter().find(|&&prefix| !space.holds(prefix)) {
            return Err(Conflict::NotHeld(prefix));
        }
        for other in spec.sites.iter().chain(self.sites()).filter(|other| other.name != site.name) {
            if let Some(&prefix) = other.prefixes.iter().find(|prefix| wanted.contains(prefix)) {
                return Err(Conflict::Taken(prefix, other.name.clone()));
            }
        }
        if self.0.len() >= MAX_NAMES && !self.0.contains_key(&site.name) {
            return Err(Conflict::Full);
        }
        self.record(site.name.clone(), Some(site), stamp);
        Ok(())
    }

    pub(crate) fn remove(&mut self, name: &str, stamp: Stamp) {
        self.record(name.into(), None, stamp);
    }

    /// A change must win over the one that it follows, also if a clock has gone back.
    fn record(&mut self, name: String, site: Option<Site>, mut stamp: Stamp) {
        if let Some(previous) = self.0.get(&name) {
            stamp.milliseconds =
                stamp.milliseconds.max(previous.stamp.milliseconds.saturating_add(1));
        }
        self.0.insert(name, Entry { stamp, site });
    }

    /// Takes a site over from the Map-Server that held its prefixes before.
    pub(crate) fn take_over(&mut self, mut site: Site, stamp: Stamp) {
        if let Some(present) = self.get(&site.name) {
            let moved = site.prefixes;
            site = present.clone();
            site.prefixes.extend(moved.iter().filter(|prefix| !present.prefixes.contains(prefix)));
        }
        if self.get(&site.name) != Some(&site) {
            self.record(site.name.clone(), Some(site), stamp);
        }
    }

    /// A book with only the entry for `name`, to send to the other replicas.
    pub(crate) fn excerpt(&self, name: &str) -> Self {
        Self(self.0.get(name).map(|entry| (name.into(), entry.clone())).into_iter().collect())
    }

    pub(crate) fn merge(&mut self, other: Self) {
        for (name, entry) in other.0 {
            if self.0.get(&name).is_none_or(|own| own.stamp < entry.stamp) {
                self.0.insert(name, entry);
            }
        }
    }

    /// Equal for two books that have seen the same changes.
    pub(crate) fn digest(&self) -> String {
        let stamps: Vec<_> = self.0.iter().map(|(name, entry)| (name, entry.stamp)).collect();
        files::digest(&serde_json::to_vec(&stamps).expect("a list can be written"))
    }

    /// Drops the prefixes that have moved away from `old` to `new`. The stamps stay, so that
    /// another replica keeps those prefixes until its own turn comes.
    pub(crate) fn release(&mut self, old: &Spec, new: &Spec) {
        let held_before = old.space();
        let held_now = new.space();
        for entry in self.0.values_mut() {
            if let Some(site) = &mut entry.site {
                site.prefixes
                    .retain(|&prefix| held_now.holds(prefix) || !held_before.holds(prefix));
            }
            entry.site.take_if(|site| site.prefixes.is_empty());
        }
    }

    pub(crate) fn forget_old_removals(&mut self, now: Stamp) {
        let oldest = now.milliseconds.saturating_sub(REMOVAL_MEMORY);
        self.0.retain(|_, entry| entry.site.is_some() || entry.stamp.milliseconds >= oldest);
    }

    /// The sites to serve beside those of `spec`, and a sentence for each that is in conflict.
    ///
    /// The plan may have taken a name or prefix since, and two replicas may each have given one
    /// prefix to a different site. The plan wins, and then the earlier change.
    pub(crate) fn served(&self, spec: &Spec) -> (Vec<Site>, Vec<String>) {
        let space = spec.space();
        let planned: HashSet<&str> = spec.sites.iter().map(|site| &*site.name).collect();
        let mut owners: HashMap<Prefix, &str> = HashMap::new();
        for site in &spec.sites {
            owners.extend(site.prefixes.iter().map(|&prefix| (prefix, &*site.name)));
        }
        let mut entries: Vec<&Entry> = self.0.values().collect();
        entries.sort_by_key(|entry| entry.stamp);

        let mut served = Vec::new();
        let mut conflicts = Vec::new();
        for site in entries.into_iter().filter_map(|entry| entry.site.as_ref()) {
            let name = &*site.name;
            if planned.contains(name) {
                conflicts.push(format!("the site {name:?} is in the plan too"));
                continue;
            }
            let mut kept = site.clone();
            kept.prefixes.retain(|&prefix| {
                let owner = *owners.entry(prefix).or_insert(name);
                if owner != name {
                    conflicts.push(format!("{name:?} and {owner:?} both have {prefix}"));
                }
                owner == name && space.holds(prefix)
            });
            if !kept.prefixes.is_empty() {
                served.push(kept);
            }
        }
        (served, conflicts)
    }
}
