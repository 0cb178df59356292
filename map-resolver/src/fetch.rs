//! A fetch gets the tree's answer to one question, for everyone who waits for it.

use std::time::Duration;

use dns_wire::Question;
use eid_tree::{Delegated, Node};
use lisp_tree_daemon::Attempts;
use smallvec::{SmallVec, smallvec};

use crate::alarms::Task;
use crate::cache::{Lifetime, Note, RECHECK_SECONDS, Servers};
use crate::effort::Effort;
use crate::query::Sent;
use crate::resolver::{Resolver, TIME_LIMIT, Turn};
use crate::subject::{Statement, Subject};
use crate::{Bogus, Cause, Failure};

/// How a fetch ends. Only an address has a statement; other answers go to the caches.
pub(crate) type Fetched = Result<Option<Statement>, Failure>;

#[derive(Debug)]
pub(crate) struct Fetch {
    pub(crate) subject: Subject,
    pub(crate) question: Question,
    pub(crate) waiters: SmallVec<[Task; 1]>,
    pub(crate) effort: Effort,
    pub(crate) visit: Visit,
    /// The queries whose responses are still welcome. The last is the one being waited for.
    pub(crate) sent: SmallVec<[Sent; 1]>,
    /// A response that cannot be judged until another fetch ends.
    pub(crate) parked: Option<Box<Parked>>,
    /// The fetches that this one has waited for, each only once, and how they failed.
    pub(crate) consulted: Vec<(Subject, Option<Failure>)>,
    /// A cached zone that failed, and whose parent is being asked whether it has moved.
    pub(crate) suspect: Option<Box<Visit>>,
    pub(crate) deadline: Duration,
}

/// A fetch's dealings with one zone.
#[derive(Clone, Debug)]
pub(crate) struct Visit {
    pub(crate) zone: Node,
    pub(crate) servers: Servers,
    pub(crate) attempts: Attempts,
    pub(crate) since: Duration,
    /// The servers come from the cache, not from a referral just received.
    pub(crate) cached: bool,
    /// What to report if no server is left to try.
    pub(crate) failure: Failure,
}

#[derive(Debug)]
pub(crate) struct Parked {
    pub(crate) need: Subject,
    pub(crate) query: Sent,
    pub(crate) round_trip: Duration,
    pub(crate) response: Vec<u8>,
}

impl Resolver {
    /// Makes a fetch that has sent nothing yet.
    pub(crate) fn add_fetch(
        &mut self,
        now: Duration,
        subject: Subject,
        visit: Visit,
        effort: Effort,
    ) -> usize {
        let name = self.settings.config.origin.name(subject.node());
        self.fetches.insert(Fetch {
            subject,
            question: Question { name, rtype: subject.rtype() },
            waiters: smallvec![],
            effort,
            visit,
            sent: smallvec![],
            parked: None,
            consulted: Vec::new(),
            suspect: None,
            deadline: now + TIME_LIMIT,
        })
    }

    /// Sees to it that `subject` is being fetched on behalf of `cause`, from `start` or else from
    /// the nearest zone known. If `wait` is set, `cause` is told when the fetch ends.
    pub(crate) fn need(
        &mut self,
        turn: &mut Turn<'_>,
        subject: Subject,
        cause: Task,
        wait: bool,
        start: Option<Visit>,
    ) {
        let (now, waiter) = (turn.now.steady, wait.then_some(cause));
        if let Some(&index) = self.shared_fetches.get(&subject) {
            return self.fetches[index].waiters.extend(waiter);
        }
        let room = self.fetches.len() < self.settings.config.limits.pending.saturating_mul(4);
        let effort = match cause {
            Task::Lookup(index) => self.lookups[index].effort.branch(),
            Task::Fetch(index) => self.fetches[index].effort.branch(),
        };
        let Some(effort) = effort.filter(|_| room) else {
            let cause = if room { Cause::Bogus(Bogus::TooMuchWork) } else { Cause::Overloaded };
            let failure = Failure { zone: subject.node(), cause };
            return self.ended.extend(waiter.map(|waiter| (waiter, Err(failure))));
        };
        let visit = start.unwrap_or_else(|| self.nearest_zone(now, subject.home(), &effort));
        let index = self.add_fetch(now, subject, visit, effort);
        self.fetches[index].waiters.extend(waiter);
        self.shared_fetches.insert(subject, index);
        self.begin_visit(turn, index);
    }

    pub(crate) fn set_fetch_alarm(&mut self, index: usize, at: Duration) {
        self.alarms.set(Task::Fetch(index), at.min(self.fetches[index].deadline));
    }

    /// Drops a fetch without a word to its waiters.
    pub(crate) fn remove_fetch(&mut self, index: usize) {
        self.forget_queries(index);
        self.alarms.cancel(Task::Fetch(index));
        let Fetch { subject, ref parked, .. } = self.fetches[index];
        if let Some(parked) = parked {
            self.stop_waiting(Task::Fetch(index), parked.need);
        }
        if !matches!(subject, Subject::Address(_)) {
            self.shared_fetches.remove(&subject);
        }
        self.fetches.remove(index);
    }

    pub(crate) fn stop_waiting(&mut self, task: Task, subject: Subject) {
        if let Some(&index) = self.shared_fetches.get(&subject) {
            self.fetches[index].waiters.retain(|waiter| *waiter != task);
        }
        self.ended.retain(|(waiter, _)| *waiter != task);
    }

    pub(crate) fn end_fetch(&mut self, now: Duration, index: usize, mut result: Fetched) {
        let fetch = &mut self.fetches[index];
        let (subject, mut waiters) = (fetch.subject, std::mem::take(&mut fetch.waiters));
        self.remove_fetch(index);
        if let Err(failure) = result {
            if failure.cause.is_outage() && self.serve_stale(now, subject) {
                result = Ok(None);
            } else if let Subject::Note(_) = subject {
                // Without the record scopes are only narrower, so look-ups need not wait again.
                let (note, lifetime) = (Delegated::default(), Lifetime::unsigned(RECHECK_SECONDS));
                self.caches.notes.insert(subject.node(), Note::Delegated(note), lifetime, now);
            }
        }
        let Some(last) = waiters.pop() else { return };
        waiters.iter().for_each(|&waiter| self.ended.push_back((waiter, result.clone())));
        self.ended.push_back((last, result));
    }

    /// Falls back on an expired answer about `subject`, if one may still serve.
    pub(crate) fn serve_stale(&mut self, now: Duration, subject: Subject) -> bool {
        match subject {
            Subject::Address(_) => false,
            Subject::Note(node) => self.caches.notes.revive(Node::Prefix(node), now),
            Subject::Keys(zone) => self.caches.keys.revive(zone, now),
            Subject::Trust(cut) => self.caches.trust.revive(cut, now),
        }
    }
}
