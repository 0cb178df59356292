//! A fetch's way down the tree: which server to ask next, and what to do when none answers.

use std::time::Duration;

use eid_tree::Node;
use lisp_tree_daemon::Attempts;

use crate::alarms::Task;
use crate::cache::{Lifetime, Servers};
use crate::effort::Effort;
use crate::fetch::Visit;
use crate::query::Sent;
use crate::resolver::{Resolver, Turn};
use crate::subject::{Finding, Subject};
use crate::{Cause, Event, Failure, Response};

/// How long a zone may be silent before stale referrals below it serve (RFC 8767 section 5).
const STALE_AFTER: Duration = Duration::from_millis(1500);

impl Resolver {
    fn visit(&self, now: Duration, zone: Node, mut servers: Servers, cached: bool) -> Visit {
        servers.retain(|server| self.settings.source(zone, *server).is_some());
        let cause = if servers.is_empty() { Cause::NoUsableServer } else { Cause::Unreachable };
        let (attempts, failure) = (Attempts::new(servers.iter().copied()), Failure { zone, cause });
        Visit { zone, servers, attempts, since: now, cached, failure }
    }

    /// The deepest zone at or above `node` whose servers are known.
    pub(crate) fn nearest_zone(&mut self, now: Duration, node: Node, effort: &Effort) -> Visit {
        let referrals = &mut self.caches.referrals;
        let zone = referrals.deepest(node, now, |_| true);
        let Some((zone, entry)) = zone.and_then(|zone| Some((zone, referrals.entry(zone, now)?)))
        else {
            return self.visit(now, Node::Origin, self.settings.top.clone(), false);
        };
        effort.record(now, || Event::Cached { zone, stale: entry.stale });
        let servers = Servers::from_slice(&entry.value);
        self.visit(now, zone, servers, true)
    }

    fn move_to(&mut self, turn: &mut Turn<'_>, index: usize, visit: Visit) {
        self.forget_queries(index);
        self.fetches[index].visit = visit;
        self.begin_visit(turn, index);
    }

    /// Asks the zone that the fetch has reached, and for its keys in the same round trip.
    pub(crate) fn begin_visit(&mut self, turn: &mut Turn<'_>, index: usize) {
        let (now, fetch) = (turn.now.steady, &self.fetches[index]);
        let zone = fetch.visit.zone;
        if self.settings.validates()
            && self.caches.keys.get(zone, now).is_none()
            && self.caches.insecure_cut(zone, now).is_none()
        {
            let start = Some(fetch.visit.clone());
            self.need(turn, Subject::Keys(zone), Task::Fetch(index), false, start);
        }
        self.try_next(turn, index);
    }

    pub(crate) fn try_next(&mut self, turn: &mut Turn<'_>, index: usize) {
        let (now, via) = (turn.now.steady, self.settings.via());
        let attempts = &mut self.fetches[index].visit.attempts;
        match attempts.next(&self.round_trips, now, self.settings.patience(via)) {
            Some((server, wait)) => {
                self.send_query(turn, index, server, via);
                self.set_fetch_alarm(index, now + wait);
            }
            None => self.give_up_zone(turn, index),
        }
    }

    pub(crate) fn fetch_alarm(&mut self, turn: &mut Turn<'_>, index: usize) {
        let fetch = &self.fetches[index];
        if turn.now.steady < fetch.deadline {
            return self.unanswered(turn, index, fetch.sent.last().copied());
        }
        let failure = Failure { zone: fetch.visit.zone, cause: Cause::TimedOut };
        self.end_fetch(turn.now.steady, index, Err(failure));
    }

    pub(crate) fn unanswered(&mut self, turn: &mut Turn<'_>, index: usize, query: Option<Sent>) {
        let (now, fetch) = (turn.now.steady, &self.fetches[index]);
        if let Some(query) = query {
            fetch.record(now, query, now - query.at, || Response::Silence);
            self.counts.timeouts += 1;
            self.round_trips.failed(query.server(), now);
        }
        if now < fetch.visit.since + STALE_AFTER || !self.use_stale_referral(turn, index) {
            self.try_next(turn, index);
        }
    }

    fn use_stale_referral(&mut self, turn: &mut Turn<'_>, index: usize) -> bool {
        let (now, fetch) = (turn.now.steady, &self.fetches[index]);
        let (zone, home, effort) = (fetch.visit.zone, fetch.subject.home(), fetch.effort.clone());
        if fetch.suspect.is_some() {
            return false;
        }
        let Some(cut) = self.caches.referrals.revive_below(zone, home, now) else { return false };
        self.counts.stale += 1;
        self.note_root_failure(now, index);
        self.serve_stale(now, Subject::Trust(cut));
        let visit = self.nearest_zone(now, home, &effort);
        self.move_to(turn, index, visit);
        true
    }

    fn note_root_failure(&mut self, now: Duration, index: usize) {
        let Failure { zone, cause } = self.fetches[index].visit.failure;
        // In recursive mode the root passes on the refusals of the whole tree.
        if zone == Node::Origin && matches!(cause, Cause::Unreachable | Cause::Bogus(_)) {
            self.counts.root_failure = Some((now, cause));
        }
    }

    /// No server of the zone is left to try.
    fn give_up_zone(&mut self, turn: &mut Turn<'_>, index: usize) {
        let now = turn.now.steady;
        self.note_root_failure(now, index);
        let outage = self.fetches[index].visit.failure.cause.is_outage();
        if outage && self.use_stale_referral(turn, index) {
            return;
        }
        let fetch = &mut self.fetches[index];
        let parent = fetch.visit.zone.parent().filter(|_| fetch.visit.cached);
        match (parent, &fetch.suspect) {
            (_, Some(suspect)) if outage => {
                let failure = suspect.failure;
                self.end_fetch(now, index, Err(failure));
            }
            // The cached referral may be out of date: the prefix may have moved.
            (Some(parent), _) => {
                fetch.suspect.get_or_insert_with(|| Box::new(fetch.visit.clone()));
                let effort = fetch.effort.clone();
                let visit = self.nearest_zone(now, parent, &effort);
                self.move_to(turn, index, visit);
            }
            (None, _) => {
                let failure = fetch.visit.failure;
                self.end_fetch(now, index, Err(failure));
            }
        }
    }

    pub(crate) fn proceed(&mut self, turn: &mut Turn<'_>, index: usize, finding: Finding) {
        let now = turn.now.steady;
        if self.fetches[index].visit.zone == Node::Origin {
            self.counts.root_failure = None;
        }
        let suspect = self.fetches[index].suspect.take();
        if let Some(suspect) = &suspect {
            self.caches.referrals.expire(suspect.zone);
        }
        match finding {
            Finding::Statement(statement) => self.end_fetch(now, index, Ok(Some(statement))),
            Finding::Stored { .. } => self.end_fetch(now, index, Ok(None)),
            Finding::Referral { cut, servers, lifetime } => {
                let visit = self.learn_referral(now, cut, servers, lifetime);
                let unmoved = |old: &Visit| old.zone == cut && old.servers == visit.servers;
                match suspect.filter(|old| unmoved(old) && old.failure.cause.is_outage()) {
                    Some(old) => self.end_fetch(now, index, Err(old.failure)),
                    None => self.move_to(turn, index, visit),
                }
            }
        }
    }

    fn learn_referral(
        &mut self,
        now: Duration,
        cut: Node,
        servers: Servers,
        life: Lifetime,
    ) -> Visit {
        let visit = self.visit(now, cut, servers, false);
        if !self.settings.is_recursive() && !visit.servers.is_empty() {
            self.caches.referrals.insert(cut, visit.servers.clone(), life, now);
        }
        visit
    }
}
