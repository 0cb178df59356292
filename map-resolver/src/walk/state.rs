//! The state of one walk: one question on its way down the tree.

use std::net::IpAddr;
use std::time::Duration;

use dns_wire::{Message, Question};
use eid_tree::Origin;
use lisp_tree_node::{Route, Via};
use smallvec::SmallVec;

use crate::config::settings::Settings;
use crate::context::Context;
use crate::dns::response::{DnsResponse, Rejection};
use crate::dns::subject::Subject;
use crate::report::failure::{Bogus, Cause, Failure};
use crate::report::trace::{Event, Response};
use crate::report::tracer::Tracer;
use crate::walk::budget::Budget;
use crate::walk::queries::{Destination, Queries, SentQuery};
use crate::walk::replicas::ReplicaCheck;
use crate::walk::server_list::ServerList;

/// The longest that one walk may take.
const TIME_LIMIT: Duration = Duration::from_secs(12);

/// Who is told when a walk ends.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Waiter {
    Lookup(usize),
    /// Another walk, whose response cannot be validated without this one's answer.
    Walk(usize),
}

/// A query and the time that its response took.
#[derive(Clone, Copy, Debug)]
pub(super) struct Exchange {
    pub(super) query: SentQuery,
    pub(super) round_trip: Duration,
}

impl Exchange {
    pub(super) fn ended(query: SentQuery, now: Duration) -> Self {
        Self { query, round_trip: now - query.at }
    }
}

/// A response that is held until the walk for its prerequisite ends.
#[derive(Debug)]
pub(super) struct HeldResponse {
    pub(super) prerequisite: Subject,
    pub(super) exchange: Exchange,
    pub(super) bytes: Vec<u8>,
}

#[derive(Debug)]
enum Phase {
    /// Waiting for a server of the zone to respond.
    Querying,
    /// Waiting for a link of the chain of trust.
    Validating(Box<HeldResponse>),
}

/// What to do with a response that cannot be accepted.
pub(super) enum NextStep {
    Fetch(Subject),
    Reject(Failure),
}

#[derive(Debug)]
pub(super) struct Walk {
    subject: Subject,
    question: Question,
    phase: Phase,
    servers: ServerList,
    /// The queries whose responses are still welcome. The timer runs for the last.
    sent: SmallVec<[SentQuery; 1]>,
    /// The prerequisites that have been fetched, each only once, with the failure if one failed.
    fetched: Vec<(Subject, Option<Failure>)>,
    /// A cached zone whose servers failed. Its parent is being asked whether it has moved.
    failed_zone: Option<Box<ServerList>>,
    /// A "not registered" answer that the zone's other replicas are being asked to confirm.
    replica_check: Option<Box<ReplicaCheck>>,
    /// How the walk failed with recursive queries. It now follows the referrals itself.
    recursion_failure: Option<Box<Failure>>,
    waiters: SmallVec<[Waiter; 1]>,
    tracer: Tracer,
    budget: Budget,
    deadline: Duration,
}

impl Walk {
    pub(super) fn new(
        cx: &Context<'_>,
        subject: Subject,
        servers: ServerList,
        tracer: Tracer,
        budget: Budget,
    ) -> Self {
        let name = cx.settings.config.origin.name(subject.node());
        Self {
            subject,
            question: Question { name, rtype: subject.rtype() },
            phase: Phase::Querying,
            servers,
            sent: SmallVec::new(),
            fetched: Vec::new(),
            failed_zone: None,
            replica_check: None,
            recursion_failure: None,
            waiters: SmallVec::new(),
            tracer,
            budget,
            deadline: cx.now.steady + TIME_LIMIT,
        }
    }

    pub(super) fn subject(&self) -> Subject {
        self.subject
    }

    pub(super) fn question(&self) -> &Question {
        &self.question
    }

    pub(super) fn servers(&self) -> &ServerList {
        &self.servers
    }

    pub(super) fn servers_mut(&mut self) -> &mut ServerList {
        &mut self.servers
    }

    pub(super) fn tracer(&self) -> &Tracer {
        &self.tracer
    }

    pub(super) fn deadline(&self) -> Duration {
        self.deadline
    }

    pub(super) fn spend_budget(&mut self) -> Option<Budget> {
        self.budget.spend()
    }

    pub(super) fn add_waiter(&mut self, waiter: Waiter) {
        self.waiters.push(waiter);
    }

    pub(super) fn remove_waiter(&mut self, waiter: Waiter) {
        self.waiters.retain(|other| *other != waiter);
    }

    pub(super) fn take_waiters(&mut self) -> SmallVec<[Waiter; 1]> {
        std::mem::take(&mut self.waiters)
    }

    /// Sends the question to `server`. `id` is the number by which this walk is known.
    pub(super) fn ask(
        &mut self,
        cx: &mut Context<'_>,
        queries: &mut Queries,
        id: usize,
        server: IpAddr,
        via: Via,
    ) {
        let recursion_desired = self.is_recursive(cx.settings);
        let destination = Destination { zone: self.servers.zone(), server, via, recursion_desired };
        if let Some(query) = queries.send(cx, id, &self.question, destination) {
            self.sent.push(query);
        }
    }

    /// Whether the walk asks servers to follow referrals for it.
    pub(super) fn is_recursive(&self, settings: &Settings) -> bool {
        settings.is_recursive() && self.recursion_failure.is_none()
    }

    /// Recursive queries have ended in `failure`, and are not sent again.
    pub(super) fn give_up_recursion(&mut self, failure: Failure) {
        self.recursion_failure = Some(Box::new(failure));
    }

    pub(super) fn recursion_failure(&self) -> Option<Failure> {
        self.recursion_failure.as_deref().copied()
    }

    /// The query for which the timer runs.
    pub(super) fn last_query(&self) -> Option<SentQuery> {
        self.sent.last().copied()
    }

    /// The position of the query that has `id` and went along `route`.
    pub(super) fn find_query(&self, route: Route, id: u16) -> Option<usize> {
        self.sent.iter().position(|query| query.id == id && query.route == route)
    }

    pub(super) fn is_last_query(&self, position: usize) -> bool {
        position + 1 == self.sent.len()
    }

    /// Stops waiting for the query at `position`.
    pub(super) fn close_query(&mut self, queries: &mut Queries, position: usize) -> SentQuery {
        let query = self.sent.remove(position);
        queries.forget(&query);
        query
    }

    pub(super) fn close_all_queries(&mut self, queries: &mut Queries) {
        while let Some(query) = self.sent.pop() {
            queries.forget(&query);
        }
    }

    /// `message`, as a response to this walk's question.
    pub(super) fn response<'a, 'm>(
        &'a self,
        origin: &'a Origin,
        message: &'a Message<'m>,
    ) -> DnsResponse<'a, 'm> {
        let zone = self.servers.zone();
        DnsResponse { message, origin, subject: self.subject, name: &self.question.name, zone }
    }

    /// Decides whether a rejection is final, or its prerequisite has yet to be fetched.
    pub(super) fn after_rejection(&self, rejection: Rejection) -> NextStep {
        let Rejection { failure, prerequisite } = rejection;
        let Some(prerequisite) = prerequisite else { return NextStep::Reject(failure) };
        let fetched = self.fetched.iter().find(|(subject, _)| *subject == prerequisite);
        let Some(&(_, prerequisite_failure)) = fetched else {
            return NextStep::Fetch(prerequisite);
        };
        match failure.cause {
            // These are faults of the response itself, which the prerequisite might only have
            // excused. They say more than the failure to fetch it does.
            Cause::Denied | Cause::Bogus(Bogus::MissingSignature | Bogus::WrongSigner) => {
                NextStep::Reject(failure)
            }
            _ => NextStep::Reject(prerequisite_failure.unwrap_or(failure)),
        }
    }

    pub(super) fn hold(&mut self, response: HeldResponse) {
        self.phase = Phase::Validating(Box::new(response));
    }

    /// The prerequisite that a held response waits for.
    pub(super) fn awaited(&self) -> Option<Subject> {
        match &self.phase {
            Phase::Querying => None,
            Phase::Validating(held) => Some(held.prerequisite),
        }
    }

    /// Notes how the walk for the prerequisite ended, and gives back the held response.
    pub(super) fn release(&mut self, failure: Option<Failure>) -> Option<Box<HeldResponse>> {
        let Phase::Validating(held) = std::mem::replace(&mut self.phase, Phase::Querying) else {
            return None;
        };
        self.fetched.push((held.prerequisite, failure));
        Some(held)
    }

    pub(super) fn failed_zone(&self) -> Option<&ServerList> {
        self.failed_zone.as_deref()
    }

    /// Remembers the present zone as failed, unless a deeper one has failed before it.
    pub(super) fn mark_zone_failed(&mut self) {
        self.failed_zone.get_or_insert_with(|| Box::new(self.servers.clone()));
    }

    pub(super) fn take_failed_zone(&mut self) -> Option<Box<ServerList>> {
        self.failed_zone.take()
    }

    pub(super) fn begin_replica_check(&mut self, check: ReplicaCheck) {
        self.replica_check = Some(Box::new(check));
    }

    pub(super) fn replica_check(&mut self) -> Option<&mut ReplicaCheck> {
        self.replica_check.as_deref_mut()
    }

    pub(super) fn take_replica_check(&mut self) -> Option<Box<ReplicaCheck>> {
        self.replica_check.take()
    }

    /// Adds the end of a query to the trace.
    pub(super) fn record(
        &self,
        now: Duration,
        exchange: Exchange,
        response: impl FnOnce() -> Response,
    ) {
        self.tracer.record(now, || Event::Query {
            server: exchange.query.route.peer,
            zone: self.servers.zone(),
            name: self.question.name.clone(),
            rtype: self.question.rtype,
            round_trip: exchange.round_trip,
            response: response(),
        });
    }
}
