//! The DS records that a parent has from `apply` or from its children's CDS records.
//!
//! They are the node's own state and no part of its spec, so a later `apply` cannot take them back.

use std::collections::{BTreeMap, BTreeSet};

use dns_wire::Name;
use dns_wire::dnssec::Ds;
use eid_tree::Delegation;
use serde::{Deserialize, Serialize};

use crate::spec::{Child, Spec};

/// The DS records of one zone cut.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Entry {
    child: String,
    ds: Vec<Ds>,
    /// The inception of the CDS records that asked for `ds`, or 0 if `apply` brought them.
    pub(crate) inception: u32,
    /// What the plan gave for the cut at that time. It tells a later edit from a stale value.
    planned: BTreeSet<Ds>,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(transparent)]
pub(crate) struct LearntDs(BTreeMap<Name, Entry>);

impl Entry {
    pub(crate) fn new(cut: &Name, child: &Child, ds: Vec<Ds>, inception: u32) -> Self {
        let planned = child.delegation.ds_at(cut).collect();
        Self { child: child.name.clone(), ds, inception, planned }
    }
}

impl LearntDs {
    pub(crate) fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub(crate) fn len(&self) -> usize {
        self.0.len()
    }

    /// What was learnt about `cut`, unless that was while another child had it.
    pub(crate) fn entry(&self, cut: &Name, child: &Child) -> Option<&Entry> {
        self.0.get(cut).filter(|entry| entry.child == child.name)
    }

    pub(crate) fn insert(&mut self, cut: Name, entry: Entry) {
        self.0.insert(cut, entry);
    }

    pub(crate) fn extend(&mut self, other: Self) {
        self.0.extend(other.0);
    }

    /// The DS records to publish at `cut`: those learnt, with any edit of the plan since then.
    pub(crate) fn at(&self, cut: &Name, child: &Child) -> Vec<Ds> {
        let planned: BTreeSet<Ds> = child.delegation.ds_at(cut).collect();
        let Some(entry) = self.entry(cut, child) else {
            return planned.into_iter().collect();
        };
        if planned.is_empty() && !entry.planned.is_empty() {
            // The operator has made the delegation unsigned.
            return Vec::new();
        }
        let learnt: BTreeSet<Ds> = entry.ds.iter().cloned().collect();
        let removed = &entry.planned - &planned;
        let added = &planned - &entry.planned;
        (&(&learnt - &removed) | &added).into_iter().collect()
    }

    /// The delegations of `spec`, each with the DS records to publish.
    pub(crate) fn delegations(&self, spec: &Spec) -> Vec<Delegation> {
        let without_keys = |child: &Child| {
            let mut delegation = child.delegation.clone();
            delegation.public_keys.clear();
            delegation.ds.clear();
            delegation
        };
        let mut delegations: Vec<_> = spec.children.iter().map(without_keys).collect();
        for (cut, child) in spec.cuts() {
            delegations[child].ds.extend(self.at(&cut, &spec.children[child]));
        }
        delegations
    }

    /// Forgets the cuts that `spec` no longer has.
    pub(crate) fn prune(&mut self, spec: &Spec) {
        let cuts: BTreeMap<Name, usize> = spec.cuts().into_iter().collect();
        self.0.retain(|cut, entry| {
            cuts.get(cut).is_some_and(|&child| spec.children[child].name == entry.child)
        });
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_stale_plan_takes_nothing_back_and_an_edit_counts() {
        let cut: Name = "a.0.ip4.iid0.lisp.internal".parse().unwrap();
        let records = |tags: &[u8]| -> Vec<Ds> {
            tags.iter().map(|&tag| Ds::parse(&cut, &[0, tag, 15, 2, 0]).unwrap()).collect()
        };
        let planned = |name: &str, tags: &[u8]| {
            let mut delegation = Delegation::default();
            delegation.ds = records(tags);
            Child { name: name.into(), delegation }
        };
        let mut learnt = LearntDs::default();
        assert_eq!(learnt.at(&cut, &planned("knot", &[1])), records(&[1]));

        learnt.insert(cut.clone(), Entry::new(&cut, &planned("knot", &[1]), records(&[2]), 7));
        assert_eq!(learnt.at(&cut, &planned("knot", &[1])), records(&[2]));
        assert_eq!(learnt.at(&cut, &planned("knot", &[3])), records(&[2, 3]));
        assert_eq!(learnt.at(&cut, &planned("knot", &[])), records(&[]));
        assert_eq!(learnt.at(&cut, &planned("another", &[4])), records(&[4]));
    }
}
