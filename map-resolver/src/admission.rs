//! Letting look-ups in, so that a silent subtree cannot crowd out the others.

use std::collections::hash_map::Entry;
use std::hash::BuildHasher;

use eid_tree::Node;
use foldhash::HashMap;
use foldhash::fast::RandomState;
use hashbrown::HashTable;
use lisp_wire::{Family, Prefix};
use rand::RngExt;
use slab::Slab;
use smallvec::smallvec;

use crate::alarms::Task;
use crate::effort::Effort;
use crate::itr::Asker;
use crate::lookup::{Lookup, Target};
use crate::resolver::{Resolver, Turn};
use crate::subject::Subject;
use crate::{Cause, Failure, Outcome};

/// The look-ups that others may join, by their targets.
#[derive(Default)]
pub(crate) struct Shared {
    indices: HashTable<usize>,
    hasher: RandomState,
}

impl Shared {
    fn find(&self, lookups: &Slab<Lookup>, hash: u64, target: &Target) -> Option<usize> {
        self.indices.find(hash, |&index| lookups[index].target == *target).copied()
    }

    fn add(&mut self, lookups: &Slab<Lookup>, index: usize) {
        self.indices.insert_unique(lookups[index].hash, index, |&index| lookups[index].hash);
    }

    pub(crate) fn remove(&mut self, hash: u64, index: usize) {
        if let Ok(entry) = self.indices.find_entry(hash, |&other| other == index) {
            entry.remove();
        }
    }
}

/// How many look-ups wait for each zone or site.
#[derive(Default)]
pub(crate) struct Crowds(HashMap<Prefix, usize>);

impl Crowds {
    pub(crate) fn leave(&mut self, crowd: Option<Prefix>) {
        if let Some(Entry::Occupied(mut count)) = crowd.map(|crowd| self.0.entry(crowd)) {
            *count.get_mut() -= 1;
            if *count.get() == 0 {
                count.remove();
            }
        }
    }
}

impl Resolver {
    /// Starts a look-up for `asker`, or adds it to the one in flight. A trace needs its own.
    pub(crate) fn ask(&mut self, turn: &mut Turn<'_>, target: Target, asker: Asker, traced: bool) {
        let (now, address) = (turn.now.steady, target.address);
        let limit = self.settings.config.limits.pending;
        let effort = if traced { Effort::traced(now) } else { Effort::default() };
        let overloaded = |zone| Outcome::Failed(Failure { zone, cause: Cause::Overloaded });
        self.exceptions.requested(address);
        let hash = self.shared_lookups.hasher.hash_one(target);
        if let Some(index) =
            self.shared_lookups.find(&self.lookups, hash, &target).filter(|_| !traced)
        {
            if self.joined >= limit.saturating_mul(4) {
                return self.tell(turn, asker, target, &overloaded(Node::Origin), &effort);
            }
            self.joined += 1;
            return self.lookups[index].askers.push(asker);
        }
        let (system, bound) = self.settings.systems.of(address);
        let visit =
            system.is_none().then(|| self.nearest_zone(now, Node::Prefix(address), &effort));
        let zone = visit.as_ref().map_or(Node::Origin, |visit| visit.zone);
        // Where no cut is known, a typical allocation stands in for the zone.
        let allocation = if address.family() == Family::V4 { 16 } else { 32 };
        let crowd = zone.prefix().unwrap_or(address.truncate(allocation));
        if self.is_crowded(crowd) {
            return self.tell(turn, asker, target, &overloaded(zone), &effort);
        }
        if self.lookups.len() >= limit {
            self.make_room(turn);
        }
        let walk =
            visit.map(|it| self.add_fetch(now, Subject::Address(address), it, effort.clone()));
        let index = self.lookups.insert(Lookup {
            target,
            hash,
            askers: smallvec![asker],
            effort,
            started: now,
            crowd: None,
            bound,
            walk,
            statement: None,
            note: None,
            relay: None,
            descent: None,
        });
        self.join_crowd(index, crowd);
        if !traced {
            self.shared_lookups.add(&self.lookups, index);
        }
        if let Some(walk) = walk {
            self.fetches[walk].waiters.push(Task::Lookup(index));
            self.begin_visit(turn, walk);
        } else if let Some(system) = system {
            self.begin_descent(turn, index, system);
        }
    }

    /// A busy zone may use half the table, and the other half stays free for the rest.
    pub(crate) fn is_crowded(&self, crowd: Prefix) -> bool {
        let limits = &self.settings.config.limits;
        self.lookups.len() >= limits.pending / 2
            && self.crowds.0.get(&crowd).is_some_and(|&count| count >= limits.pending_per_zone)
    }

    /// Counts a look-up among those for `crowd`, unless the table is too empty for that to matter.
    pub(crate) fn join_crowd(&mut self, index: usize, crowd: Prefix) {
        let limits = &self.settings.config.limits;
        if self.lookups.len() > (limits.pending / 2).saturating_sub(limits.pending_per_zone) {
            *self.crowds.0.entry(crowd).or_default() += 1;
            self.lookups[index].crowd = Some(crowd);
        }
    }

    /// Ends the oldest of a few look-ups: those that linger wait for servers that are silent.
    fn make_room(&mut self, turn: &mut Turn<'_>) {
        let sample = (0..8).map(|_| self.random.random_range(..self.lookups.len()));
        let sample = sample.filter_map(|index| Some((self.lookups.get(index)?.started, index)));
        let first = || self.lookups.iter().next().map(|(index, _)| index);
        if let Some(index) = sample.min().map(|(_, index)| index).or_else(first) {
            self.end_lookup(turn, index, self.lookups[index].failure(Cause::Overloaded));
        }
    }
}
