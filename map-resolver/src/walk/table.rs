//! The walks in flight: their queries, their timers, and who waits for each.

use std::collections::VecDeque;
use std::net::IpAddr;
use std::ops::{Index, IndexMut};
use std::time::Duration;

use dns_wire::Cookie;
use foldhash::HashMap;
use lisp_tree_node::{Route, Via};
use slab::Slab;

use crate::context::Context;
use crate::dns::subject::Subject;
use crate::drops::ResponseDrop;
use crate::report::failure::Failure;
use crate::timers::Timers;
use crate::walk::interpret::TreeAnswer;
use crate::walk::queries::{Queries, SentQuery};
use crate::walk::server_list::ServerList;
use crate::walk::state::{Waiter, Walk};

/// How a walk ends.
#[derive(Clone, Debug)]
#[expect(clippy::large_enum_variant, reason = "a box would allocate for every look-up")]
pub(crate) enum WalkResult {
    Answer(TreeAnswer),
    /// The answer to a question about a zone is now cached.
    Cached,
    Failed(Failure),
}

/// The query that a message may be the response to.
#[derive(Clone, Copy)]
pub(super) struct OpenQuery {
    pub(super) walk: usize,
    /// The ID in the query's header.
    pub(super) message_id: u16,
    /// Its place among the walk's open queries.
    pub(super) position: usize,
}

#[derive(Default)]
pub(super) struct Walks {
    walks: Slab<Walk>,
    /// The walk in flight for each question about a zone.
    shared: HashMap<Subject, usize>,
    /// Results that their waiters have yet to be given. A queue keeps the stack shallow.
    results: VecDeque<(Waiter, WalkResult)>,
    queries: Queries,
    timers: Timers,
}

impl Walks {
    pub(super) fn len(&self) -> usize {
        self.walks.len()
    }

    /// Adds `walk`, and gives its ID. A walk about a zone is shared by all who need it.
    #[inline]
    pub(super) fn insert(&mut self, walk: Walk) -> usize {
        let subject = walk.subject();
        let id = self.walks.insert(walk);
        if !matches!(subject, Subject::Address(_)) {
            self.shared.insert(subject, id);
        }
        id
    }

    /// The walk in flight for `subject`, which is about a zone.
    pub(super) fn shared(&self, subject: Subject) -> Option<usize> {
        self.shared.get(&subject).copied()
    }

    /// Sends the walk's question to `server`, and sets its timer to `wait`.
    pub(super) fn ask(
        &mut self,
        cx: &mut Context<'_>,
        id: usize,
        server: IpAddr,
        via: Via,
        wait: Duration,
    ) {
        let walk = &mut self.walks[id];
        walk.ask(cx, &mut self.queries, id, server, via);
        self.timers.set(id, walk.deadline().min(cx.now.steady + wait));
    }

    /// Gives the walk other servers. Responses from its present ones are no longer taken.
    pub(super) fn set_servers(&mut self, id: usize, servers: ServerList) {
        let walk = &mut self.walks[id];
        walk.close_all_queries(&mut self.queries);
        *walk.servers_mut() = servers;
    }

    #[inline]
    pub(super) fn find_query(&self, route: Route, message: &[u8]) -> Option<OpenQuery> {
        let (walk, message_id) = self.queries.find(route, message)?;
        let position = self.walks[walk].find_query(route, message_id)?;
        Some(OpenQuery { walk, message_id, position })
    }

    /// Checks and keeps the `cookie` of a response that came along `route`.
    pub(super) fn take_cookie(
        &mut self,
        route: Route,
        cookie: Option<Cookie<'_>>,
    ) -> Result<(), ResponseDrop> {
        self.queries.take_cookie(route, cookie)
    }

    /// Stops waiting for `open`. Fails if its walk already holds another response.
    pub(super) fn close_query(&mut self, open: OpenQuery) -> Result<SentQuery, ResponseDrop> {
        let walk = &mut self.walks[open.walk];
        let query = walk.close_query(&mut self.queries, open.position);
        if walk.awaited().is_some() { Err(ResponseDrop::Superseded) } else { Ok(query) }
    }

    pub(super) fn set_timer(&mut self, id: usize, due: Duration) {
        self.timers.set(id, due);
    }

    pub(super) fn deadline(&self) -> Option<Duration> {
        self.timers.next()
    }

    /// A walk whose timer is due.
    pub(super) fn pop_due(&mut self, now: Duration) -> Option<usize> {
        self.timers.pop_due(now)
    }

    pub(super) fn stop_waiting(&mut self, waiter: Waiter, subject: Subject) {
        if let Some(id) = self.shared(subject) {
            self.walks[id].remove_waiter(waiter);
        }
        self.results.retain(|(other, _)| *other != waiter);
    }

    /// Tells `waiter` that the walk which it needs could not start.
    pub(super) fn refuse(&mut self, waiter: Waiter, failure: Failure) {
        self.results.push_back((waiter, WalkResult::Failed(failure)));
    }

    /// Ends a walk, and queues `result` for each of its waiters.
    pub(super) fn finish(&mut self, id: usize, result: WalkResult) {
        let waiters = self.walks[id].take_waiters();
        self.cancel(id);
        let Some((&last, others)) = waiters.split_last() else { return };
        for &waiter in others {
            self.results.push_back((waiter, result.clone()));
        }
        self.results.push_back((last, result));
    }

    /// Drops a walk, with no result for its waiters.
    pub(super) fn cancel(&mut self, id: usize) {
        let walk = &mut self.walks[id];
        walk.close_all_queries(&mut self.queries);
        self.timers.cancel(id);
        if !matches!(walk.subject(), Subject::Address(_)) {
            self.shared.remove(&walk.subject());
        }
        if let Some(prerequisite) = walk.awaited() {
            self.stop_waiting(Waiter::Walk(id), prerequisite);
        }
        self.walks.remove(id);
    }

    #[inline]
    pub(super) fn pop_result(&mut self) -> Option<(Waiter, WalkResult)> {
        self.results.pop_front()
    }
}

impl Index<usize> for Walks {
    type Output = Walk;

    fn index(&self, id: usize) -> &Walk {
        &self.walks[id]
    }
}

impl IndexMut<usize> for Walks {
    fn index_mut(&mut self, id: usize) -> &mut Walk {
        &mut self.walks[id]
    }
}
