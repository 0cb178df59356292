//! One entry of the pending request list (RFC 8111 section 7.3.1): a look-up on its way down a DDT.

use std::net::IpAddr;
use std::time::Duration;

use eid_tree::Node;
use lisp_tree_node::{Attempts, RoundTrips};
use lisp_wire::{MapReferral, MapReply, Prefix, Referral, ReferralKind};

use crate::config::settings::Settings;
use crate::ddt::cache::Delegation;
use crate::drops::ResponseDrop;
use crate::lisp::reply::EtrReply;
use crate::lisp::requests::SentRequest;
use crate::lisp::target::Target;
use crate::report::failure::{Cause, Failure};
use crate::report::outcome::{Negative, Outcome};
use crate::report::trace::Event;
use crate::report::tracer::Tracer;

/// How many referrals one look-up may follow.
const HOP_LIMIT: u8 = 16;

/// Whose nodes are being asked.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Position {
    Roots,
    /// Those of the referral for this prefix.
    Referral(Prefix),
}

/// Where the way down began.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Start {
    Roots,
    /// At a cached referral, which may be out of date. Only a mapping is believed then.
    Cache,
}

impl Position {
    fn prefix(self) -> Option<Prefix> {
        match self {
            Self::Roots => None,
            Self::Referral(prefix) => Some(prefix),
        }
    }
}

/// What the client is to do for a pending request.
pub(super) enum Action {
    Wait,
    AskNextNode,
    /// Go on to the nodes of a referral, and cache it for `ttl_minutes` if that is given.
    Follow {
        delegation: Delegation,
        ttl_minutes: Option<u32>,
    },
    /// Start again at the roots, because the cached referral may have led astray.
    Restart,
    Finish(Outcome),
}

pub(super) struct PendingRequest {
    target: Target,
    /// The widest prefix around the address that the config gives to this DDT.
    bound: Prefix,
    start: Start,
    position: Position,
    attempts: Attempts,
    hops: u8,
    /// What to conclude if no node is left to try.
    fallback: Result<Negative, Cause>,
    /// The prefix of the MS-ACK. It and the Map-Reply may come in either order.
    acknowledged: Option<Prefix>,
    reply: Option<EtrReply>,
    tracer: Tracer,
}

impl PendingRequest {
    pub(super) fn new(target: Target, bound: Prefix, start: Start, tracer: Tracer) -> Self {
        Self {
            target,
            bound,
            start,
            position: Position::Roots,
            attempts: Attempts::new([]),
            hops: 0,
            fallback: Err(Cause::Unreachable),
            acknowledged: None,
            reply: None,
            tracer,
        }
    }

    pub(super) fn target(&self) -> Target {
        self.target
    }

    pub(super) fn move_to(&mut self, settings: &Settings, position: Position, nodes: &[IpAddr]) {
        self.position = position;
        self.attempts = Attempts::new(settings.reachable(nodes));
        self.fallback = Err(Cause::Unreachable);
        self.acknowledged = None;
    }

    /// The node to ask now, and how long to wait for it.
    pub(super) fn next_node(
        &mut self,
        round_trips: &RoundTrips,
        now: Duration,
        retry_interval: Duration,
    ) -> Option<(IpAddr, Duration)> {
        self.attempts.next(round_trips, now, retry_interval)
    }

    pub(super) fn on_nodes_exhausted(&mut self) -> Action {
        let zone = self.position.prefix().map_or(Node::Origin, Node::Prefix);
        match self.fallback {
            Ok(negative) => self.conclude(Outcome::Negative(negative)),
            // The Map-Server is the right one, and its ETRs are silent.
            Err(cause) if self.acknowledged.is_some() => {
                Action::Finish(Outcome::Failed(Failure { zone, cause }))
            }
            Err(cause) => self.conclude(Outcome::Failed(Failure { zone, cause })),
        }
    }

    /// Ends with an `outcome` that is no mapping, if the way here has led through the roots.
    fn conclude(&mut self, outcome: Outcome) -> Action {
        match std::mem::replace(&mut self.start, Start::Roots) {
            Start::Roots => Action::Finish(outcome),
            Start::Cache => {
                self.hops = 0;
                Action::Restart
            }
        }
    }

    /// The wait for the `last` request is over.
    pub(super) fn on_timeout(
        &mut self,
        now: Duration,
        last: Option<SentRequest>,
        round_trips: &mut RoundTrips,
    ) -> Action {
        if self.reply.is_some() {
            // The MS-ACK was lost, and with it the prefix that the reply may speak for.
            self.acknowledged = Some(self.target.address);
            return self.finish_if_complete(now);
        }
        if let Some(request) = last
            && self.acknowledged.is_none()
        {
            self.record(now, request, || None);
            round_trips.failed(request.peer, now);
        }
        Action::AskNextNode
    }

    /// Takes the Map-Referral that answers `request` (RFC 8111 section 7.3.2).
    pub(super) fn on_referral(
        &mut self,
        now: Duration,
        request: SentRequest,
        message: &MapReferral<'_>,
    ) -> Action {
        let address = self.target.address;
        let best = message
            .records
            .iter()
            .filter_map(|record| Some((record.eid.ip()?.network(), record)))
            .filter(|(prefix, _)| prefix.contains(address))
            .max_by_key(|(prefix, _)| prefix.length());
        let Some((prefix, referral)) = best else {
            let kind = ReferralKind::NotAuthoritative;
            self.record(now, request, || Some(format!("{kind} for {address}")));
            return self.pass_over(request.peer, Err(Cause::Lame));
        };
        self.record(now, request, || Some(format!("{} for {prefix}", referral.kind)));

        // A node speaks only for the prefix that it was referred to with, and only for this DDT.
        let reached = self.position.prefix();
        let length = prefix.length().max(self.bound.length());
        let granted = address.truncate(length.max(reached.map_or(0, Prefix::length)));
        // RFC 8111 section 7.3.4: a referral that is no more specific than the last is a loop.
        let leads_on = reached.is_none_or(|reached| prefix.length() > reached.length());
        let is_too_wide = reached.is_some_and(|reached| prefix.length() < reached.length());
        match referral.kind {
            ReferralKind::Node | ReferralKind::MapServer if leads_on => {
                self.follow(prefix, referral)
            }
            ReferralKind::Ack => {
                self.acknowledged = Some(granted);
                self.fallback = Err(Cause::EtrsSilent);
                self.finish_if_complete(now)
            }
            // Section 8.2.1: a node that denies more than it was referred to with is not believed.
            ReferralKind::Hole | ReferralKind::NotRegistered if is_too_wide => {
                self.pass_over(request.peer, Err(Cause::Lame))
            }
            ReferralKind::Hole => {
                self.conclude(Outcome::Negative(Negative::new(granted, None, false)))
            }
            // Another replica may have the registration.
            ReferralKind::NotRegistered => {
                self.pass_over(request.peer, Ok(Negative::new(granted, Some(prefix), false)))
            }
            _ => self.pass_over(request.peer, Err(Cause::Lame)),
        }
    }

    /// Takes the Map-Reply that `request` has led to. `request.peer` is its sender.
    pub(super) fn on_reply(
        &mut self,
        now: Duration,
        request: SentRequest,
        reply: &MapReply<'_>,
    ) -> Result<Action, ResponseDrop> {
        self.tracer.record(now, || request.event(now, Some(reply)));
        let reply = EtrReply::read(request.peer, self.target, reply);
        self.reply = Some(reply.ok_or(ResponseDrop::NoRecord)?);
        Ok(self.finish_if_complete(now))
    }

    fn follow(&mut self, prefix: Prefix, referral: &Referral<'_>) -> Action {
        self.hops += 1;
        if self.hops > HOP_LIMIT {
            let failure = Failure { zone: Node::Prefix(prefix), cause: Cause::HopLimit };
            return Action::Finish(Outcome::Failed(failure));
        }
        let addresses = referral.servers.iter().flat_map(|node| node.address.without_keys().ips());
        let servers = addresses.take(dns_wire::Referral::MAX_SERVERS).collect();
        let ttl_minutes = (!referral.incomplete).then_some(referral.ttl_minutes);
        Action::Follow { delegation: Delegation { prefix, servers }, ttl_minutes }
    }

    /// Asks `node` no more. `conclusion` stands unless another node has said "not registered".
    fn pass_over(&mut self, node: IpAddr, conclusion: Result<Negative, Cause>) -> Action {
        self.fallback = self.fallback.or(conclusion);
        self.attempts.rule_out(node);
        Action::AskNextNode
    }

    fn finish_if_complete(&mut self, now: Duration) -> Action {
        if let Some(scope) = self.acknowledged
            && let Some(reply) = self.reply.take()
        {
            return Action::Finish(Outcome::Mapping(reply.narrowed(
                scope,
                scope,
                &self.tracer,
                now,
            )));
        }
        Action::Wait
    }

    fn record(&self, now: Duration, request: SentRequest, referral: impl Fn() -> Option<String>) {
        self.tracer.record(now, || Event::Ddt {
            server: request.peer,
            round_trip: now - request.at,
            referral: referral(),
        });
    }
}

#[cfg(test)]
mod tests {
    use lisp_wire::{LocatorSet, Record};

    use super::*;
    use crate::context::testing::{host, prefix};

    #[test]
    fn a_reply_that_overtakes_its_ms_ack_is_narrowed_to_it() {
        let target = Target::mapping(prefix("10.1.2.3"));
        let mut pending =
            PendingRequest::new(target, prefix("10.0.0.0/8"), Start::Roots, Tracer::default());
        let now = Duration::ZERO;
        let request = SentRequest { nonce: 1, peer: host(1), at: now };
        let locators = LocatorSet::of_ips(&[host(9)]);
        let locators = locators.as_locators();

        let reply = MapReply::new(1, [Record::new(prefix("0.0.0.0/0"), 5, locators)]);
        assert!(matches!(pending.on_reply(now, request, &reply), Ok(Action::Wait)));
        let ack = Referral::new(ReferralKind::Ack, prefix("10.1.0.0/16"), locators);
        let action = pending.on_referral(now, request, &MapReferral::new(1, [ack]));
        let Action::Finish(Outcome::Mapping(mapping)) = action else { panic!("no mapping") };
        assert_eq!(mapping.prefix, prefix("10.1.0.0/16"));
    }
}
