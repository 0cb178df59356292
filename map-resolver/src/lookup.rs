//! A look-up: the tree's answer for an address, then the ETR's, each held to what it may claim.

use std::time::Duration;

use eid_tree::{Answer, Delegated, Node};
use lisp_wire::{Eid, Group, Prefix};
use smallvec::SmallVec;

use crate::alarms::Task;
use crate::cache::Note;
use crate::ddt::Descent;
use crate::effort::Effort;
use crate::fetch::Fetched;
use crate::itr::Asker;
use crate::relay::Relay;
use crate::resolver::{Resolver, Turn};
use crate::subject::{Statement, Subject};
use crate::{Cause, Event, Failure, Mapping, Negative, Outcome};

/// What a look-up is for. Look-ups with the same target share one walk.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Target {
    pub(crate) address: Prefix,
    pub(crate) purpose: Purpose,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Purpose {
    Mapping,
    /// The replication list of a multicast entry whose G is the address.
    Group(Group),
    /// The address's Map-Server or, failing that, its mapping.
    Subscription,
}

impl Target {
    pub(crate) fn eid(self) -> Eid<'static> {
        match self.purpose {
            Purpose::Group(group) => group.into(),
            _ => self.address.into(),
        }
    }
}

pub(crate) struct Lookup {
    pub(crate) target: Target,
    /// Of the target.
    pub(crate) hash: u64,
    pub(crate) askers: SmallVec<[Asker; 1]>,
    pub(crate) effort: Effort,
    pub(crate) started: Duration,
    /// The zone or site among whose look-ups this one is counted.
    pub(crate) crowd: Option<Prefix>,
    /// The widest prefix around the address that lies in one mapping system.
    pub(crate) bound: Prefix,
    /// The fetch of the tree's answer, until it ends.
    pub(crate) walk: Option<usize>,
    pub(crate) statement: Option<Statement>,
    /// The node whose `delegated=` record is awaited.
    pub(crate) note: Option<Prefix>,
    pub(crate) relay: Option<Relay>,
    /// In place of all the above, for an address in a DDT.
    pub(crate) descent: Option<Box<Descent>>,
}

impl Lookup {
    pub(crate) fn failure(&self, cause: Cause) -> Outcome {
        let zone = self.statement.as_ref().and_then(|statement| statement.zone);
        Outcome::Failed(Failure { zone: zone.unwrap_or(Node::Origin), cause })
    }
}

/// The widest prefix that an answer speaks of.
fn reach(answer: &Answer) -> Prefix {
    answer.summary.as_ref().map_or(answer.scope, |summary| summary.cover)
}

impl Resolver {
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

    fn stated(&mut self, turn: &mut Turn<'_>, index: usize, mut statement: Statement) {
        let now = turn.now.steady;
        if self.settings.config.shortcut {
            self.learn_shortcut(now, &statement);
        }
        let (answer, purpose) = (&mut statement.answer, self.lookups[index].target.purpose);
        if purpose == Purpose::Subscription
            && self.forward_subscriptions(turn, index, &answer.map_servers)
        {
            return;
        }
        if self.settings.config.exceptions == 0 {
            answer.summary = None;
        }
        let site = answer.eid.filter(|_| !answer.etrs.is_empty());
        let needed = statement.zone.and_then(|zone| Delegated::needed(zone, reach(answer)));
        let missing = needed.filter(|&it| self.caches.notes.get(Node::Prefix(it), now).is_none());
        let lookup = &mut self.lookups[index];
        (lookup.statement, lookup.note) = (Some(statement), missing);
        match missing {
            Some(node) => self.need(turn, Subject::Note(node), Task::Lookup(index), true, None),
            None => self.limit_scope(now, index),
        }
        let Some(site) = site else { return self.conclude(turn, index) };
        self.crowds.leave(self.lookups[index].crowd.take());
        if self.is_crowded(site) {
            return self.end_lookup(turn, index, self.lookups[index].failure(Cause::Overloaded));
        }
        self.join_crowd(index, site);
        self.begin_relay(turn, index);
    }

    /// Cuts the answer down to what its zone was delegated.
    fn limit_scope(&mut self, now: Duration, index: usize) {
        let Lookup { target, statement, bound, effort, .. } = &mut self.lookups[index];
        let Some(Statement { answer, zone, .. }) = statement else { return };
        let from = reach(answer);
        let granted = zone.map_or(target.address, |zone| {
            let node = Delegated::needed(zone, from).map(Node::Prefix);
            match node.and_then(|node| self.caches.notes.get(node, now)) {
                Some(Note::Delegated(delegated)) => delegated.limit(zone, from),
                _ => Delegated::default().limit(zone, from),
            }
        });
        let to = target.address.truncate(granted.length().max(bound.length()));
        if from != to {
            effort.record(now, || Event::Narrowed { from, to });
            answer.scope = target.address.truncate(to.length().max(answer.scope.length()));
            answer.summary.iter_mut().for_each(|summary| summary.cover = to);
        }
    }

    /// Ends the look-up, if all that it waits for has come.
    pub(crate) fn conclude(&mut self, turn: &mut Turn<'_>, index: usize) {
        let Lookup { target, statement, note, relay, effort, .. } = &mut self.lookups[index];
        let (Some(Statement { answer, secure, .. }), None) = (&*statement, note) else { return };
        let outcome = match relay {
            Some(relay) => {
                let (Some(reply), now) = (relay.reply.take(), turn.now.steady) else { return };
                let is_group = matches!(target.purpose, Purpose::Group(_));
                let mapping = if self.settings.config.exceptions == 0 || is_group {
                    reply.narrowed(answer.scope, answer.eid.unwrap_or(answer.scope), effort, now)
                } else {
                    reply.with_exceptions(answer, &self.exceptions, effort, now)
                };
                Outcome::Mapping(Mapping { secure: *secure, ..mapping })
            }
            None => Outcome::Negative(Negative::new(answer.scope, answer.eid, *secure)),
        };
        self.end_lookup(turn, index, outcome);
    }

    /// Drops a look-up without a word to its askers.
    pub(crate) fn remove_lookup(&mut self, index: usize) -> Lookup {
        self.forget_requests(index);
        let lookup = self.lookups.remove(index);
        self.crowds.leave(lookup.crowd);
        self.joined -= lookup.askers.len() - 1;
        self.shared_lookups.remove(lookup.hash, index);
        if let Some(walk) = lookup.walk {
            self.remove_fetch(walk);
        }
        if let Some(node) = lookup.note {
            self.stop_waiting(Task::Lookup(index), Subject::Note(node));
        }
        lookup
    }

    pub(crate) fn end_lookup(&mut self, turn: &mut Turn<'_>, index: usize, outcome: Outcome) {
        let Lookup { target, askers, effort, .. } = self.remove_lookup(index);
        if let Outcome::Failed(Failure { zone, cause }) = outcome {
            let node = &self.settings.config.name;
            tracing::info!(node, eid = %target.address, %zone, %cause, "look-up failed");
        }
        for asker in askers {
            self.tell(turn, asker, target, &outcome, &effort);
        }
    }
}
