//! A LISP-DDT client (RFC 8111 section 7.3), for the prefixes that have not moved to the tree.
//!
//! The resolver asks in its own name and relays the reply, so that it can keep each system's
//! replies out of the other's space.

use std::net::IpAddr;
use std::time::Duration;

use eid_tree::{Node, PrefixMap};
use foldhash::fast::RandomState;
use lisp_tree_daemon::{Attempts, Via};
use lisp_wire::{MapReferral, MapReply, Prefix, Referral, ReferralKind};
use lru::LruCache;
use smallvec::SmallVec;

use crate::alarms::Task;
use crate::cache::Servers;
use crate::relay::Request;
use crate::reply::Reply;
use crate::resolver::{Resolver, Turn};
use crate::{Cause, Ddt, Event, Failure, Negative, Outcome};

/// How many referrals one look-up may follow.
const HOP_LIMIT: u8 = 16;
const LONGEST_TTL_MINUTES: u32 = 1440;

/// Which mapping system holds each prefix: a DDT, by its place in the config, or the tree.
#[derive(Clone, Debug, Default)]
pub(crate) struct Systems(PrefixMap<Option<usize>>);

impl Systems {
    /// Fails with a prefix that is listed twice.
    pub(crate) fn new(ddts: &[Ddt]) -> Result<Self, Prefix> {
        let mut map = PrefixMap::default();
        for (index, ddt) in ddts.iter().enumerate() {
            let sent = ddt.prefixes.iter().map(|&prefix| (prefix, Some(index)));
            for (prefix, system) in sent.chain(ddt.except.iter().map(|&prefix| (prefix, None))) {
                if map.insert(prefix, system).is_some() {
                    return Err(prefix);
                }
            }
        }
        for space in ddts.iter().flat_map(|ddt| &ddt.prefixes).map(|it| it.truncate(0)) {
            if map.get(space).is_none() {
                map.insert(space, None);
            }
        }
        Ok(Self(map))
    }

    /// The DDT that holds `address`, if one does, and the widest prefix of which the same is true.
    pub(crate) fn of(&self, address: Prefix) -> (Option<usize>, Prefix) {
        let found = self.0.scoped_match(address).map(|(_, &system, scope)| (system, scope));
        found.unwrap_or((None, address.truncate(0)))
    }
}

/// The referrals of each DDT by prefix, with their ends.
pub(crate) struct DdtCache {
    pub(crate) entries: LruCache<(usize, Prefix), (Servers, Duration), RandomState>,
}

impl Default for DdtCache {
    fn default() -> Self {
        Self { entries: LruCache::unbounded_with_hasher(RandomState::default()) }
    }
}

impl DdtCache {
    fn longest(
        &mut self,
        system: usize,
        address: Prefix,
        now: Duration,
    ) -> Option<(Prefix, Servers)> {
        (0..=address.length()).rev().map(|length| address.truncate(length)).find_map(|prefix| {
            let (servers, _) = self.entries.get(&(system, prefix)).filter(|it| now < it.1)?;
            Some((prefix, servers.clone()))
        })
    }
}

/// One look-up's way down a DDT.
pub(crate) struct Descent {
    system: usize,
    /// The prefix of the last referral. The roots have none.
    reached: Option<Prefix>,
    cached: bool,
    attempts: Attempts,
    pub(crate) sent: SmallVec<[Request; 1]>,
    hops: u8,
    /// What to conclude if no server is left to try.
    ending: Result<Negative, Cause>,
    acknowledged: Option<Prefix>,
    reply: Option<Reply>,
}

impl Resolver {
    pub(crate) fn begin_descent(&mut self, turn: &mut Turn<'_>, index: usize, system: usize) {
        let lookup = &mut self.lookups[index];
        lookup.descent = Some(Box::new(Descent {
            system,
            reached: None,
            cached: false,
            attempts: Attempts::new([]),
            sent: SmallVec::new(),
            hops: 0,
            ending: Err(Cause::Unreachable),
            acknowledged: None,
            reply: None,
        }));
        let cached = self.ddt_cache.longest(system, lookup.target.address, turn.now.steady);
        self.descend(turn, index, cached, true);
    }

    /// Moves on to the servers of a prefix, or else to the roots.
    fn descend(
        &mut self,
        turn: &mut Turn<'_>,
        index: usize,
        to: Option<(Prefix, Servers)>,
        cached: bool,
    ) {
        let Some(descent) = &mut self.lookups[index].descent else { return };
        descent.sent.drain(..).for_each(|request| _ = self.nonces.remove(&request.nonce));
        let roots = &self.settings.config.ddt[descent.system].roots;
        let servers = to.as_ref().map_or(&roots[..], |(_, servers)| servers).iter().copied();
        descent.attempts =
            Attempts::new(servers.filter(|&it| self.settings.sources.toward(it).is_some()));
        descent.reached = to.map(|(prefix, _)| prefix);
        descent.cached = cached && descent.reached.is_some();
        (descent.ending, descent.acknowledged) = (Err(Cause::Unreachable), None);
        self.ask_next_node(turn, index);
    }

    fn ask_next_node(&mut self, turn: &mut Turn<'_>, index: usize) {
        let (now, lookup) = (turn.now.steady, &mut self.lookups[index]);
        let Some(descent) = &mut lookup.descent else { return };
        // The wait covers the ETR's reply too.
        let patience = self.settings.patience(Via::Udp) * 2;
        let Some((node, wait)) = descent.attempts.next(&self.round_trips, now, patience) else {
            let outcome = match (descent.ending, descent.reached) {
                (Ok(negative), _) => Outcome::Negative(negative),
                // The cached referral may be out of date.
                (Err(_), Some(prefix)) if descent.cached && descent.acknowledged.is_none() => {
                    self.ddt_cache.entries.pop(&(descent.system, prefix));
                    return self.descend(turn, index, None, false);
                }
                (Err(cause), reached) => Outcome::Failed(Failure {
                    zone: reached.map_or(Node::Origin, Node::Prefix),
                    cause,
                }),
            };
            return self.end_lookup(turn, index, outcome);
        };
        self.alarms.set(Task::Lookup(index), now + wait);
        let request = self.send_request(turn, index, node, true);
        self.lookups[index].descent.iter_mut().for_each(|descent| descent.sent.extend(request));
    }

    pub(crate) fn descent_alarm(&mut self, turn: &mut Turn<'_>, index: usize) {
        let (now, lookup) = (turn.now.steady, &mut self.lookups[index]);
        let Some(descent) = &mut lookup.descent else { return };
        if descent.reply.is_some() {
            // The acknowledgement was lost, and with it the prefix that the reply may claim.
            descent.acknowledged = Some(lookup.target.address);
            return self.conclude_descent(turn, index);
        }
        if let (Some(&Request { peer, at, .. }), None) = (descent.sent.last(), descent.acknowledged)
        {
            let round_trip = now - at;
            lookup.effort.record(now, || Event::Ddt { server: peer, round_trip, referral: None });
            self.round_trips.failed(peer, now);
        }
        self.ask_next_node(turn, index);
    }

    pub(crate) fn take_referral(
        &mut self,
        turn: &mut Turn<'_>,
        message: &MapReferral<'_>,
    ) -> Option<()> {
        let (now, index) = (turn.now.steady, *self.nonces.get(&message.nonce)?);
        let lookup = &mut self.lookups[index];
        let (address, descent) = (lookup.target.address, lookup.descent.as_mut()?);
        let &Request { peer, at, .. } = descent.sent.iter().find(|it| it.nonce == message.nonce)?;
        self.round_trips.answered(peer, now, now - at);
        let prefixes = message.records.iter().filter_map(|it| Some((it.eid.ip()?.network(), it)));
        let found = prefixes.filter(|it| it.0.contains(address)).max_by_key(|it| it.0.length());
        let (prefix, kind) =
            found.map_or((address, ReferralKind::NotAuthoritative), |it| (it.0, it.1.kind));
        let referral = || Some(format!("{kind} for {prefix}"));
        lookup.effort.record(now, || Event::Ddt {
            server: peer,
            round_trip: now - at,
            referral: referral(),
        });

        // A node speaks only for the prefix that it was referred to with, and only for this DDT.
        let lengths = [prefix, descent.reached.unwrap_or(prefix), lookup.bound].map(Prefix::length);
        let granted = address.truncate(lengths.into_iter().max()?);
        let negative = |site| Negative::new(granted, site, false);
        // RFC 8111 section 7.3.4: a referral that is no more specific than the last is a loop.
        let leads = descent.reached.is_none_or(|reached| prefix.length() > reached.length());
        match kind {
            ReferralKind::Node | ReferralKind::MapServer if leads => {
                self.follow(turn, index, prefix, found?.1);
            }
            ReferralKind::Ack => {
                (descent.acknowledged, descent.ending) = (Some(granted), Err(Cause::EtrsSilent));
                self.conclude_descent(turn, index);
            }
            ReferralKind::Hole => self.end_lookup(turn, index, Outcome::Negative(negative(None))),
            _ => {
                // Another replica may have the registration.
                let unregistered = kind == ReferralKind::NotRegistered;
                let ending =
                    if unregistered { Ok(negative(Some(prefix))) } else { Err(Cause::Lame) };
                descent.ending = descent.ending.or(ending);
                descent.attempts.rule_out(peer);
                self.nonces.remove(&message.nonce);
                self.ask_next_node(turn, index);
            }
        }
        Some(())
    }

    fn follow(
        &mut self,
        turn: &mut Turn<'_>,
        index: usize,
        prefix: Prefix,
        referral: &Referral<'_>,
    ) {
        let lookup = &mut self.lookups[index];
        let Some(descent) = &mut lookup.descent else { return };
        descent.hops += 1;
        if descent.hops > HOP_LIMIT {
            let failure = Failure { zone: Node::Prefix(prefix), cause: Cause::HopLimit };
            return self.end_lookup(turn, index, Outcome::Failed(failure));
        }
        let addresses = referral.servers.iter().flat_map(|it| it.address.without_keys().ips());
        let servers: Servers = addresses.take(dns_wire::Referral::MAX_SERVERS).collect();
        if !referral.incomplete {
            let minutes = referral.ttl_minutes.min(LONGEST_TTL_MINUTES);
            let until = turn.now.steady + Duration::from_secs(u64::from(minutes) * 60);
            let cache = &mut self.ddt_cache.entries;
            cache.put((descent.system, prefix), (servers.clone(), until));
            if cache.len() > self.settings.config.limits.zones {
                cache.pop_lru();
            }
        }
        self.descend(turn, index, Some((prefix, servers)), false);
    }

    pub(crate) fn take_ddt_reply(
        &mut self,
        turn: &mut Turn<'_>,
        index: usize,
        reply: &MapReply<'_>,
        from: IpAddr,
    ) -> Option<()> {
        let (now, lookup) = (turn.now.steady, &mut self.lookups[index]);
        let descent = lookup.descent.as_mut()?;
        let request = descent.sent.iter().find(|request| request.nonce == reply.nonce)?;
        Request { peer: from, ..*request }.record(&lookup.effort, now, Some(reply));
        descent.reply = Some(Reply::read(from, lookup.target, reply, false)?);
        self.conclude_descent(turn, index);
        Some(())
    }

    /// Ends the look-up once both the acknowledgement and the reply have come.
    fn conclude_descent(&mut self, turn: &mut Turn<'_>, index: usize) {
        let lookup = &mut self.lookups[index];
        let Some(descent) = &mut lookup.descent else { return };
        if let Some(scope) = descent.acknowledged
            && let Some(reply) = descent.reply.take()
        {
            let mapping = reply.narrowed(scope, scope, &lookup.effort, turn.now.steady);
            self.end_lookup(turn, index, Outcome::Mapping(mapping));
        }
    }
}
