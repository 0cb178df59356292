//! Walking the tree: asking its DNS servers, following referrals, and trying other servers when
//! one fails (RFC 1034 section 5.3.3).
//!
//! A *walk* gets the answer to one question. A look-up starts the walk for its address. When a
//! response cannot be validated yet, it is held while a further walk fetches the missing DNSKEY or
//! DS RRset. Walks about zones are shared by all who need them.

mod budget;
mod interpret;
mod queries;
mod replicas;
mod server_list;
mod state;
mod zones;

use std::collections::VecDeque;
use std::net::IpAddr;
use std::time::Duration;

use dns_wire::{Flags, Message, Rcode};
use eid_tree::{Answer, Delegated, Node};
use foldhash::HashMap;
use lisp_tree_node::{Attempts, Now, RoundTrips, Route, Via};
use lisp_wire::Prefix;
use slab::Slab;

use self::budget::Budget;
pub(crate) use self::interpret::TreeAnswer;
use self::interpret::{Accepted, Interpreter};
use self::queries::{Queries, SentQuery};
use self::replicas::ReplicaCheck;
use self::server_list::{ServerList, Source};
use self::state::{Exchange, HeldResponse, NextStep, Waiter, Walk};
use self::zones::{NodeRecord, Zones};
use crate::config::settings::{Servers, Settings};
use crate::context::Context;
use crate::dns::cache::{Lifetime, RECHECK_SECONDS};
use crate::dns::cookies::split_cookie;
use crate::dns::subject::Subject;
use crate::drops::ResponseDrop;
use crate::report::failure::{Bogus, Cause, Failure};
use crate::report::trace::Response;
use crate::report::tracer::Tracer;
use crate::timers::Timers;
use crate::validator::Validator;

/// How long a zone may be silent before stale referrals below it serve (RFC 8767 section 5).
const STALE_AFTER: Duration = Duration::from_millis(1500);

/// How a walk ends.
#[derive(Clone, Debug)]
#[expect(clippy::large_enum_variant, reason = "a box would allocate for every look-up")]
pub(crate) enum WalkResult {
    Answer(TreeAnswer),
    /// The answer to a question about a zone is now cached.
    Cached,
    Failed(Failure),
}

/// All walks in flight, and what they have learned.
pub(crate) struct Walker {
    walks: Slab<Walk>,
    /// The walk in flight for each question about a zone.
    shared: HashMap<Subject, usize>,
    /// Results that their waiters have yet to be given. A queue keeps the stack shallow.
    results: VecDeque<(Waiter, WalkResult)>,
    queries: Queries,
    timers: Timers,
    zones: Zones,
    validator: Validator,
    round_trips: RoundTrips,
    /// When and why the root last failed, if it has not answered since.
    root_failure: Option<(Duration, Cause)>,
}

/// What look-ups call.
impl Walker {
    pub(crate) fn new(settings: &Settings) -> Self {
        let limits = &settings.config.limits;
        Self {
            walks: Slab::new(),
            shared: HashMap::default(),
            results: VecDeque::new(),
            queries: Queries::default(),
            timers: Timers::default(),
            zones: Zones::new(limits),
            validator: Validator::new(settings.anchor.clone(), limits),
            round_trips: RoundTrips::default(),
            root_failure: None,
        }
    }

    /// The servers at which a walk for `node` would start.
    pub(crate) fn closest(&mut self, cx: &Context<'_>, node: Node, tracer: &Tracer) -> ServerList {
        self.zones.closest(cx.settings, cx.now.steady, node, tracer)
    }

    /// Starts the walk for `address` at `servers` on behalf of `lookup`, and gives its ID.
    pub(crate) fn start(
        &mut self,
        cx: &mut Context<'_>,
        lookup: usize,
        address: Prefix,
        servers: ServerList,
        tracer: Tracer,
    ) -> usize {
        let subject = Subject::Address(address);
        let id = self.walks.insert(Walk::new(cx, subject, servers, tracer, Budget::default()));
        self.walks[id].add_waiter(Waiter::Lookup(lookup));
        self.enter_zone(cx, id);
        id
    }

    /// Drops a walk, with no result for its waiters.
    pub(crate) fn cancel(&mut self, id: usize) {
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

    /// Fetches the `delegated=` record that says whether `zone` may speak for all of `prefix`,
    /// unless none is needed or it is cached. Gives the record's node if `lookup` must wait.
    pub(crate) fn fetch_delegated(
        &mut self,
        cx: &mut Context<'_>,
        lookup: usize,
        zone: Node,
        prefix: Prefix,
        tracer: &Tracer,
    ) -> Option<Prefix> {
        let node = Delegated::needed(zone, prefix)?;
        if self.zones.node_record(node, cx.now.steady).is_some() {
            return None;
        }
        let subject = Subject::Delegated(node);
        self.wait_for(cx, subject, Waiter::Lookup(lookup), |walker, cx| {
            walker.add_shared(cx, subject, None, tracer.clone(), Budget::default())
        });
        Some(node)
    }

    /// `lookup` no longer waits for the `delegated=` record of `node`.
    pub(crate) fn cancel_delegated(&mut self, lookup: usize, node: Prefix) {
        self.stop_waiting(Waiter::Lookup(lookup), Subject::Delegated(node));
    }

    /// As much of `prefix` as `zone` is known to have been delegated.
    pub(crate) fn delegated_part(&mut self, zone: Node, prefix: Prefix, now: Duration) -> Prefix {
        self.zones.limit(zone, prefix, now)
    }

    /// The replicas of `zone`, as far as they are known from a referral or the root hints.
    pub(crate) fn replicas(&mut self, cx: &Context<'_>, zone: Node) -> Servers {
        let closest = self.closest(cx, zone, &Tracer::default());
        let is_tree_server = zone != Node::Origin || cx.settings.config.upstreams.is_empty();
        if closest.zone() == zone && is_tree_server {
            closest.servers().clone()
        } else {
            Servers::new()
        }
    }

    /// The fastest replica of the Map-Server that is known to hold `address`.
    pub(crate) fn map_server(&mut self, address: Prefix, now: Duration) -> Option<IpAddr> {
        let replicas = self.zones.map_server(address, now)?.iter().copied();
        let (replica, _) = Attempts::new(replicas).next(&self.round_trips, now, Duration::ZERO)?;
        Some(replica)
    }

    /// Takes `bytes` as the response to a query.
    pub(crate) fn receive(
        &mut self,
        cx: &mut Context<'_>,
        route: Route,
        bytes: &[u8],
    ) -> Result<(), ResponseDrop> {
        let (id, query_id) = self.queries.find(route, bytes).ok_or(ResponseDrop::Unsolicited)?;
        let walk = &self.walks[id];
        let position = walk.find_query(route, query_id).ok_or(ResponseDrop::Unsolicited)?;
        let was_last = walk.is_last_query(position);
        if let Some(answer) = self.recall(cx.now, id, bytes) {
            self.queries.take_cookie(route, split_cookie(bytes).1)?;
            let query = self.close_query(id, position)?;
            self.on_recalled(cx, id, query, answer, bytes);
            return Ok(());
        }
        let parsed = Message::parse(bytes);
        let question = self.walks[id].question();
        match &parsed {
            Ok(message) if message.responds_to(query_id, question) => {
                self.queries.take_cookie(route, message.cookie().unwrap_or_default())?;
                let query = self.close_query(id, position)?;
                self.on_response(cx, id, query, message);
            }
            // Anyone can send a datagram, so a wrong one must not end the wait for the right one.
            _ if route.via == Via::Udp => return Err(ResponseDrop::WrongQuestion),
            // The connection has failed.
            _ => {
                let query = self.close_query(id, position)?;
                if was_last {
                    self.on_silence(cx, id, Some(query));
                }
            }
        }
        Ok(())
    }

    pub(crate) fn deadline(&self) -> Option<Duration> {
        self.timers.next()
    }

    /// Handles one timer that is due. Tells whether there was one.
    pub(crate) fn wake(&mut self, cx: &mut Context<'_>) -> bool {
        let Some(id) = self.timers.pop_due(cx.now.steady) else { return false };
        let walk = &self.walks[id];
        if cx.now.steady < walk.deadline() {
            self.on_silence(cx, id, walk.last_query());
        } else {
            self.fail(cx, id, Failure { zone: walk.servers().zone(), cause: Cause::TimedOut });
        }
        true
    }

    /// Resumes the walks whose prerequisites have come, and gives the next result for a look-up.
    #[inline]
    pub(crate) fn poll(&mut self, cx: &mut Context<'_>) -> Option<(usize, WalkResult)> {
        loop {
            match self.results.pop_front()? {
                (Waiter::Lookup(lookup), result) => return Some((lookup, result)),
                (Waiter::Walk(id), WalkResult::Failed(failure)) => {
                    self.resume(cx, id, Some(failure));
                }
                (Waiter::Walk(id), _) => self.resume(cx, id, None),
            }
        }
    }

    /// Starts to bring what a walk for `address` needs first into the processor's cache.
    pub(crate) fn prefetch_zone(&self, address: Prefix) {
        self.zones.prefetch(address, |zone| self.validator.prefetch_keys(zone));
    }

    pub(crate) fn prefetch_responses<'a>(&self, datagrams: impl Iterator<Item = &'a [u8]>) {
        self.validator.prefetch_responses(datagrams);
    }

    pub(crate) fn zones(&self) -> &Zones {
        &self.zones
    }

    pub(crate) fn round_trips(&self) -> &RoundTrips {
        &self.round_trips
    }

    pub(crate) fn root_failure(&self) -> Option<(Duration, Cause)> {
        self.root_failure
    }

    pub(crate) fn cache_sizes(&self) -> impl Iterator<Item = (&'static str, usize)> {
        self.zones.cache_sizes().into_iter().chain(self.validator.cache_sizes())
    }
}

/// Choosing whom to ask.
impl Walker {
    /// Asks the zone that the walk has reached, and for its keys in the same round trip.
    fn enter_zone(&mut self, cx: &mut Context<'_>, id: usize) {
        let servers = self.walks[id].servers();
        if self.validator.lacks_keys(servers.zone(), cx.now.steady) {
            self.fetch_ahead(cx, id, Subject::Dnskey(servers.zone()), Some(servers.clone()));
        }
        self.ask_next_server(cx, id);
    }

    fn move_to(&mut self, cx: &mut Context<'_>, id: usize, servers: ServerList) {
        let walk = &mut self.walks[id];
        walk.close_all_queries(&mut self.queries);
        *walk.servers_mut() = servers;
        self.enter_zone(cx, id);
    }

    fn move_to_closest(&mut self, cx: &mut Context<'_>, id: usize, node: Node) {
        let servers = self.zones.closest(cx.settings, cx.now.steady, node, self.walks[id].tracer());
        self.move_to(cx, id, servers);
    }

    fn ask_next_server(&mut self, cx: &mut Context<'_>, id: usize) {
        let via = cx.settings.via();
        let retry_interval = cx.settings.query_interval(via);
        let servers = self.walks[id].servers_mut();
        match servers.next(&self.round_trips, cx.now.steady, retry_interval) {
            Some((server, wait)) => self.ask(cx, id, server, via, wait),
            None => self.on_zone_exhausted(cx, id),
        }
    }

    fn ask(&mut self, cx: &mut Context<'_>, id: usize, server: IpAddr, via: Via, wait: Duration) {
        let walk = &mut self.walks[id];
        walk.ask(cx, &mut self.queries, id, server, via);
        self.timers.set(id, walk.deadline().min(cx.now.steady + wait));
    }

    /// `query` got no response in time, or no query could be sent.
    fn on_silence(&mut self, cx: &mut Context<'_>, id: usize, query: Option<SentQuery>) {
        if self.walks[id].replica_check().is_some() {
            self.ask_other_replicas(cx, id);
            return;
        }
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
        self.note_root_failure(cx.now.steady, failure);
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
        self.note_root_failure(now, walk.servers().failure());
        self.validator.use_stale_ds(cut, now);
        self.move_to_closest(cx, id, node);
        true
    }

    fn note_root_failure(&mut self, now: Duration, failure: Failure) {
        // Refusals do not count: in recursive mode the root passes on those of the whole tree.
        let is_roots_own = matches!(failure.cause, Cause::Unreachable | Cause::Bogus(_));
        if failure.zone == Node::Origin && is_roots_own {
            self.root_failure = Some((now, failure.cause));
        }
    }
}

/// Handling a response.
impl Walker {
    fn close_query(&mut self, id: usize, position: usize) -> Result<SentQuery, ResponseDrop> {
        let walk = &mut self.walks[id];
        let query = walk.close_query(&mut self.queries, position);
        if walk.awaited().is_some() { Err(ResponseDrop::Superseded) } else { Ok(query) }
    }

    /// The answer in `bytes`, if the same response has been validated before.
    fn recall(&mut self, now: Now, id: usize, bytes: &[u8]) -> Option<TreeAnswer> {
        let walk = &self.walks[id];
        let Subject::Address(address) = walk.subject() else { return None };
        let zone = walk.servers().zone();
        let (signer, text) =
            self.validator.recall(now, zone, address, &walk.question().name, bytes)?;
        let answer = Answer::parse(address, [text]).ok()?;
        Some(TreeAnswer { answer, zone: Some(signer), secure: true })
    }

    fn on_recalled(
        &mut self,
        cx: &mut Context<'_>,
        id: usize,
        query: SentQuery,
        answer: TreeAnswer,
        bytes: &[u8],
    ) {
        let now = cx.now.steady;
        let exchange = Exchange::ended(query, now);
        let accepted = Accepted::Address(answer);
        self.round_trips.answered(query.server(), now, exchange.round_trip);
        self.walks[id].record(now, exchange, || {
            Message::parse(bytes).map_or(Response::Silence, |message| accepted.describe(&message))
        });
        self.on_accepted(cx, id, query.server(), accepted);
    }

    fn on_response(
        &mut self,
        cx: &mut Context<'_>,
        id: usize,
        query: SentQuery,
        message: &Message<'_>,
    ) {
        let now = cx.now.steady;
        let exchange = Exchange::ended(query, now);
        // A recursive server fails slowly when a subtree is silent, which says nothing of its speed.
        if message.rcode != Rcode::SERVFAIL {
            self.round_trips.answered(query.server(), now, exchange.round_trip);
        }
        let wants_repeat = message.flags.has(Flags::TRUNCATED) || message.rcode == Rcode::BADCOOKIE;
        if !(wants_repeat && matches!(query.route.via, Via::Udp | Via::Stub)) {
            self.interpret(cx, id, exchange, message);
            return;
        }
        // A server that limits its rate truncates too. With its cookie, a datagram gets through.
        let has_cookie = matches!(message.cookie(), Ok(Some(cookie)) if !cookie.server.is_empty());
        let cookie_is_new = has_cookie && !query.had_server_cookie && query.route.via == Via::Udp;
        let via = if cookie_is_new { Via::Udp } else { Via::Tcp };
        self.walks[id].record(now, exchange, || Response::Truncated);
        let wait = cx.settings.query_interval(via).max(exchange.round_trip * 4);
        self.ask(cx, id, query.server(), via, wait);
    }

    /// Accepts a response, holds it for a prerequisite, or rejects it.
    fn interpret(
        &mut self,
        cx: &mut Context<'_>,
        id: usize,
        exchange: Exchange,
        message: &Message<'_>,
    ) {
        let walk = &self.walks[id];
        let mut interpreter = Interpreter {
            now: cx.now,
            settings: cx.settings,
            validator: &mut self.validator,
            zones: &mut self.zones,
            response: walk.response(&cx.settings.config.origin, message),
        };
        match interpreter.interpret() {
            Ok(accepted) => {
                walk.record(cx.now.steady, exchange, || accepted.describe(message));
                self.on_accepted(cx, id, exchange.query.server(), accepted);
            }
            Err(rejection) => match walk.after_rejection(rejection) {
                NextStep::Fetch(prerequisite) => {
                    let bytes = message.as_bytes().to_vec();
                    self.hold(cx, id, HeldResponse { prerequisite, exchange, bytes });
                }
                NextStep::Reject(failure) => self.on_rejected(cx, id, exchange, failure),
            },
        }
    }

    fn on_accepted(&mut self, cx: &mut Context<'_>, id: usize, server: IpAddr, accepted: Accepted) {
        let now = cx.now.steady;
        let walk = &mut self.walks[id];
        if walk.replica_check().is_some() {
            match accepted {
                Accepted::Address(answer) if answer.registered_site().is_some() => {
                    cx.counters.replica_disagreements += 1;
                    self.finish_with_answer(cx, id, answer);
                }
                _ => self.on_replica_without_etrs(cx, id, server),
            }
            return;
        }
        if walk.servers().zone() == Node::Origin {
            self.root_failure = None;
        }
        let failed_zone = walk.take_failed_zone();
        if let Some(failed) = &failed_zone {
            self.zones.forget_referral(failed.zone());
        }
        match accepted {
            Accepted::Address(answer) if answer.is_unregistered_site() => {
                self.check_replicas(cx, id, server, answer)
            }
            Accepted::Address(answer) => self.finish_with_answer(cx, id, answer),
            Accepted::Cached { .. } => self.finish(id, WalkResult::Cached),
            Accepted::Referral { cut, servers, lifetime } => {
                let servers = ServerList::new(cx.settings, now, cut, servers, Source::Fresh);
                if !cx.settings.is_recursive() {
                    self.zones.keep_referral(&servers, lifetime, now);
                }
                // If the zone has not moved, its silent servers are not worth a second round.
                let still_down = failed_zone.filter(|failed| {
                    failed.has_same_servers(&servers) && failed.failure().cause.is_outage()
                });
                match still_down {
                    Some(failed) => self.fail(cx, id, failed.failure()),
                    None => self.move_to(cx, id, servers),
                }
            }
        }
    }

    fn finish_with_answer(&mut self, cx: &mut Context<'_>, id: usize, answer: TreeAnswer) {
        if cx.settings.config.shortcut
            && let Some(zone) = answer.zone
        {
            let servers = cx.settings.reachable(&answer.answer.map_servers).collect();
            self.zones.keep_map_server(zone, servers, cx.now.steady);
        }
        self.finish(id, WalkResult::Answer(answer));
    }

    fn on_rejected(
        &mut self,
        cx: &mut Context<'_>,
        id: usize,
        exchange: Exchange,
        failure: Failure,
    ) {
        let Failure { zone, cause } = failure;
        let server = exchange.query.server();
        let walk = &mut self.walks[id];
        walk.record(cx.now.steady, exchange, || Response::Rejected { zone, cause });
        if let Cause::Bogus(fault) = cause {
            let node = &cx.settings.config.name;
            tracing::warn!(node, %zone, %server, cause = %fault, "bogus response");
            cx.counters.bogus += 1;
        }
        if walk.replica_check().is_some() {
            self.on_replica_without_etrs(cx, id, server);
            return;
        }
        walk.servers_mut().set_failure(failure);
        // A recursive server's SERVFAIL may come from one lost datagram further down.
        let is_recursive = cx.settings.is_recursive();
        if !(is_recursive && cause.is_outage()) {
            walk.servers_mut().rule_out(server);
        }
        if !is_recursive && matches!(walk.subject(), Subject::Address(_)) {
            self.round_trips.failed(server, cx.now.steady);
        }
        self.ask_next_server(cx, id);
    }
}

/// Confirming "not registered".
impl Walker {
    /// `server` says that the site is not registered. Asks the zone's other replicas, if it was
    /// the resolver that chose among them.
    fn check_replicas(
        &mut self,
        cx: &mut Context<'_>,
        id: usize,
        server: IpAddr,
        answer: TreeAnswer,
    ) {
        let settings = cx.settings;
        let walk = &mut self.walks[id];
        let asked = walk.servers();
        let came_from_below = answer.zone.is_some_and(|zone| zone != asked.zone());
        let another_chose =
            settings.is_recursive() && (came_from_below || !settings.config.upstreams.is_empty());
        let others: Servers =
            asked.servers().iter().copied().filter(|&other| other != server).collect();
        if another_chose || others.is_empty() {
            self.finish_with_answer(cx, id, answer);
            return;
        }
        let wait = settings.query_interval(settings.via());
        walk.begin_replica_check(ReplicaCheck::new(answer, others, wait));
        self.ask_other_replicas(cx, id);
    }

    fn ask_other_replicas(&mut self, cx: &mut Context<'_>, id: usize) {
        let Some(check) = self.walks[id].replica_check() else { return };
        let wait = check.round_interval();
        let Some(replicas) = check.next_round() else {
            self.believe_unregistered(cx, id);
            return;
        };
        for replica in replicas {
            self.ask(cx, id, replica, cx.settings.via(), wait);
        }
    }

    fn on_replica_without_etrs(&mut self, cx: &mut Context<'_>, id: usize, replica: IpAddr) {
        let Some(check) = self.walks[id].replica_check() else { return };
        if check.on_no_etrs(replica) {
            self.believe_unregistered(cx, id);
        } else {
            // The timer stopped if this response was held for validation.
            self.timers.set(id, cx.now.steady + check.round_interval());
        }
    }

    fn believe_unregistered(&mut self, cx: &mut Context<'_>, id: usize) {
        if let Some(check) = self.walks[id].take_replica_check() {
            self.finish_with_answer(cx, id, check.into_answer());
        }
    }
}

/// Prerequisites, and the end of a walk.
impl Walker {
    fn hold(&mut self, cx: &mut Context<'_>, id: usize, response: HeldResponse) {
        let prerequisite = response.prerequisite;
        let walk = &mut self.walks[id];
        walk.hold(response);
        self.timers.set(id, walk.deadline());
        self.wait_for(cx, prerequisite, Waiter::Walk(id), |walker, cx| {
            walker.add_prerequisite(cx, id, prerequisite, None)
        });
        // Keys are of no use without the DS RRset, which no referral may have brought.
        if let Subject::Dnskey(zone) = prerequisite
            && let Some(ds) = Subject::ds_of(zone)
            && self.validator.lacks_ds(zone, cx.now.steady)
        {
            self.fetch_ahead(cx, id, ds, None);
        }
    }

    /// The walk for the prerequisite of a held response has ended.
    fn resume(&mut self, cx: &mut Context<'_>, id: usize, failure: Option<Failure>) {
        if let Some(held) = self.walks[id].release(failure) {
            let message = Message::parse(&held.bytes).expect("it was parsed before it was held");
            self.interpret(cx, id, held.exchange, &message);
        }
    }

    /// Fetches what the walk `id` is likely to need, without making it wait.
    fn fetch_ahead(
        &mut self,
        cx: &mut Context<'_>,
        id: usize,
        subject: Subject,
        start: Option<ServerList>,
    ) {
        if !self.shared.contains_key(&subject)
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
        let servers = start.unwrap_or_else(|| self.closest(cx, subject.deepest_zone(), &tracer));
        let id = self.walks.insert(Walk::new(cx, subject, servers, tracer, budget));
        self.shared.insert(subject, id);
        Ok(id)
    }

    /// Makes `waiter` wait for the walk about `subject`. If none is in flight, `add` adds it.
    fn wait_for(
        &mut self,
        cx: &mut Context<'_>,
        subject: Subject,
        waiter: Waiter,
        add: impl FnOnce(&mut Self, &Context<'_>) -> Result<usize, Failure>,
    ) {
        if let Some(&id) = self.shared.get(&subject) {
            self.walks[id].add_waiter(waiter);
            return;
        }
        match add(self, cx) {
            Ok(id) => {
                self.walks[id].add_waiter(waiter);
                self.enter_zone(cx, id);
            }
            Err(failure) => self.results.push_back((waiter, WalkResult::Failed(failure))),
        }
    }

    fn stop_waiting(&mut self, waiter: Waiter, subject: Subject) {
        if let Some(&id) = self.shared.get(&subject) {
            self.walks[id].remove_waiter(waiter);
        }
        self.results.retain(|(other, _)| *other != waiter);
    }

    fn fail(&mut self, cx: &Context<'_>, id: usize, failure: Failure) {
        let now = cx.now.steady;
        let subject = self.walks[id].subject();
        if failure.cause.is_outage() && self.use_stale_answer(subject, now) {
            self.finish(id, WalkResult::Cached);
            return;
        }
        if let Subject::Delegated(node) = subject {
            // Without the record scopes are only narrower, so look-ups need not wait for it again.
            let nothing = NodeRecord::Delegated(Delegated::default());
            self.zones.keep_node_record(node, nothing, Lifetime::unsigned(RECHECK_SECONDS), now);
        }
        self.finish(id, WalkResult::Failed(failure));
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

    fn finish(&mut self, id: usize, result: WalkResult) {
        let waiters = self.walks[id].take_waiters();
        self.cancel(id);
        let Some((&last, others)) = waiters.split_last() else { return };
        for &waiter in others {
            self.results.push_back((waiter, result.clone()));
        }
        self.results.push_back((last, result));
    }
}

#[cfg(test)]
mod tests;
