//! The table of subscriptions, by key and by scope.

use std::collections::VecDeque;
use std::net::SocketAddr;
use std::sync::Arc;

use eid_tree::PrefixMap;
use foldhash::{HashMap, HashSet};
use lisp_wire::{Authentication, IpEid, Prefix, Record};
use slab::Slab;
use smallvec::SmallVec;

use crate::config::Subscriber;
use crate::notify::Outgoing;

/// How many changes one Map-Notify carries. An ITR that is further behind loses its subscription.
const MAX_CHANGES: usize = 32;

/// The place of a subscription in the table.
pub(super) type Id = usize;

/// What identifies a subscription: the ITR's xTR-ID, and the prefix that it asked for.
pub(super) type Key = ([u8; 16], Prefix);

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Phase {
    /// The next Map-Notify answers the request, and so has the request's nonce.
    Requested,
    Active,
    /// The next Map-Notify takes the scope out of the ITR's cache.
    Ending,
    /// The subscription is over. Its nonce is kept, so that a replay cannot revive it.
    Ended,
}

/// The fixed part of a subscription, as its Map-Request gives it.
pub(super) struct Request {
    pub(super) key: Key,
    /// The space whose changes the ITR hears of.
    pub(super) scope: IpEid,
    /// Where the Map-Notifies go.
    pub(super) peer: SocketAddr,
    pub(super) subscriber: Arc<Subscriber>,
}

pub(super) struct Subscription {
    request: Request,
    phase: Phase,
    /// The nonce of the request, or of the latest Map-Notify.
    nonce: u64,
    /// The prefixes that have changed since the last acknowledgement.
    changes: SmallVec<[Prefix; 1]>,
    /// The subscription is in [`Table::pending_notify`].
    is_pending: bool,
    /// The last request or acknowledgement, in seconds of steady time.
    last_heard: u64,
}

impl Subscription {
    pub(super) fn request(&self) -> &Request {
        &self.request
    }

    pub(super) fn phase(&self) -> Phase {
        self.phase
    }

    pub(super) fn nonce(&self) -> u64 {
        self.nonce
    }

    pub(super) fn changes(&self) -> &[Prefix] {
        &self.changes
    }

    /// A Map-Notify of `records`, with the current nonce.
    pub(super) fn notify<'a>(&self, records: impl IntoIterator<Item = Record<'a>>) -> Outgoing {
        let Request { peer, subscriber, .. } = &self.request;
        let signer = (&subscriber.key, Authentication::new(subscriber.algorithm));
        Outgoing::notify(*peer, self.nonce, records, Some(signer))
    }
}

#[derive(Default)]
pub(super) struct Table {
    all: Slab<Subscription>,
    by_key: HashMap<Key, Id>,
    /// The subscriptions that hear of changes. Those that are ending or ended are not here.
    by_scope: PrefixMap<HashSet<Id>>,
    /// The subscriptions that are owed a Map-Notify, in order.
    pending_notify: VecDeque<Id>,
}

impl Table {
    pub(super) fn len(&self) -> usize {
        self.all.len()
    }

    pub(super) fn get(&self, id: Id) -> &Subscription {
        &self.all[id]
    }

    pub(super) fn find(&self, key: &Key) -> Option<Id> {
        self.by_key.get(key).copied()
    }

    pub(super) fn by_scope(&self) -> &PrefixMap<HashSet<Id>> {
        &self.by_scope
    }

    pub(super) fn owes_notifies(&self) -> bool {
        !self.pending_notify.is_empty()
    }

    /// Adds a subscription, which is owed the mapping of its scope.
    pub(super) fn insert(&mut self, request: Request, nonce: u64, second: u64) {
        let key = request.key;
        let scope = request.scope.network();
        let id = self.all.insert(Subscription {
            request,
            phase: Phase::Requested,
            nonce,
            changes: SmallVec::new(),
            is_pending: false,
            last_heard: second,
        });
        self.by_key.insert(key, id);
        if let Some(ids) = self.by_scope.get_mut(scope) {
            ids.insert(id);
        } else {
            self.by_scope.insert(scope, HashSet::from_iter([id]));
        }
        self.note_change(id, scope);
    }

    /// Notes that the subscription is owed the mapping of `prefix`.
    pub(super) fn note_change(&mut self, id: Id, prefix: Prefix) {
        let subscription = &mut self.all[id];
        if !subscription.changes.contains(&prefix) {
            subscription.changes.push(prefix);
        }
        if !subscription.is_pending {
            subscription.is_pending = true;
            self.pending_notify.push_back(id);
        }
        if subscription.changes.len() == MAX_CHANGES && subscription.phase != Phase::Ending {
            self.end(id);
        }
    }

    /// Takes the next subscription that is owed a Map-Notify, and moves its nonce and phase on.
    /// Returns it with the phase that it was in.
    pub(super) fn pop_pending(&mut self) -> Option<(Id, Phase)> {
        let id = self.pending_notify.pop_front()?;
        let subscription = &mut self.all[id];
        let phase = subscription.phase;
        subscription.is_pending = false;
        if matches!(phase, Phase::Active | Phase::Ending) {
            subscription.nonce = subscription.nonce.wrapping_add(1);
        }
        subscription.phase = match phase {
            Phase::Requested | Phase::Active => Phase::Active,
            Phase::Ending | Phase::Ended => Phase::Ended,
        };
        Some((id, phase))
    }

    /// Notes an acknowledgement. It is stale if a further change has come since its Map-Notify.
    pub(super) fn acknowledged(&mut self, id: Id, second: u64) {
        let subscription = &mut self.all[id];
        if !subscription.is_pending {
            subscription.changes.clear();
            subscription.last_heard = second;
        }
    }

    /// Ends a subscription from the server's side, after one last Map-Notify.
    pub(super) fn end(&mut self, id: Id) {
        self.remove_from_scope(id);
        self.all[id].phase = Phase::Ending;
        self.note_change(id, self.all[id].request.scope.network());
    }

    /// Ends a subscription at the ITR's request, which had `nonce`.
    pub(super) fn unsubscribe(&mut self, id: Id, nonce: u64) {
        self.remove_from_scope(id);
        self.all[id].phase = Phase::Ended;
        self.all[id].nonce = nonce;
    }

    pub(super) fn set_subscriber(&mut self, id: Id, subscriber: Arc<Subscriber>) {
        self.all[id].request.subscriber = subscriber;
    }

    fn remove_from_scope(&mut self, id: Id) {
        let scope = self.all[id].request.scope.network();
        let Some(ids) = self.by_scope.get_mut(scope) else { return };
        ids.remove(&id);
        if ids.is_empty() {
            self.by_scope.remove(scope);
        }
    }

    pub(super) fn remove(&mut self, id: Id) -> Subscription {
        self.remove_from_scope(id);
        let subscription = self.all.remove(id);
        if subscription.is_pending {
            self.pending_notify.retain(|&pending| pending != id);
        }
        self.by_key.remove(&subscription.request.key);
        subscription
    }

    /// The subscriptions that were last heard from before `second` of steady time.
    pub(super) fn silent_since(&self, second: u64) -> Vec<Id> {
        let silent = self.all.iter().filter(|(_, subscription)| subscription.last_heard < second);
        silent.map(|(id, _)| id).collect()
    }
}
