//! Look-ups: the tree's answer for an address, then the ETR's reply, each cut down to what its
//! sender may speak for.
//!
//! This part admits look-ups, and passes each from the walker to the ETR client, or to the DDT
//! client. Every method collects the results of those parts before it returns, so none is left
//! waiting when a look-up's ID is used again.

mod state;
mod table;

use std::collections::VecDeque;
use std::net::IpAddr;
use std::time::Duration;

use eid_tree::{Exceptions, Node};
use lisp_tree_node::Route;
use lisp_wire::sec::PublicKey;
use lisp_wire::{Family, Message, Prefix};
use smallvec::smallvec;

pub(crate) use self::state::WholeSite;
use self::state::{Answered, EtrState, State};
pub(crate) use self::table::Askers;
use self::table::{Key, Table};
use crate::config::settings::{Servers, Settings};
use crate::config::systems::System;
use crate::context::Context;
use crate::ddt::DdtClient;
use crate::drops::ResponseDrop;
use crate::etr::{Contact, EtrClient, Path};
use crate::lisp::reply::EtrReply;
use crate::lisp::target::{Purpose, Target};
use crate::report::failure::{Cause, Failure};
use crate::report::outcome::Outcome;
use crate::report::trace::Event;
use crate::report::tracer::Tracer;
use crate::timers::earliest;
use crate::walk::{TreeAnswer, WalkResult, Walker};

struct Lookup {
    state: State,
    /// The widest prefix around the address that lies in one mapping system.
    bound: Prefix,
    tracer: Tracer,
}

/// What a look-up has found.
pub(crate) enum Found {
    Outcome(Outcome, WholeSite),
    /// The Map-Server's replicas and, if it is validated, its key for LISP-SEC. For a subscription.
    MapServer(Servers, Option<Box<PublicKey>>),
}

impl From<Failure> for Found {
    fn from(failure: Failure) -> Self {
        Self::Outcome(Outcome::Failed(failure), WholeSite::Same)
    }
}

/// A look-up that has ended, and those who asked for it.
pub(crate) struct Finished<A> {
    pub(crate) target: Target,
    pub(crate) askers: Askers<A>,
    pub(crate) found: Found,
}

/// All look-ups in flight. An asker of type `A` is only kept, and handed back at the end.
pub(crate) struct Lookups<A> {
    table: Table<A, Lookup>,
    walker: Walker,
    etrs: EtrClient,
    ddt: DdtClient,
    exceptions: Exceptions,
    finished: VecDeque<Finished<A>>,
}

impl<A> Lookups<A> {
    pub(crate) fn new(settings: &Settings) -> Self {
        Self {
            table: Table::new(settings.config.limits),
            walker: Walker::new(settings),
            etrs: EtrClient::new(&settings.config.limits),
            ddt: DdtClient::new(&settings.config.limits),
            exceptions: Exceptions::new(settings.config.exceptions),
            finished: VecDeque::new(),
        }
    }

    /// Starts a look-up for `asker`, or adds it to the one in flight. A trace gets its own.
    pub(crate) fn start(&mut self, cx: &mut Context<'_>, target: Target, asker: A, tracer: Tracer) {
        self.exceptions.requested(target.address);
        let key = self.table.key(target);
        if !tracer.is_recording()
            && let Some(id) = self.table.find_joinable(&key)
        {
            if let Err(asker) = self.table.join(id, asker) {
                self.refuse(target, asker, Node::Origin);
            }
            return;
        }

        let address = target.address;
        let (system, bound) = cx.settings.systems.of(address);
        let lookup = Lookup { state: State::Idle, bound, tracer: tracer.clone() };
        match system {
            System::Tree => {
                let servers = self.walker.closest(cx, Node::Prefix(address), &tracer);
                let Some(id) = self.admit(cx, key, asker, lookup, servers.zone()) else { return };
                let walk = self.walker.start(cx, id, address, servers, tracer);
                self.set_state(id, State::Walking(walk));
            }
            System::Ddt(ddt) => {
                let Some(id) = self.admit(cx, key, asker, lookup, Node::Origin) else { return };
                let request = self.ddt.start(cx, id, ddt, target, bound, tracer);
                self.set_state(id, State::InDdt(request));
            }
        }
        self.collect_results(cx);
    }

    /// Takes a DNS response, a Map-Reply or a Map-Referral.
    pub(crate) fn receive(
        &mut self,
        cx: &mut Context<'_>,
        route: Route,
        bytes: &[u8],
    ) -> Result<(), ResponseDrop> {
        let taken =
            self.walker.receive(cx, route, bytes).or_else(|not_dns| match Message::decode(bytes) {
                Ok(Message::Reply(reply)) if reply.probe => Err(ResponseDrop::ProbeReply),
                Ok(Message::Reply(reply)) => match self.etrs.receive(cx, &reply, bytes) {
                    Err(ResponseDrop::Unsolicited) => {
                        self.ddt.receive_reply(cx, route.peer.ip(), &reply)
                    }
                    taken => taken,
                },
                Ok(Message::Referral(referral)) => self.ddt.receive_referral(cx, &referral),
                _ => Err(not_dns),
            });
        self.collect_results(cx);
        taken
    }

    pub(crate) fn deadline(&self) -> Option<Duration> {
        earliest(self.walker.deadline(), earliest(self.etrs.deadline(), self.ddt.deadline()))
    }

    pub(crate) fn wake(&mut self, cx: &mut Context<'_>) {
        while self.walker.wake(cx) || self.etrs.wake(cx) || self.ddt.wake(cx) {
            self.collect_results(cx);
        }
    }

    /// The next look-up that has ended.
    #[inline]
    pub(crate) fn poll(&mut self) -> Option<Finished<A>> {
        self.finished.pop_front()
    }

    pub(crate) fn len(&self) -> usize {
        self.table.len()
    }

    /// Abandons every look-up, and gives back each asker with what it asked for.
    pub(crate) fn into_askers(self) -> impl Iterator<Item = (Target, A)> {
        self.table.into_askers()
    }

    /// The fastest replica of the Map-Server that is known to hold `address`.
    pub(crate) fn map_server(&mut self, address: Prefix, now: Duration) -> Option<IpAddr> {
        self.walker.map_server(address, now)
    }

    pub(crate) fn walker(&self) -> &Walker {
        &self.walker
    }

    pub(crate) fn ddt(&self) -> &DdtClient {
        &self.ddt
    }

    /// Enters a look-up that starts at `zone` in the table, unless that zone has too many.
    fn admit(
        &mut self,
        cx: &mut Context<'_>,
        key: Key,
        asker: A,
        lookup: Lookup,
        zone: Node,
    ) -> Option<usize> {
        // Where no cut is known, a typical allocation stands in for the zone.
        let address = key.target().address;
        let allocation = if address.family() == Family::V4 { 16 } else { 32 };
        let quota = zone.prefix().unwrap_or(address.truncate(allocation));
        if self.table.is_over_quota(quota) {
            self.refuse(key.target(), asker, zone);
            return None;
        }
        if let Some(evicted) = self.table.to_evict(cx.random) {
            self.fail(cx, evicted, Cause::Overloaded);
        }
        let is_traced = lookup.tracer.is_recording();
        let id = self.table.insert(key, asker, lookup, cx.now.steady);
        self.table.charge_quota(id, quota);
        if !is_traced {
            self.table.make_joinable(id);
        }
        Some(id)
    }

    fn refuse(&mut self, target: Target, asker: A, zone: Node) {
        let found = Failure { zone, cause: Cause::Overloaded }.into();
        self.finished.push_back(Finished { target, askers: smallvec![asker], found });
    }

    fn set_state(&mut self, id: usize, state: State) {
        if let Some((_, lookup)) = self.table.get_mut(id) {
            lookup.state = state;
        }
    }

    fn collect_results(&mut self, cx: &mut Context<'_>) {
        loop {
            if let Some((id, result)) = self.walker.poll(cx) {
                self.on_walk_result(cx, id, result);
            } else if let Some((id, result)) = self.etrs.poll() {
                self.on_etr_result(cx, id, result);
            } else if let Some((id, outcome)) = self.ddt.poll() {
                self.set_state(id, State::Idle);
                self.finish(cx, id, Found::Outcome(outcome, WholeSite::Same));
            } else {
                return;
            }
        }
    }

    fn on_walk_result(&mut self, cx: &mut Context<'_>, id: usize, result: WalkResult) {
        let Some((_, lookup)) = self.table.get_mut(id) else { return };
        if let State::Answered(answered) = &mut lookup.state {
            // The walk was for the `delegated=` record. If it failed, the reply is only narrower.
            answered.awaited_delegation = None;
            self.restrict_to_delegation(id, cx.now.steady);
            self.finish_if_complete(cx, id);
            return;
        }
        lookup.state = State::Idle;
        match result {
            WalkResult::Answer(tree) => self.on_tree_answer(cx, id, tree),
            WalkResult::Failed(failure) => {
                self.finish(cx, id, failure.into());
            }
            WalkResult::Cached => unreachable!("the answer for an address is never cached"),
        }
    }

    fn on_tree_answer(&mut self, cx: &mut Context<'_>, id: usize, mut tree: TreeAnswer) {
        let Some((target, lookup)) = self.table.get_mut(id) else { return };
        if let Some(map_server) = map_server_to_subscribe_at(cx.settings, target, &tree) {
            self.finish(cx, id, map_server);
            return;
        }
        // Exception records can use a partial list of holes, but the whole reply needs them all.
        let uses_list = match &tree.answer.summary {
            Some(summary) if wants_whole_site(cx.settings, target) => summary.complete,
            _ => cx.settings.config.exceptions > 0,
        };
        if !uses_list {
            tree.answer.summary = None;
        }
        let registered_site = tree.registered_site();
        let mut answered = Answered { tree, awaited_delegation: None, etr: EtrState::None };
        if let Some(zone) = answered.tree.zone {
            answered.awaited_delegation =
                self.walker.fetch_delegated(cx, id, zone, answered.extent(), &lookup.tracer);
        }
        let delegation_is_known = answered.awaited_delegation.is_none();
        lookup.state = State::Answered(answered);
        if delegation_is_known {
            self.restrict_to_delegation(id, cx.now.steady);
        }
        match registered_site {
            Some(site) => self.get_mapping(cx, id, site),
            None => self.finish_if_complete(cx, id),
        }
    }

    /// Cuts the tree's answer down to what its zone was delegated, within the tree's own space.
    fn restrict_to_delegation(&mut self, id: usize, now: Duration) {
        let Some((target, lookup)) = self.table.get_mut(id) else { return };
        let State::Answered(answered) = &mut lookup.state else { return };
        let delegated = match answered.tree.zone {
            Some(zone) => self.walker.delegated_part(zone, answered.extent(), now),
            None => target.address,
        };
        let granted = target.address.truncate(delegated.length().max(lookup.bound.length()));
        answered.restrict(granted, &lookup.tracer, now);
    }

    /// Takes the mapping from the tree's answer if it is there, and else asks the ETRs.
    fn get_mapping(&mut self, cx: &mut Context<'_>, id: usize, site: Prefix) {
        let Some((target, lookup)) = self.table.get_mut(id) else { return };
        let State::Answered(answered) = &mut lookup.state else { return };
        let answer = &answered.tree.answer;
        if let Some(records) = &answer.mapping
            && !matches!(target.purpose, Purpose::Group(_))
            && let Some(reply) = EtrReply::published(answer.etrs[0], target.address, records)
        {
            cx.counters.published_mappings += 1;
            answered.etr = EtrState::Replied(reply);
            self.finish_if_complete(cx, id);
            return;
        }
        answered.etr = EtrState::Asking;
        let contact = contact(cx, &mut self.walker, &answered.tree);
        let tracer = lookup.tracer.clone();

        // From here the look-up waits for the site, and no longer for the zone.
        self.table.release_quota(id);
        if self.table.is_over_quota(site) {
            self.fail(cx, id, Cause::Overloaded);
            return;
        }
        self.table.charge_quota(id, site);
        self.etrs.start(cx, id, target, site, contact, &tracer);
    }

    fn on_etr_result(&mut self, cx: &mut Context<'_>, id: usize, result: Result<EtrReply, Cause>) {
        let mut reply = match result {
            Ok(reply) => reply,
            Err(cause) => {
                self.fail(cx, id, cause);
                return;
            }
        };
        let Some((target, lookup)) = self.table.get_mut(id) else { return };
        let State::Answered(answered) = &mut lookup.state else { return };
        if let Some(registered) = &answered.tree.answer.signed_locators
            && !matches!(target.purpose, Purpose::Group(_))
            && reply.hold_to(registered, answered.holes())
        {
            let etr = reply.etr();
            let node = &cx.settings.config.name;
            tracing::warn!(node, eid = %target.address, %etr, "a reply differs from the signed locators");
            cx.counters.locator_mismatches += 1;
            lookup.tracer.record(cx.now.steady, || Event::LocatorsDiffer { etr });
        }
        answered.etr = EtrState::Replied(reply);
        self.finish_if_complete(cx, id);
    }

    fn finish_if_complete(&mut self, cx: &Context<'_>, id: usize) {
        let Some((target, lookup)) = self.table.get_mut(id) else { return };
        let State::Answered(answered) = &mut lookup.state else { return };
        if answered.is_complete() {
            let is_group = matches!(target.purpose, Purpose::Group(_));
            let with_exceptions = cx.settings.config.exceptions > 0 && !is_group;
            let exceptions = with_exceptions.then_some(&self.exceptions);
            let is_whole = wants_whole_site(cx.settings, target);
            let whole = if is_whole { answered.whole_site() } else { WholeSite::Same };
            // A trace of the whole reply does not show a narrowing that no ITR gets.
            let untraced = Tracer::default();
            let tracer =
                if matches!(whole, WholeSite::Records(_)) { &untraced } else { &lookup.tracer };
            let outcome = answered.take_outcome(exceptions, tracer, cx.now.steady);
            self.finish(cx, id, Found::Outcome(outcome, whole));
        }
    }

    fn fail(&mut self, cx: &Context<'_>, id: usize, cause: Cause) {
        if let Some((_, lookup)) = self.table.get_mut(id) {
            let failure = lookup.state.failure(cause);
            self.finish(cx, id, failure.into());
        }
    }

    /// Ends a look-up, and cancels whatever is still under way for it.
    fn finish(&mut self, cx: &Context<'_>, id: usize, found: Found) {
        let Some((target, lookup)) = self.table.get_mut(id) else { return };
        match &lookup.state {
            State::Idle => {}
            State::Walking(walk) => self.walker.cancel(*walk),
            State::InDdt(request) => self.ddt.cancel(*request),
            State::Answered(answered) => {
                if let Some(node) = answered.awaited_delegation {
                    self.walker.cancel_delegated(id, node);
                }
                self.etrs.cancel(id);
            }
        }
        if let Found::Outcome(Outcome::Failed(Failure { zone, cause }), _) = &found {
            let node = &cx.settings.config.name;
            tracing::info!(node, eid = %target.address, %zone, %cause, "look-up failed");
        }
        self.finished.push_back(Finished { target, askers: self.table.remove(id), found });
    }
}

fn wants_whole_site(settings: &Settings, target: Target) -> bool {
    settings.replies_whole() && !matches!(target.purpose, Purpose::Mapping | Purpose::Group(_))
}

/// The Map-Server that can take the subscription, if `target` is for one.
fn map_server_to_subscribe_at(
    settings: &Settings,
    target: Target,
    tree: &TreeAnswer,
) -> Option<Found> {
    let key = match target.purpose {
        Purpose::Subscription => None,
        Purpose::ProtectedSubscription if tree.secure => Some(tree.answer.wrapping_key.clone()?),
        _ => return None,
    };
    let replicas: Servers = settings.reachable(&tree.answer.map_servers).collect();
    (!replicas.is_empty()).then_some(Found::MapServer(replicas, key))
}

/// How to reach the site that `tree` is about.
fn contact(cx: &Context<'_>, walker: &mut Walker, tree: &TreeAnswer) -> Contact {
    let answer = &tree.answer;
    let path = match &answer.wrapping_key {
        Some(key) if answer.lisp_sec && tree.secure => {
            Path::LispSec(answer.map_servers.clone(), key.clone())
        }
        _ if answer.etrs.iter().any(|&etr| cx.settings.has_family_of(etr)) => Path::Direct,
        _ if !answer.map_servers.is_empty() => Path::MapServer(answer.map_servers.clone()),
        // The servers of the answering zone are the Map-Server, unless they are secondaries.
        _ => {
            Path::MapServer(tree.zone.iter().flat_map(|&zone| walker.replicas(cx, zone)).collect())
        }
    };
    Contact { etrs: answer.etrs.clone(), path }
}
