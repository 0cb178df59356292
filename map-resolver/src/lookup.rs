//! A look-up: the tree's answer for an address, then the ETR's, each held to what it may claim.

use std::time::Duration;

use eid_tree::{Delegated, Node};
use lisp_wire::{Family, InstanceForm, Prefix};
use rand::RngExt;
use smallvec::{SmallVec, smallvec};

use crate::cache::Note;
use crate::effort::Effort;
use crate::fetch::Fetched;
use crate::itr::Asker;
use crate::relay::Relay;
use crate::resolver::{Resolver, Task, Turn};
use crate::subject::{Statement, Subject};
use crate::{Cause, Event, Failure, Negative, Outcome};

pub(crate) struct Lookup {
    pub(crate) address: Prefix,
    pub(crate) askers: SmallVec<[Asker; 1]>,
    pub(crate) effort: Effort,
    pub(crate) started: Duration,
    /// The zone or site among whose look-ups this one is counted.
    crowd: Prefix,
    /// The fetch of the tree's answer, until it ends.
    walk: Option<usize>,
    pub(crate) statement: Option<Statement>,
    /// The node whose `delegated=` record is awaited.
    note: Option<Prefix>,
    pub(crate) relay: Option<Relay>,
}

impl Lookup {
    pub(crate) fn failure(&self, cause: Cause) -> Outcome {
        let zone = self.statement.as_ref().and_then(|statement| statement.zone);
        Outcome::Failed(Failure { zone: zone.unwrap_or(Node::Origin), cause })
    }

    fn narrow_scope(&mut self, now: Duration, to: Prefix) {
        let Some(Statement { answer, .. }) = &mut self.statement else { return };
        let from = std::mem::replace(&mut answer.scope, to);
        if from != to {
            self.effort.record(now, || Event::Narrowed { from, to });
        }
    }
}

impl Resolver {
    /// Starts a look-up for `asker`, or adds it to the one in flight. A trace needs its own.
    pub(crate) fn ask(&mut self, turn: &mut Turn<'_>, address: Prefix, asker: Asker, traced: bool) {
        let (now, limit) = (turn.now.steady, self.settings.config.limits.pending);
        let overloaded = |zone| Outcome::Failed(Failure { zone, cause: Cause::Overloaded });
        if let Some(&index) = self.shared_lookups.get(&address).filter(|_| !traced) {
            if self.joined >= limit.saturating_mul(4) {
                return self.tell(
                    turn,
                    asker,
                    address,
                    &overloaded(Node::Origin),
                    &Effort::default(),
                );
            }
            self.joined += 1;
            return self.lookups[index].askers.push(asker);
        }
        let effort = if traced { Effort::traced(now) } else { Effort::default() };
        let visit = self.nearest_zone(now, Node::Prefix(address), &effort);
        // Where no cut is known, a typical allocation stands in for the zone.
        let allocation = if address.family() == Family::V4 { 16 } else { 32 };
        let crowd = visit.zone.prefix().unwrap_or(address.truncate(allocation));
        if self.is_crowded(crowd) {
            return self.tell(turn, asker, address, &overloaded(visit.zone), &effort);
        }
        if self.lookups.len() >= limit {
            self.make_room(turn);
        }
        let walk = self.add_fetch(now, Subject::Address(address), visit, effort.clone());
        let index = self.lookups.insert(Lookup {
            address,
            askers: smallvec![asker],
            effort,
            started: now,
            crowd,
            walk: Some(walk),
            statement: None,
            note: None,
            relay: None,
        });
        *self.crowds.entry(crowd).or_default() += 1;
        self.shared_lookups.entry(address).or_insert(index);
        self.fetches[walk].waiters.push(Task::Lookup(index));
        self.begin_visit(turn, walk);
    }

    /// A busy zone may use half the table, and the other half stays free for the rest.
    fn is_crowded(&self, crowd: Prefix) -> bool {
        let limits = &self.settings.config.limits;
        self.lookups.len() >= limits.pending / 2
            && self.crowds.get(&crowd).is_some_and(|&count| count >= limits.pending_per_zone)
    }

    fn leave_crowd(&mut self, crowd: Prefix) {
        if let std::collections::hash_map::Entry::Occupied(mut count) = self.crowds.entry(crowd) {
            *count.get_mut() -= 1;
            if *count.get() == 0 {
                count.remove();
            }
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

    /// A fetch that the look-up waited for has ended.
    pub(crate) fn fetched(&mut self, turn: &mut Turn<'_>, index: usize, result: Fetched) {
        let lookup = &mut self.lookups[index];
        match (lookup.walk.take(), result) {
            (Some(_), Ok(Some(statement))) => self.stated(turn, index, statement),
            (Some(_), Err(failure)) => self.end_lookup(turn, index, Outcome::Failed(failure)),
            _ => {
                lookup.note = None;
                self.limit_scope(turn.now.steady, index);
                self.conclude(turn, index);
            }
        }
    }

    fn stated(&mut self, turn: &mut Turn<'_>, index: usize, statement: Statement) {
        let (now, site) = (turn.now.steady, statement.answer.eid);
        let needed =
            statement.zone.and_then(|zone| Delegated::needed(zone, statement.answer.scope));
        let missing =
            needed.filter(|&node| self.caches.notes.get(Node::Prefix(node), now).is_none());
        let site = site.filter(|_| !statement.answer.etrs.is_empty());
        let lookup = &mut self.lookups[index];
        (lookup.statement, lookup.note) = (Some(statement), missing);
        match missing {
            Some(node) => self.need(turn, Subject::Note(node), Task::Lookup(index), true, None),
            None => self.limit_scope(now, index),
        }
        let Some(site) = site else { return self.conclude(turn, index) };
        let crowd = std::mem::replace(&mut self.lookups[index].crowd, site);
        self.leave_crowd(crowd);
        let crowded = self.is_crowded(site);
        *self.crowds.entry(site).or_default() += 1;
        match crowded {
            true => self.end_lookup(turn, index, self.lookups[index].failure(Cause::Overloaded)),
            false => self.begin_relay(turn, index),
        }
    }

    /// Cuts the scope down to what the answering zone was delegated.
    fn limit_scope(&mut self, now: Duration, index: usize) {
        let lookup = &mut self.lookups[index];
        let Some(Statement { answer, zone, .. }) = &lookup.statement else { return };
        let scope = zone.map_or(lookup.address, |zone| {
            let node = Delegated::needed(zone, answer.scope).map(Node::Prefix);
            match node.and_then(|node| self.caches.notes.get(node, now)) {
                Some(Note::Delegated(delegated)) => delegated.limit(zone, answer.scope),
                _ => Delegated::default().limit(zone, answer.scope),
            }
        });
        lookup.narrow_scope(now, scope);
    }

    /// Ends the look-up, if all that it waits for has come.
    pub(crate) fn conclude(&mut self, turn: &mut Turn<'_>, index: usize) {
        let lookup = &mut self.lookups[index];
        let (Some(statement), None) = (&lookup.statement, lookup.note) else { return };
        let outcome = match &mut lookup.relay {
            Some(relay) => {
                let Some(reply) = relay.reply.take() else { return };
                Outcome::Mapping(reply.within(statement, lookup.address, &lookup.effort, turn.now))
            }
            None => Outcome::Negative(Negative {
                prefix: statement.answer.scope,
                site: statement.answer.eid,
                ttl_minutes: statement.answer.negative_record(InstanceForm::default()).ttl_minutes,
                secure: statement.secure,
            }),
        };
        self.end_lookup(turn, index, outcome);
    }

    pub(crate) fn end_lookup(&mut self, turn: &mut Turn<'_>, index: usize, outcome: Outcome) {
        self.end_relay(index);
        let Lookup { address, askers, effort, crowd, walk, note, .. } = self.lookups.remove(index);
        self.leave_crowd(crowd);
        self.joined -= askers.len() - 1;
        if let Some(other) = self.shared_lookups.remove(&address).filter(|&it| it != index) {
            self.shared_lookups.insert(address, other);
        }
        if let Some(walk) = walk {
            self.remove_fetch(walk);
        }
        if let Some(node) = note {
            self.stop_waiting(Task::Lookup(index), Subject::Note(node));
        }
        if let Outcome::Failed(Failure { zone, cause }) = outcome {
            let node = &self.settings.config.name;
            tracing::info!(node, eid = %address, %zone, %cause, "look-up failed");
        }
        for asker in askers {
            self.tell(turn, asker, address, &outcome, &effort);
        }
    }
}
