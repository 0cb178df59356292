//! Publish and subscribe (RFC 9437).
//!
//! A subscription covers the scope of its address when it was made, which had no holes then.
//! A change around that scope is sent as the scope's new mapping, and one inside it as the
//! more-specific's own. So a longest match over what an ITR has been sent is always right.

use std::net::{IpAddr, SocketAddr};
use std::sync::Arc;

use lisp_tree_daemon::Now;
use lisp_wire::{Action, Authentication, IpEid, Locators, MapReply, Prefix, Query, Record};
use smallvec::{SmallVec, smallvec};

use super::subscriptions::{State, Subscription};
use super::{Delivery, Topic, notify};
use crate::Subscriber;
use crate::registry::Registry;
use crate::request::Handling;

/// A subscription that has neither been renewed nor acknowledged anything for a day is forgotten.
const LIFETIME_SECONDS: u64 = 86_400;

impl Subscription {
    fn notify<'a>(&self, records: impl IntoIterator<Item = Record<'a>>) -> Delivery {
        let signer = (&self.subscriber.key, Authentication::new(self.subscriber.algorithm));
        notify(self.peer, self.nonce, records, Some(signer))
    }
}

fn bare(eid: IpEid, ttl_minutes: u32, action: Action) -> Record<'static> {
    let mut record = Record::new(eid, ttl_minutes, Locators::default());
    record.action = action;
    record
}

impl Registry {
    fn subscriber(&self, itr: IpAddr) -> Option<&Arc<Subscriber>> {
        self.options
            .subscribers
            .iter()
            .find(|it| it.networks.iter().any(|network| network.contains(&itr)))
    }

    /// Takes a request with the N bit, unless it is to be answered as any other.
    pub(crate) fn subscribe(
        &mut self,
        now: Now,
        query: &Query<'_>,
        itr: Option<SocketAddr>,
        out: &mut Vec<u8>,
    ) -> Option<Handling> {
        let (request, heard) = (&query.request, now.steady.as_secs());
        let (eid, xtr) = (request.eids.first()?.ip()?, request.xtr_id?.xtr);
        let scope = self.holdings.mapping(&self.entries, eid.address())?.scope;
        let (name, nonce, scope) =
            ((xtr, eid.network()), request.nonce, IpEid::new(scope, eid.form()));
        let known = self.subscriptions.by_name.get(&name).copied();
        if known.is_some_and(|id| nonce <= self.subscriptions.all[id].nonce) {
            tracing::warn!(eid = %name.1, "subscription dropped: its nonce is not above the last, as in a replay");
            return Some(Handling::Drop);
        }
        if request.itr_rlocs.is_empty() {
            let id = known?;
            self.subscriptions.unlist(id);
            let subscription = &mut self.subscriptions.all[id];
            (subscription.nonce, subscription.state) = (nonce, State::Ended);
            self.deliveries.add(
                Topic::Subscription(id),
                subscription.notify([bare(eid, 0, Action::NONE)]),
                now,
            );
            return Some(Handling::Subscribed);
        }
        let peer = itr.filter(|_| !self.options.subscribers.is_empty())?;
        let Some(subscriber) = self.subscriber(peer.ip()).cloned() else {
            tracing::warn!(itr = %peer.ip(), "subscription refused: no [[subscriber]] has the address");
            MapReply::new(nonce, [bare(eid, 1, Action::POLICY_DENIED)]).encode(out);
            return Some(Handling::NegativeReply);
        };
        if let Some(id) = known {
            self.forget_subscription(id);
        } else if self.subscriptions.len() >= self.options.max_subscriptions {
            tracing::warn!(itr = %peer.ip(), "subscription refused: max_subscriptions is reached");
            return None;
        }
        let (subscriptions, changes) = (&mut self.subscriptions, smallvec![]);
        let (queued, state) = (false, State::Asked);
        let id = subscriptions.all.insert(Subscription {
            name,
            scope,
            peer,
            subscriber,
            nonce,
            changes,
            queued,
            state,
            heard,
        });
        subscriptions.by_name.insert(name, id);
        match subscriptions.by_scope.get_mut(scope.network()) {
            Some(ids) => _ = ids.insert(id),
            None => _ = subscriptions.by_scope.insert(scope.network(), [id].into_iter().collect()),
        }
        subscriptions.note(id, scope.network());
        Some(Handling::Subscribed)
    }

    /// Queues a Map-Notify for each subscription that a change of `prefix` bears on.
    pub(crate) fn publish(&mut self, prefix: Prefix) {
        let scopes = &self.subscriptions.by_scope;
        let around = scopes
            .covering(prefix)
            .filter(|&(scope, _)| scope != prefix)
            .map(|(_, ids)| (prefix, ids));
        let is_shadowed = |scope| {
            let [site, held] = [
                self.entries.longest_match(scope).map(|it| it.0),
                self.holdings.held().longest_match(scope).map(|it| it.0),
            ];
            site.into_iter().chain(held).any(|longest| longest.length() > prefix.length())
        };
        let inside = scopes.within(prefix, u8::MAX).filter(|&(scope, _)| !is_shadowed(scope));
        let changes =
            around.chain(inside).flat_map(|(change, ids)| ids.iter().map(move |&id| (id, change)));
        for (id, change) in changes.collect::<Vec<_>>() {
            self.subscriptions.note(id, change);
        }
    }

    /// Makes the Map-Notify of the next subscription that needs one.
    pub(super) fn notify_subscriber(&mut self, now: Now) -> Option<()> {
        let id = self.subscriptions.queue.pop_front()?;
        let subscription = &mut self.subscriptions.all[id];
        let (state, scope) = (subscription.state, subscription.scope);
        subscription.queued = false;
        (subscription.nonce, subscription.state) = match state {
            State::Asked => (subscription.nonce, State::Active),
            State::Active => (subscription.nonce.wrapping_add(1), State::Active),
            State::Ending => (subscription.nonce.wrapping_add(1), State::Ended),
            State::Ended => return Some(()),
        };
        let held = self
            .holdings
            .held()
            .longest_match(scope.network())
            .map_or(0, |(held, _)| held.length());
        let mappings = subscription.changes.iter().map(|&change| {
            let found =
                self.entries.longest_match(change).filter(|(site, _)| site.length() >= held);
            let entry = found
                .filter(|&(site, _)| site == change || change == scope.network())
                .map(|it| it.1);
            (IpEid::new(change, scope.form()), entry, entry.map(|entry| entry.locators()))
        });
        let mappings: SmallVec<[_; 1]> = mappings.collect();
        let records = mappings.iter().map(|(eid, entry, locators)| {
            match (entry.and_then(|entry| entry.claims.last()).zip(locators.as_ref()), state) {
                (Some((latest, locators)), State::Asked | State::Active) => {
                    latest.record(*eid, locators)
                }
                (None, State::Asked) if *eid == scope => {
                    self.options.negative(scope, entry.is_some())
                }
                _ => bare(*eid, 0, Action::NONE),
            }
        });
        self.deliveries.add(Topic::Subscription(id), subscription.notify(records), now);
        Some(())
    }

    fn forget_subscription(&mut self, id: usize) -> Subscription {
        self.deliveries.remove(Topic::Subscription(id));
        self.subscriptions.remove(id)
    }

    /// Removes a subscription that acknowledges nothing, and returns the message that says so.
    pub(super) fn abandon_subscription(&mut self, id: usize) -> Option<Delivery> {
        self.subscriptions.all.get(id).filter(|subscription| subscription.state != State::Ended)?;
        let subscription = self.forget_subscription(id);
        tracing::info!(itr = %subscription.peer, eid = %subscription.name.1, "subscription ended: no acknowledgement");
        Some(subscription.notify([bare(subscription.scope, 0, Action::AUTH_FAILURE)]))
    }

    pub(crate) fn expire_subscriptions(&mut self, now: Now) {
        let second = now.steady.as_secs();
        if second >= self.subscriptions.next_sweep {
            self.subscriptions.next_sweep = second + 60;
            let stale = self
                .subscriptions
                .all
                .iter()
                .filter(|(_, it)| it.heard + LIFETIME_SECONDS < second);
            for id in stale.map(|(id, _)| id).collect::<Vec<_>>() {
                self.forget_subscription(id);
            }
        }
    }

    /// Takes the subscriptions of `old` over, and ends those whose ITR or scope the new config changes.
    pub(crate) fn adopt_subscriptions(&mut self, old: &mut Self) {
        self.subscriptions = std::mem::take(&mut old.subscriptions);
        let view = |registry: &Self, scope: Prefix| {
            let held = registry.holdings.held();
            let mine = registry.holdings.mapping(&registry.entries, scope.first()).is_some();
            let sites =
                registry.entries.covering(scope).chain(registry.entries.within(scope, u8::MAX));
            let sites: Vec<_> = sites.map(|(prefix, entry)| (prefix, entry.claims.len())).collect();
            (
                mine,
                sites,
                held.covering(scope)
                    .chain(held.within(scope, u8::MAX))
                    .map(|it| it.0)
                    .collect::<Vec<_>>(),
            )
        };
        let scopes = self
            .subscriptions
            .by_scope
            .iter()
            .map(|(scope, ids)| (view(self, scope) == view(old, scope), ids));
        let all: Vec<_> =
            scopes.flat_map(|(is_same, ids)| ids.iter().map(move |&id| (id, is_same))).collect();
        for (id, is_same) in all {
            let subscriber = self.subscriber(self.subscriptions.all[id].peer.ip()).cloned();
            if !is_same || subscriber.is_none() {
                self.subscriptions.end(id);
            }
            subscriber
                .into_iter()
                .for_each(|subscriber| self.subscriptions.all[id].subscriber = subscriber);
        }
    }
}
