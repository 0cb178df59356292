//! Choosing whom a walk asks next, and what it fetches on the way: steps 2 and 3 of RFC 1034
//! section 5.3.3.

use std::time::Duration;

use eid_tree::{Delegated, Node};
use lisp_tree_node::RoundTrips;

use crate::context::Context;
use crate::dns::cache::{Lifetime, RECHECK_SECONDS};
use crate::dns::subject::Subject;
use crate::report::failure::{Bogus, Cause, Failure};
use crate::report::trace::Response;
use crate::report::tracer::Tracer;
use crate::validator::Validator;
use crate::walk::budget::Budget;
use crate::walk::queries::SentQuery;
use crate::walk::root_health::RootHealth;
use crate::walk::server_list::ServerList;
use crate::walk::state::{Exchange, HeldResponse, Waiter, Walk};
use crate::walk::table::{WalkResult, Walks};
use crate::walk::zones::{NodeRecord, Zones};

/// How long a zone may be silent before stale referrals below it serve (RFC 8767 section 5).
const STALE_AFTER: Duration = Duration::from_millis(1500);

/// The walks, with what is known of the zones and their servers. It lasts for one event.
pub(super) struct Selector<'a> {
    walks: &'a mut Walks,
    zones: &'a mut Zones,
    validator: &'a mut Validator,
    round_trips: &'a mut RoundTrips,
    root: &'a mut RootHealth,
}

/// Choosing a server.
impl<'a> Selector<'a> {
    pub(super) fn new(
        walks: &'a mut Walks,
        zones: &'a mut Zones,
        validator: &'a mut Validator,
        round_trips: &'a mut RoundTrips,
        root: &'a mut RootHealth,
    ) -> Self {
        Self { walks, zones, validator, round_trips, root }
    }

    /// Asks the zone that the walk has reached, and for its keys in the same round trip.
    pub(super) fn enter_zone(&mut self, cx: &mut Context<'_>, id: usize) {
        let servers = self.walks[id].servers();
        if self.validator.lacks_keys(servers.zone(), cx.now.steady) {
            self.fetch_ahead(cx, id, Subject::Dnskey(servers.zone()), Some(servers.clone()));
        }
        self.ask_next_server(cx, id);
    }

    pub(super) fn move_to(&mut self, cx: &mut Context<'_>, id: usize, servers: ServerList) {
        self.walks.set_servers(id, servers);
        self.enter_zone(cx, id);
    }

    fn move_to_closest(&mut self, cx: &mut Context<'_>, id: usize, node: Node) {
        let servers = self.zones.closest(cx.settings, cx.now.steady, node, self.walks[id].tracer());
        self.move_to(cx, id, servers);
    }

    pub(super) fn ask_next_server(&mut self, cx: &mut Context<'_>, id: usize) {
        let via = cx.settings.via();
        let retry_interval = cx.settings.query_interval(via);
        let servers = self.walks[id].servers_mut();
        match servers.next(self.round_trips, cx.now.steady, retry_interval) {
            Some((server, wait)) => self.walks.ask(cx, id, server, via, wait),
            None => self.on_zone_exhausted(cx, id),
        }
    }

    /// `query` got no response in time, or no query could be sent.
    pub(super) fn on_silence(&mut self, cx: &mut Context<'_>, id: usize, query: Option<SentQuery>) {
        let now = cx.now.steady;
        let walk = &self.walks[id];
        if let Some(query) = query {
            walk.record(now, Exchange::ended(query, now), || Response::Silence);
            cx.counters.timeouts += 1;
            self.round_trips.failed(query.server(), now);
        }
        let silent_for_long = now >= walk.servers().reached_at() + STALE_AFTER;
        if !(silent_for_long && self.use_stale_referral(cx, id)) {
            self.ask_next_server(cx, id);
        }
    }

    /// No server of the zone is left to try.
    fn on_zone_exhausted(&mut self, cx: &mut Context<'_>, id: usize) {
        let failure = self.walks[id].servers().failure();
        if self.retry_without_recursion(cx, id, failure) {
            return;
        }
        self.root.on_failure(cx.now.steady, failure);
        if failure.cause.is_outage() {
            if self.use_stale_referral(cx, id) {
                return;
            }
            // The parent cannot say whether the failed zone has moved, so that failure stands.
            if let Some(first_failure) = self.walks[id].failed_zone().map(ServerList::failure) {
                self.fail(cx, id, first_failure);
                return;
            }
        }
        let walk = &mut self.walks[id];
        if let Some(parent) = walk.servers().parent_to_recheck() {
            walk.mark_zone_failed();
            self.move_to_closest(cx, id, parent);
        } else {
            self.fail(cx, id, failure);
        }
    }

    /// A recursive server does not validate, so it passes on a wrong answer from one replica of
    /// its child although another is right. Starts the walk again with iterative queries, which
    /// reach each replica, and tells whether it has. Upstreams answer no such queries.
    fn retry_without_recursion(
        &mut self,
        cx: &mut Context<'_>,
        id: usize,
        failure: Failure,
    ) -> bool {
        let walk = &mut self.walks[id];
        let has_upstreams = !cx.settings.config.upstreams.is_empty();
        if !walk.is_recursive(cx.settings) || has_upstreams || !failure.cause.is_wrong_answer() {
            return false;
        }
        walk.give_up_recursion(failure);
        self.move_to_closest(cx, id, Node::Origin);
        true
    }

    /// Goes on from an expired referral below the silent zone. Tells whether there was one.
    fn use_stale_referral(&mut self, cx: &mut Context<'_>, id: usize) -> bool {
        let now = cx.now.steady;
        let walk = &self.walks[id];
        if walk.failed_zone().is_some() {
            return false;
        }
        let node = walk.subject().deepest_zone();
        let Some(cut) = self.zones.use_stale_referral(walk.servers().zone(), node, now) else {
            return false;
        };
        cx.counters.stale += 1;
        self.root.on_failure(now, walk.servers().failure());
        self.validator.use_stale_ds(cut, now);
        self.move_to_closest(cx, id, node);
        true
    }

    /// Ends a walk that has no answer, unless an expired one may serve.
    pub(super) fn fail(&mut self, cx: &Context<'_>, id: usize, failure: Failure) {
        let now = cx.now.steady;
        let subject = self.walks[id].subject();
        // The servers below the root may be out of this resolver's reach, which is not the fault.
        let failure = self.walks[id].recursion_failure().unwrap_or(failure);
        if failure.cause.is_outage() && self.use_stale_answer(subject, now) {
            self.walks.finish(id, WalkResult::Cached);
            return;
        }
        if let Subject::Delegated(node) = subject {
            // Without the record scopes are only narrower, so look-ups need not wait for it again.
            let nothing = NodeRecord::Delegated(Delegated::default());
            self.zones.keep_node_record(node, nothing, Lifetime::unsigned(RECHECK_SECONDS), now);
        }
        self.walks.finish(id, WalkResult::Failed(failure));
    }

    /// Falls back on an expired answer about `subject`. Tells whether one may still serve.
    fn use_stale_answer(&mut self, subject: Subject, now: Duration) -> bool {
        match subject {
            Subject::Address(_) => false,
            Subject::Delegated(node) => self.zones.use_stale_node_record(node, now),
            Subject::Dnskey(zone) => self.validator.use_stale_keys(zone, now),
            Subject::Ds(cut) => self.validator.use_stale_ds(cut, now),
        }
    }
}

/// Starting the walks for keys, DS records and `delegated=` records.
impl Selector<'_> {
    /// Holds `response` until a further walk has fetched its prerequisite.
    pub(super) fn hold(&mut self, cx: &mut Context<'_>, id: usize, response: HeldResponse) {
        let prerequisite = response.prerequisite;
        let walk = &mut self.walks[id];
        walk.hold(response);
        let deadline = walk.deadline();
        self.walks.set_timer(id, deadline);
        self.wait_for(cx, prerequisite, Waiter::Walk(id), |selector, cx| {
            selector.add_prerequisite(cx, id, prerequisite, None)
        });
        // Keys are of no use without the DS RRset, which no referral may have brought.
        if let Subject::Dnskey(zone) = prerequisite
            && let Some(ds) = Subject::ds_of(zone)
            && self.validator.lacks_ds(zone, cx.now.steady)
        {
            self.fetch_ahead(cx, id, ds, None);
        }
    }

    /// Makes `lookup` wait for the walk about `subject`, which is started if need be.
    pub(super) fn fetch(
        &mut self,
        cx: &mut Context<'_>,
        lookup: usize,
        subject: Subject,
        tracer: &Tracer,
    ) {
        self.wait_for(cx, subject, Waiter::Lookup(lookup), |selector, cx| {
            selector.add_shared(cx, subject, None, tracer.clone(), Budget::default())
        });
    }

    /// Fetches what the walk `id` is likely to need, without making it wait.
    fn fetch_ahead(
        &mut self,
        cx: &mut Context<'_>,
        id: usize,
        subject: Subject,
        start: Option<ServerList>,
    ) {
        if self.walks.shared(subject).is_none()
            && let Ok(added) = self.add_prerequisite(cx, id, subject, start)
        {
            self.enter_zone(cx, added);
        }
    }

    /// Adds a walk about a zone, at the expense of the walk `id`.
    fn add_prerequisite(
        &mut self,
        cx: &Context<'_>,
        id: usize,
        subject: Subject,
        start: Option<ServerList>,
    ) -> Result<usize, Failure> {
        let too_much = Failure { zone: subject.node(), cause: Cause::Bogus(Bogus::TooMuchWork) };
        let budget = self.walks[id].spend_budget().ok_or(too_much)?;
        self.add_shared(cx, subject, start, self.walks[id].tracer().clone(), budget)
    }

    /// Adds a walk about a zone, at `start` or else at the closest zone known. It sends nothing yet.
    fn add_shared(
        &mut self,
        cx: &Context<'_>,
        subject: Subject,
        start: Option<ServerList>,
        tracer: Tracer,
        budget: Budget,
    ) -> Result<usize, Failure> {
        if self.walks.len() >= cx.settings.config.limits.pending.saturating_mul(4) {
            return Err(Failure { zone: subject.node(), cause: Cause::Overloaded });
        }
        let servers = start.unwrap_or_else(|| {
            self.zones.closest(cx.settings, cx.now.steady, subject.deepest_zone(), &tracer)
        });
        Ok(self.walks.insert(Walk::new(cx, subject, servers, tracer, budget)))
    }

    /// Makes `waiter` wait for the walk about `subject`. If none is in flight, `add` adds it.
    fn wait_for(
        &mut self,
        cx: &mut Context<'_>,
        subject: Subject,
        waiter: Waiter,
        add: impl FnOnce(&mut Self, &Context<'_>) -> Result<usize, Failure>,
    ) {
        if let Some(id) = self.walks.shared(subject) {
            self.walks[id].add_waiter(waiter);
            return;
        }
        match add(self, cx) {
            Ok(id) => {
                self.walks[id].add_waiter(waiter);
                self.enter_zone(cx, id);
            }
            Err(failure) => self.walks.refuse(waiter, failure),
        }
    }
}
