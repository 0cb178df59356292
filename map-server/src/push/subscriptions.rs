//! The events that start, feed and end subscriptions.

use std::net::{IpAddr, SocketAddr};
use std::sync::Arc;
use std::time::Duration;

use lisp_tree_node::Now;
use lisp_wire::sec::map_server::Subscription as Secrets;
use lisp_wire::{Action, CONTROL_PORT, IpEid, MapRequest, Prefix, Record, Signed};

use super::coverage::Coverage;
use super::records::{notify_changes, without_locators};
use super::table::{Id, Phase, Request, RouterId, Table};
use crate::config::{Config, Subscriber};
use crate::drops::Dropped;
use crate::notify::{Outbox, Queue, STEPS_PER_POLL, Step};
use crate::registry::Registry;
use crate::request::NegativeRecords;

const DEFAULT_MAX_SUBSCRIPTIONS: usize = 1 << 18;
const MAX_QUEUE_BYTES: usize = 128 << 20;
const MAX_CONFIRMATION_BYTES: usize = 16 << 20;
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
    /// The config asks for narrowed replies, in place of a prefix with its holes.
    narrows: bool,
    negative: NegativeRecords,
    table: Table,
    /// Map-Notifies with changes.
    queue: Queue<Id>,
    /// Map-Notifies that confirm a request to unsubscribe.
    confirmations: Queue<Id>,
    /// When to look for silent subscriptions, in seconds of steady time.
    next_sweep: u64,
}

impl Subscriptions {
    pub(crate) fn new(config: &Config) -> Self {
        Self {
            subscribers: config.subscribers.iter().cloned().map(Arc::new).collect(),
            narrows: config.narrow || config.exceptions > 0,
            negative: NegativeRecords::new(config),
            table: Table::new(config.max_subscriptions.unwrap_or(DEFAULT_MAX_SUBSCRIPTIONS)),
            queue: Queue::new(MAX_QUEUE_BYTES),
            confirmations: Queue::new(MAX_CONFIRMATION_BYTES),
            next_sweep: 0,
        }
    }

    pub(crate) fn len(&self) -> usize {
        self.table.len()
    }

    /// How many Map-Notifies await their acknowledgement.
    pub(crate) fn pending(&self) -> usize {
        self.queue.len() + self.confirmations.len()
    }

    fn subscriber(&self, itr: IpAddr) -> Option<Arc<Subscriber>> {
        let has_itr = |subscriber: &&Arc<Subscriber>| {
            subscriber.networks.iter().any(|network| network.contains(&itr))
        };
        self.subscribers.iter().find(has_itr).cloned()
    }

    /// Takes a Map-Request with the N bit. `itr` is where a reply to it would go, and `secrets`
    /// come with a request that LISP-SEC has authenticated.
    pub(crate) fn subscribe(
        &mut self,
        request: &MapRequest<'_>,
        itr: Option<SocketAddr>,
        secrets: Option<Secrets>,
        registry: &Registry,
        now: Now,
    ) -> Result<Subscribed, Dropped> {
        let eid = request.eids.first().and_then(|eid| eid.ip());
        let (Some(eid), Some(xtr_id)) = (eid, request.xtr_id) else {
            return Ok(Subscribed::Declined);
        };
        let router = (xtr_id.xtr, xtr_id.site);
        if request.itr_rlocs.is_empty() {
            return self.unsubscribe(router, eid, request.nonce, secrets.as_ref(), now);
        }
        let Some(coverage) = Coverage::of(eid.network(), self.narrows, registry) else {
            return Ok(Subscribed::Declined);
        };
        let existing = self.named(router, eid.network());
        let replaced = self.authorize(existing, request.nonce, secrets.as_ref())?;

        let Some(itr) = itr.filter(|_| !self.subscribers.is_empty()).map(|itr| itr.ip()) else {
            return Ok(Subscribed::Declined);
        };
        let Some(subscriber) = self.subscriber(itr) else {
            tracing::warn!(%itr, "subscription refused: no [[subscriber]] has the address");
            return Ok(Subscribed::Denied(without_locators(eid, 1, Action::POLICY_DENIED)));
        };
        if replaced.is_empty() && !self.table.admits(itr) {
            tracing::warn!(%itr, "subscription refused: the ITR has its share of max_subscriptions");
            return Ok(Subscribed::Declined);
        }
        for id in replaced {
            self.forget(id);
        }
        let subscription = Request {
            key: (router, eid.network()),
            given: IpEid::new(coverage.given, eid.form()),
            watched: coverage.watched,
            // An unsolicited Map-Notify goes to the control port (RFC 9301 section 5).
            peer: SocketAddr::new(itr, CONTROL_PORT),
            subscriber,
            secrets,
        };
        self.table.insert(subscription, &coverage.holes, request.nonce, now.steady.as_secs());
        Ok(Subscribed::Accepted)
    }

    /// The subscriptions that `router` means by `prefix`: the one for which it asked so, or else
    /// those that were answered with it.
    fn named(&self, router: RouterId, prefix: Prefix) -> Vec<Id> {
        if let Some(id) = self.table.find(&(router, prefix)) {
            return vec![id];
        }
        let was_given = |&id: &Id| self.table.get(id).request().given.network() == prefix;
        self.table.around(router, prefix).filter(was_given).collect()
    }

    /// Those of `ids` that a request with `nonce` and `secrets` may change. Fails if there are
    /// some, and it may change none.
    fn authorize(
        &self,
        mut ids: Vec<Id>,
        nonce: u64,
        secrets: Option<&Secrets>,
    ) -> Result<Vec<Id>, Dropped> {
        let mut refusal = None;
        ids.retain(|&id| {
            let subscription = self.table.get(id);
            let owner = subscription.request().secrets.as_ref().map(|secrets| &secrets.token);
            if owner.is_some() && owner != secrets.map(|secrets| &secrets.token) {
                refusal = Some(Dropped::NotTheSubscriber);
            } else if nonce <= subscription.nonce() {
                refusal = Some(Dropped::SubscriptionReplay);
            } else {
                return true;
            }
            false
        });
        match refusal.filter(|_| ids.is_empty()) {
            Some(reason) => {
                tracing::warn!("subscription request dropped: {reason}");
                Err(reason)
            }
            None => Ok(ids),
        }
    }

    /// Ends the subscriptions that `eid` names, or else leaves it out of those around it
    /// (RFC 9437 section 5).
    fn unsubscribe(
        &mut self,
        router: RouterId,
        eid: IpEid,
        nonce: u64,
        secrets: Option<&Secrets>,
        now: Now,
    ) -> Result<Subscribed, Dropped> {
        let prefix = eid.network();
        let mut ids = self.authorize(self.named(router, prefix), nonce, secrets)?;
        for &id in &ids {
            self.table.unsubscribe(id, nonce);
            self.queue.remove(id);
        }
        if ids.is_empty() {
            let is_inside =
                |&id: &Id| !prefix.contains(self.table.get(id).request().given.network());
            let around = self.table.around(router, prefix).filter(is_inside).collect();
            ids = self.authorize(around, nonce, secrets)?;
            ids.retain(|&id| self.table.mute(id, prefix, nonce));
        }
        let Some(&id) = ids.first() else { return Ok(Subscribed::Declined) };
        if let Some(secrets) = secrets {
            self.table.set_secrets(id, *secrets);
        }
        let notify = self.table.get(id).notify([without_locators(eid, 0, Action::NONE)]);
        self.confirmations.add(id, notify, now)?;
        Ok(Subscribed::Accepted)
    }

    /// Takes a change to the registrations of `prefix`.
    pub(crate) fn prefix_changed(&mut self, prefix: Prefix, registry: &Registry) {
        let watched = self.table.by_watched();
        let around = watched.covering(prefix).filter(|&(watched, _)| watched != prefix);
        let mut owed = Vec::new();
        for &id in around.chain(watched.within(prefix, u8::MAX)).flat_map(|(_, ids)| ids) {
            let given = self.table.get(id).request().given.network();
            if !prefix.contains(given) {
                owed.push((id, prefix));
            } else if !has_longer_match(registry, given, prefix) {
                owed.push((id, given));
            }
        }
        for (id, change) in owed {
            self.table.note_change(id, change);
        }
    }

    /// Takes a Map-Notify-Ack, and tells whether it was a subscriber's.
    pub(crate) fn acknowledge(&mut self, from: SocketAddr, ack: &Signed<'_>, now: Now) -> bool {
        let Some(id) = self.queue.acknowledge(from, ack) else {
            return self.confirmations.acknowledge(from, ack).is_some();
        };
        self.table.acknowledged(id, now.steady.as_secs());
        true
    }

    /// When [`poll`](Self::poll) next has work.
    pub(crate) fn deadline(&self, now: Now) -> Option<Duration> {
        if self.can_notify() {
            return Some(now.steady);
        }
        self.queue.deadline().into_iter().chain(self.confirmations.deadline()).min()
    }

    fn can_notify(&self) -> bool {
        self.table.owes_notifies() && self.queue.has_room()
    }

    /// Makes and sends some of the Map-Notifies that are due.
    pub(crate) fn poll(&mut self, registry: &Registry, now: Now, out: &mut Outbox<'_>) {
        for _ in 0..STEPS_PER_POLL {
            match self.queue.step(now, out) {
                Step::Sent => {}
                Step::GaveUp(id) => self.give_up(id, out),
                Step::Idle if self.can_notify() => self.queue_next_notify(registry, now, out),
                Step::Idle => {
                    if matches!(self.confirmations.step(now, out), Step::Idle) {
                        break;
                    }
                }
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
        let &Request { key: (_, eid), given, peer, .. } = subscription.request();
        tracing::info!(itr = %peer, %eid, "subscription ended: no acknowledgement");
        let last = subscription.notify([without_locators(given, 0, Action::AUTH_FAILURE)]);
        out.send(peer, last.bytes());
    }

    fn forget(&mut self, id: Id) {
        self.queue.remove(id);
        self.confirmations.remove(id);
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
    /// allowed or whose space the new config changes.
    pub(crate) fn take_over(&mut self, old: &mut Self, before: &Registry, after: &Registry) {
        self.table.take_over(&mut old.table);
        std::mem::swap(&mut self.confirmations, &mut old.confirmations);
        std::mem::swap(&mut self.queue, &mut old.queue);
        let mut subscriptions = Vec::new();
        for (scope, ids) in self.table.by_watched().iter() {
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
