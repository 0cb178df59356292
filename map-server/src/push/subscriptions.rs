//! The events that start, feed and end subscriptions.

use std::net::{IpAddr, SocketAddr};
use std::sync::Arc;
use std::time::Duration;

use lisp_tree_node::Now;
use lisp_wire::{Action, IpEid, MapRequest, Prefix, Record, Signed};

use super::records::{notify_changes, without_locators};
use super::table::{Id, Phase, Request, Table};
use crate::config::{Config, Subscriber};
use crate::drops::Dropped;
use crate::notify::{Outbox, Queue, STEPS_PER_POLL, Step};
use crate::registry::Registry;
use crate::request::NegativeRecords;

const DEFAULT_MAX_SUBSCRIPTIONS: usize = 1 << 18;
const MAX_QUEUE_BYTES: usize = 128 << 20;
/// A subscription with no request and no acknowledgement for this long is forgotten.
const LIFETIME_SECONDS: u64 = 86_400;
const SWEEP_SECONDS: u64 = 60;

/// What to do about a Map-Request with the N bit.
pub(crate) enum Subscribed {
    /// Nothing: a Map-Notify will answer it.
    Accepted,
    /// Send a Map-Reply with this record.
    Denied(Record<'static>),
    /// Answer it as if it had no N bit.
    Declined,
}

/// All subscriptions of a server, and the Map-Notifies on their way to them.
pub(crate) struct Subscriptions {
    subscribers: Vec<Arc<Subscriber>>,
    max_subscriptions: usize,
    negative: NegativeRecords,
    table: Table,
    queue: Queue<Id>,
    /// When to look for silent subscriptions, in seconds of steady time.
    next_sweep: u64,
}

impl Subscriptions {
    pub(crate) fn new(config: &Config) -> Self {
        Self {
            subscribers: config.subscribers.iter().cloned().map(Arc::new).collect(),
            max_subscriptions: config.max_subscriptions.unwrap_or(DEFAULT_MAX_SUBSCRIPTIONS),
            negative: NegativeRecords::new(config),
            table: Table::default(),
            queue: Queue::new(MAX_QUEUE_BYTES),
            next_sweep: 0,
        }
    }

    pub(crate) fn len(&self) -> usize {
        self.table.len()
    }

    /// How many Map-Notifies await their acknowledgement.
    pub(crate) fn pending(&self) -> usize {
        self.queue.len()
    }

    fn subscriber(&self, itr: IpAddr) -> Option<Arc<Subscriber>> {
        let has_itr = |subscriber: &&Arc<Subscriber>| {
            subscriber.networks.iter().any(|network| network.contains(&itr))
        };
        self.subscribers.iter().find(has_itr).cloned()
    }

    /// Takes a Map-Request with the N bit. `itr` is where a reply to it would go.
    pub(crate) fn subscribe(
        &mut self,
        request: &MapRequest<'_>,
        itr: Option<SocketAddr>,
        registry: &Registry,
        now: Now,
    ) -> Result<Subscribed, Dropped> {
        let eid = request.eids.first().and_then(|eid| eid.ip());
        let (Some(eid), Some(xtr_id)) = (eid, request.xtr_id) else {
            return Ok(Subscribed::Declined);
        };
        let Some(found) = registry.look_up(eid.address()) else { return Ok(Subscribed::Declined) };
        let key = (xtr_id.xtr, eid.network());
        let existing = self.table.find(&key);
        if existing.is_some_and(|id| request.nonce <= self.table.get(id).nonce()) {
            tracing::warn!(eid = %eid.network(), "{}", Dropped::SubscriptionReplay);
            return Err(Dropped::SubscriptionReplay);
        }
        if request.itr_rlocs.is_empty() {
            let Some(id) = existing else { return Ok(Subscribed::Declined) };
            self.table.unsubscribe(id, request.nonce);
            let notify = self.table.get(id).notify([without_locators(eid, 0, Action::NONE)]);
            self.queue.add(id, notify, now)?;
            return Ok(Subscribed::Accepted);
        }

        let Some(peer) = itr.filter(|_| !self.subscribers.is_empty()) else {
            return Ok(Subscribed::Declined);
        };
        let Some(subscriber) = self.subscriber(peer.ip()) else {
            tracing::warn!(itr = %peer.ip(), "subscription refused: no [[subscriber]] has the address");
            return Ok(Subscribed::Denied(without_locators(eid, 1, Action::POLICY_DENIED)));
        };
        if let Some(id) = existing {
            self.forget(id);
        } else if self.len() >= self.max_subscriptions {
            tracing::warn!(itr = %peer.ip(), "subscription refused: max_subscriptions is reached");
            return Ok(Subscribed::Declined);
        }
        let scope = IpEid::new(found.scope, eid.form());
        let subscription = Request { key, scope, peer, subscriber };
        self.table.insert(subscription, request.nonce, now.steady.as_secs());
        Ok(Subscribed::Accepted)
    }

    /// Takes a change to the registrations of `prefix`.
    pub(crate) fn prefix_changed(&mut self, prefix: Prefix, registry: &Registry) {
        let scopes = self.table.by_scope();
        let mut owed = Vec::new();
        for (_, ids) in scopes.covering(prefix).filter(|&(scope, _)| scope != prefix) {
            owed.extend(ids.iter().map(|&id| (id, prefix)));
        }
        for (scope, ids) in scopes.within(prefix, u8::MAX) {
            if !has_longer_match(registry, scope, prefix) {
                owed.extend(ids.iter().map(|&id| (id, scope)));
            }
        }
        for (id, change) in owed {
            self.table.note_change(id, change);
        }
    }

    /// Takes a Map-Notify-Ack, and tells whether it was a subscriber's.
    pub(crate) fn acknowledge(&mut self, from: SocketAddr, ack: &Signed<'_>, now: Now) -> bool {
        let Some(id) = self.queue.acknowledge(from, ack) else { return false };
        self.table.acknowledged(id, now.steady.as_secs());
        true
    }

    /// When [`poll`](Self::poll) next has work.
    pub(crate) fn deadline(&self, now: Now) -> Option<Duration> {
        let can_notify = self.table.owes_notifies() && self.queue.has_room();
        if can_notify { Some(now.steady) } else { self.queue.deadline() }
    }

    /// Makes and sends some of the Map-Notifies that are due.
    pub(crate) fn poll(&mut self, registry: &Registry, now: Now, out: &mut Outbox<'_>) {
        for _ in 0..STEPS_PER_POLL {
            match self.queue.step(now, out) {
                Step::Sent => {}
                Step::GaveUp(id) => self.give_up(id, out),
                Step::Idle if self.deadline(now) == Some(now.steady) => {
                    self.queue_next_notify(registry, now, out);
                }
                Step::Idle => break,
            }
        }
    }

    fn queue_next_notify(&mut self, registry: &Registry, now: Now, out: &mut Outbox<'_>) {
        let next = self.table.pop_pending();
        let Some((id, phase)) = next.filter(|&(_, phase)| phase != Phase::Ended) else { return };
        let subscription = self.table.get(id);
        let notify = notify_changes(subscription, phase, registry, &self.negative);
        if let Err(reason) = self.queue.add(id, notify, now) {
            out.count_drop(subscription.request().peer, reason);
        }
    }

    /// Removes a subscription that acknowledges nothing, and tells its ITR so, once.
    fn give_up(&mut self, id: Id, out: &mut Outbox<'_>) {
        if self.table.get(id).phase() == Phase::Ended {
            return;
        }
        let subscription = self.table.remove(id);
        let &Request { key: (_, eid), scope, peer, .. } = subscription.request();
        tracing::info!(itr = %peer, %eid, "subscription ended: no acknowledgement");
        let last = subscription.notify([without_locators(scope, 0, Action::AUTH_FAILURE)]);
        out.send(peer, last.bytes());
    }

    fn forget(&mut self, id: Id) {
        self.queue.remove(id);
        self.table.remove(id);
    }

    /// Forgets the subscriptions that have long been silent.
    pub(crate) fn expire(&mut self, now: Now) {
        let second = now.steady.as_secs();
        if second < self.next_sweep {
            return;
        }
        self.next_sweep = second + SWEEP_SECONDS;
        for id in self.table.silent_since(second.saturating_sub(LIFETIME_SECONDS)) {
            self.forget(id);
        }
    }

    /// Takes over the subscriptions from before a reload, and ends those whose ITR is no longer
    /// allowed or whose scope the new config changes.
    pub(crate) fn take_over(&mut self, old: &mut Self, before: &Registry, after: &Registry) {
        std::mem::swap(&mut self.table, &mut old.table);
        std::mem::swap(&mut self.queue, &mut old.queue);
        let mut subscriptions = Vec::new();
        for (scope, ids) in self.table.by_scope().iter() {
            let is_unchanged = Surroundings::of(scope, before) == Surroundings::of(scope, after);
            subscriptions.extend(ids.iter().map(|&id| (id, is_unchanged)));
        }
        for (id, is_unchanged) in subscriptions {
            let subscriber = self.subscriber(self.table.get(id).request().peer.ip());
            if !is_unchanged || subscriber.is_none() {
                self.table.end(id);
            }
            if let Some(subscriber) = subscriber {
                self.table.set_subscriber(id, subscriber);
            }
        }
    }
}

/// Whether a site's or a server's prefix lies between `scope` and `prefix`, which is around it.
fn has_longer_match(registry: &Registry, scope: Prefix, prefix: Prefix) -> bool {
    let site = registry.entries().longest_match(scope).map(|(site, _)| site);
    let held = registry.holdings().held().longest_match(scope).map(|(held, _)| held);
    site.into_iter().chain(held).any(|longest| longest.length() > prefix.length())
}

/// All that a reload can change about the mappings of a scope.
#[derive(PartialEq)]
struct Surroundings {
    is_held: bool,
    /// The site prefixes around and inside the scope, each with its number of registrations.
    sites: Vec<(Prefix, usize)>,
    /// The servers' prefixes around and inside the scope.
    held: Vec<Prefix>,
}

impl Surroundings {
    fn of(scope: Prefix, registry: &Registry) -> Self {
        let entries = registry.entries();
        let sites = entries.covering(scope).chain(entries.within(scope, u8::MAX));
        let held = registry.holdings().held();
        let held = held.covering(scope).chain(held.within(scope, u8::MAX));
        Self {
            is_held: registry.look_up(scope.first()).is_some(),
            sites: sites.map(|(prefix, entry)| (prefix, entry.registrations().len())).collect(),
            held: held.map(|(prefix, _)| prefix).collect(),
        }
    }
}
