//! Walking the tree: asking its DNS servers, following referrals, and trying other servers when
//! one fails (RFC 1034 section 5.3.3).
//!
//! A *walk* gets the answer to one question. A look-up starts the walk for its address. When a
//! response cannot be validated yet, it is held while a further walk fetches the missing DNSKEY or
//! DS RRset. Walks about zones are shared by all who need them.

mod budget;
mod confirm;
mod interpret;
mod queries;
mod replicas;
mod root_health;
mod selector;
mod server_list;
mod state;
mod table;
mod zones;

use std::net::IpAddr;
use std::time::Duration;

use dns_wire::{Flags, Message, Rcode};
use eid_tree::{Delegated, Node};
use lisp_tree_node::{Attempts, Now, RoundTrips, Route, Via};
use lisp_wire::Prefix;

use self::budget::Budget;
pub(crate) use self::interpret::TreeAnswer;
use self::interpret::{Accepted, Interpreter};
use self::queries::SentQuery;
use self::root_health::RootHealth;
use self::selector::Selector;
use self::server_list::{ServerList, Source};
use self::state::{Exchange, HeldResponse, NextStep, Waiter, Walk};
pub(crate) use self::table::WalkResult;
use self::table::Walks;
use self::zones::Zones;
use crate::config::settings::{Servers, Settings};
use crate::context::Context;
use crate::dns::cookies::split_cookie;
use crate::dns::subject::Subject;
use crate::drops::ResponseDrop;
use crate::report::failure::{Cause, Failure};
use crate::report::trace::Response;
use crate::report::tracer::Tracer;
use crate::validator::Validator;

/// All walks in flight, and what they have learned. It takes responses, and leaves the choice of
/// the next server to a [`Selector`].
pub(crate) struct Walker {
    walks: Walks,
    zones: Zones,
    validator: Validator,
    round_trips: RoundTrips,
    root: RootHealth,
}

/// What look-ups call.
impl Walker {
    pub(crate) fn new(settings: &Settings) -> Self {
        let limits = &settings.config.limits;
        Self {
            walks: Walks::default(),
            zones: Zones::new(limits),
            validator: Validator::new(settings.anchor.clone(), limits),
            round_trips: RoundTrips::default(),
            root: RootHealth::default(),
        }
    }

    fn selector(&mut self) -> Selector<'_> {
        let Self { walks, zones, validator, round_trips, root } = self;
        Selector::new(walks, zones, validator, round_trips, root)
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
        self.selector().enter_zone(cx, id);
        id
    }

    /// Drops a walk, with no result for its waiters.
    pub(crate) fn cancel(&mut self, id: usize) {
        self.walks.cancel(id);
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
        self.selector().fetch(cx, lookup, Subject::Delegated(node), tracer);
        Some(node)
    }

    /// `lookup` no longer waits for the `delegated=` record of `node`.
    pub(crate) fn cancel_delegated(&mut self, lookup: usize, node: Prefix) {
        self.walks.stop_waiting(Waiter::Lookup(lookup), Subject::Delegated(node));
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
        let open = self.walks.find_query(route, bytes).ok_or(ResponseDrop::Unsolicited)?;
        let id = open.walk;
        let was_last = self.walks[id].is_last_query(open.position);
        if let Some(answer) = self.recall(cx.now, id, bytes) {
            self.walks.take_cookie(route, split_cookie(bytes).1)?;
            let query = self.walks.close_query(open)?;
            self.on_recalled(cx, id, query, answer, bytes);
            return Ok(());
        }
        let parsed = Message::parse(bytes);
        let question = self.walks[id].question();
        match &parsed {
            Ok(message) if message.responds_to(open.message_id, question) => {
                self.walks.take_cookie(route, message.cookie().unwrap_or_default())?;
                let query = self.walks.close_query(open)?;
                self.on_response(cx, id, query, message);
            }
            // Anyone can send a datagram, so a wrong one must not end the wait for the right one.
            _ if route.via == Via::Udp => return Err(ResponseDrop::WrongQuestion),
            // The connection has failed.
            _ => {
                let query = self.walks.close_query(open)?;
                if was_last {
                    self.on_silence(cx, id, Some(query));
                }
            }
        }
        Ok(())
    }

    pub(crate) fn deadline(&self) -> Option<Duration> {
        self.walks.deadline()
    }

    /// Handles one timer that is due. Tells whether there was one.
    pub(crate) fn wake(&mut self, cx: &mut Context<'_>) -> bool {
        let Some(id) = self.walks.pop_due(cx.now.steady) else { return false };
        let walk = &self.walks[id];
        if cx.now.steady < walk.deadline() {
            self.on_silence(cx, id, walk.last_query());
        } else {
            let failure = Failure { zone: walk.servers().zone(), cause: Cause::TimedOut };
            self.selector().fail(cx, id, failure);
        }
        true
    }

    /// Resumes the walks whose prerequisites have come, and gives the next result for a look-up.
    #[inline]
    pub(crate) fn poll(&mut self, cx: &mut Context<'_>) -> Option<(usize, WalkResult)> {
        loop {
            match self.walks.pop_result()? {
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

    /// When and why the root last failed, if it has not answered since.
    pub(crate) fn root_failure(&self) -> Option<(Duration, Cause)> {
        self.root.failure()
    }

    pub(crate) fn cache_sizes(&self) -> impl Iterator<Item = (&'static str, usize)> {
        self.zones.cache_sizes().into_iter().chain(self.validator.cache_sizes())
    }
}

/// Handling a response, or its absence.
impl Walker {
    /// `query` got no response in time, or no query could be sent.
    fn on_silence(&mut self, cx: &mut Context<'_>, id: usize, query: Option<SentQuery>) {
        if self.walks[id].replica_check().is_none() {
            self.selector().on_silence(cx, id, query);
        } else if let Some(answer) = confirm::next_round(cx, &mut self.walks, id) {
            self.finish_with_answer(cx, id, answer);
        }
    }

    /// The answer in `bytes`, if the same response has been validated before.
    fn recall(&mut self, now: Now, id: usize, bytes: &[u8]) -> Option<TreeAnswer> {
        let walk = &self.walks[id];
        let Subject::Address(address) = walk.subject() else { return None };
        let zone = walk.servers().zone();
        let (signer, answer) =
            self.validator.recall(now, zone, address, &walk.question().name, bytes)?;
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
        self.walks.ask(cx, id, query.server(), via, wait);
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
                    self.selector().hold(cx, id, HeldResponse { prerequisite, exchange, bytes });
                }
                NextStep::Reject(failure) => self.on_rejected(cx, id, exchange, failure),
            },
        }
    }

    /// The walk for the prerequisite of a held response has ended.
    fn resume(&mut self, cx: &mut Context<'_>, id: usize, failure: Option<Failure>) {
        if let Some(held) = self.walks[id].release(failure) {
            let message = Message::parse(&held.bytes).expect("it was parsed before it was held");
            self.interpret(cx, id, held.exchange, &message);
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
        self.root.on_response(walk.servers().zone());
        let failed_zone = walk.take_failed_zone();
        if let Some(failed) = &failed_zone {
            self.zones.forget_referral(failed.zone());
        }
        match accepted {
            Accepted::Address(answer) if answer.is_unregistered_site() => {
                if let Some(answer) = confirm::begin(cx, &mut self.walks, id, server, answer) {
                    self.finish_with_answer(cx, id, answer);
                }
            }
            Accepted::Address(answer) => self.finish_with_answer(cx, id, answer),
            Accepted::Cached { .. } => self.walks.finish(id, WalkResult::Cached),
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
                    Some(failed) => self.selector().fail(cx, id, failed.failure()),
                    None => self.selector().move_to(cx, id, servers),
                }
            }
        }
    }

    fn on_replica_without_etrs(&mut self, cx: &mut Context<'_>, id: usize, replica: IpAddr) {
        if let Some(answer) = confirm::on_no_etrs(cx, &mut self.walks, id, replica) {
            self.finish_with_answer(cx, id, answer);
        }
    }

    fn finish_with_answer(&mut self, cx: &mut Context<'_>, id: usize, answer: TreeAnswer) {
        if cx.settings.config.shortcut
            && let Some(zone) = answer.zone
        {
            let servers = cx.settings.reachable(&answer.answer.map_servers).collect();
            self.zones.keep_map_server(zone, servers, cx.now.steady);
        }
        self.walks.finish(id, WalkResult::Answer(answer));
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
        let is_recursive = walk.is_recursive(cx.settings);
        if !(is_recursive && cause.is_outage()) {
            walk.servers_mut().rule_out(server);
        }
        if !is_recursive && matches!(walk.subject(), Subject::Address(_)) {
            self.round_trips.failed(server, cx.now.steady);
        }
        self.selector().ask_next_server(cx, id);
    }
}

#[cfg(test)]
mod tests;
