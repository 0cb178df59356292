//! The table of subscriptions, by key, by router and by the space that they watch.

use std::collections::{BTreeSet, VecDeque};
use std::net::{IpAddr, SocketAddr};
use std::sync::Arc;

use eid_tree::PrefixMap;
use foldhash::{HashMap, HashSet};
use lisp_wire::sec::map_server::Subscription as Secrets;
use lisp_wire::{Algorithm, Authentication, IpEid, Prefix, Record};
use slab::Slab;
use smallvec::SmallVec;

use crate::config::Subscriber;
use crate::notify::Outgoing;
use crate::shares::Shares;

/// How many changes one Map-Notify carries. An ITR that is further behind loses its subscription.
const MAX_CHANGES: usize = 32;
/// How many more-specifics one subscription can be told to leave out.
const MAX_MUTED: usize = 16;
/// How many subscriptions of one router a request for a prefix can reach.
const MAX_MATCHES: usize = 64;
/// How many subscriptions one ITR's address can have while the table has any room.
const GUARANTEED_SUBSCRIPTIONS: u64 = 256;

/// The place of a subscription in the table.
pub(super) type Id = usize;

/// A router's xTR-ID and Site-ID. Two sites may use the same xTR-ID.
pub(super) type RouterId = ([u8; 16], u64);

/// What identifies a subscription: the ITR, and the prefix that it asked for.
pub(super) type Key = (RouterId, Prefix);

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Phase {
    /// The next Map-Notify answers the request, and so has the request's nonce.
    Requested,
    Active,
    /// The next Map-Notify takes the given prefix out of the ITR's cache.
    Ending,
    /// The subscription is over. Its nonce is kept, so that a replay cannot revive it.
    Ended,
}

/// The fixed part of a subscription, as its Map-Request gives it.
pub(super) struct Request {
    pub(super) key: Key,
    /// The prefix whose mapping answered the request.
    pub(super) given: IpEid,
    /// The space whose changes the ITR hears of. It contains `given`.
    pub(super) watched: Prefix,
    /// Where the Map-Notifies go.
    pub(super) peer: SocketAddr,
    pub(super) subscriber: Arc<Subscriber>,
    /// With LISP-SEC, the key that takes the place of the subscriber's, and who may end it.
    pub(super) secrets: Option<Secrets>,
}

pub(super) struct Subscription {
    request: Request,
    phase: Phase,
    /// The nonce of the request, or of the latest Map-Notify.
    nonce: u64,
    /// The prefixes that have changed since the last acknowledgement.
    changes: SmallVec<[Prefix; 1]>,
    /// The more-specifics that the ITR no longer wants to hear of.
    muted: Vec<Prefix>,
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
        let Request { peer, subscriber, secrets, .. } = &self.request;
        let derived = secrets.as_ref().map(|secrets| secrets.key.to_key());
        let signer = match &derived {
            Some(key) => (key, Authentication::new(Algorithm::HmacSha256)),
            None => (&subscriber.key, Authentication::new(subscriber.algorithm)),
        };
        Outgoing::notify(*peer, self.nonce, records, Some(signer))
    }
}

pub(super) struct Table {
    all: Slab<Subscription>,
    by_key: HashMap<Key, Id>,
    /// Each subscription under its router and the space that it watches.
    by_router: BTreeSet<(RouterId, Prefix, Id)>,
    /// The subscriptions that hear of changes. Those that are ending or ended are not here.
    by_watched: PrefixMap<HashSet<Id>>,
    /// The subscriptions that are owed a Map-Notify, in order.
    pending_notify: VecDeque<Id>,
    capacity: usize,
    /// How many subscriptions each ITR's address has.
    shares: Shares<IpAddr>,
}

impl Table {
    pub(super) fn new(capacity: usize) -> Self {
        Self {
            all: Slab::new(),
            by_key: HashMap::default(),
            by_router: BTreeSet::new(),
            by_watched: PrefixMap::default(),
            pending_notify: VecDeque::new(),
            capacity,
            shares: Shares::new(capacity as u64, GUARANTEED_SUBSCRIPTIONS),
        }
    }

    /// Takes over the subscriptions of `old`, and keeps its own capacity.
    pub(super) fn take_over(&mut self, old: &mut Self) {
        std::mem::swap(self, old);
        self.capacity = old.capacity;
        self.shares = Shares::new(self.capacity as u64, GUARANTEED_SUBSCRIPTIONS);
        for (_, subscription) in &self.all {
            self.shares.add(subscription.request.peer.ip(), 1);
        }
    }

    /// Whether the ITR at `address` may have one more subscription.
    pub(super) fn admits(&self, address: IpAddr) -> bool {
        self.len() < self.capacity && self.shares.admits(address, 1)
    }

    pub(super) fn len(&self) -> usize {
        self.all.len()
    }

    pub(super) fn get(&self, id: Id) -> &Subscription {
        &self.all[id]
    }

    pub(super) fn find(&self, key: &Key) -> Option<Id> {
        self.by_key.get(key).copied()
    }

    /// The subscriptions of `router` that watch `prefix` or more, the narrowest first.
    pub(super) fn around(&self, router: RouterId, prefix: Prefix) -> impl Iterator<Item = Id> {
        let watched = (0..=prefix.length()).rev().map(move |length| prefix.truncate(length));
        let of =
            move |watched| self.by_router.range((router, watched, 0)..=(router, watched, Id::MAX));
        watched.flat_map(of).map(|&(.., id)| id).take(MAX_MATCHES)
    }

    pub(super) fn by_watched(&self) -> &PrefixMap<HashSet<Id>> {
        &self.by_watched
    }

    pub(super) fn owes_notifies(&self) -> bool {
        !self.pending_notify.is_empty()
    }

    /// Adds a subscription, which is owed the mappings of its given prefix and of `holes`.
    pub(super) fn insert(&mut self, request: Request, holes: &[Prefix], nonce: u64, second: u64) {
        let Request { key, given, watched, peer, .. } = request;
        let id = self.all.insert(Subscription {
            request,
            phase: Phase::Requested,
            nonce,
            changes: SmallVec::new(),
            muted: Vec::new(),
            is_pending: false,
            last_heard: second,
        });
        let (router, _) = key;
        self.by_key.insert(key, id);
        self.by_router.insert((router, watched, id));
        self.shares.add(peer.ip(), 1);
        if let Some(ids) = self.by_watched.get_mut(watched) {
            ids.insert(id);
        } else {
            self.by_watched.insert(watched, HashSet::from_iter([id]));
        }
        self.note_change(id, given.network());
        for &hole in holes {
            self.note_change(id, hole);
        }
    }

    /// Notes that the subscription is owed the mapping of `prefix`.
    pub(super) fn note_change(&mut self, id: Id, prefix: Prefix) {
        let subscription = &mut self.all[id];
        if subscription.muted.iter().any(|muted| muted.contains(prefix)) {
            return;
        }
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
        self.stop_watching(id);
        self.all[id].phase = Phase::Ending;
        self.note_change(id, self.all[id].request.given.network());
    }

    /// Ends a subscription at the ITR's request, which had `nonce`.
    pub(super) fn unsubscribe(&mut self, id: Id, nonce: u64) {
        self.stop_watching(id);
        self.all[id].phase = Phase::Ended;
        self.all[id].nonce = nonce;
    }

    /// Leaves `prefix` out of the subscription, at the ITR's request with `nonce`. Tells whether
    /// there was room to note that.
    pub(super) fn mute(&mut self, id: Id, prefix: Prefix, nonce: u64) -> bool {
        let subscription = &mut self.all[id];
        if subscription.muted.len() == MAX_MUTED {
            return false;
        }
        subscription.muted.push(prefix);
        subscription.changes.retain(|change| !prefix.contains(*change));
        subscription.nonce = nonce;
        true
    }

    /// Takes the key that a further request with LISP-SEC has brought.
    pub(super) fn set_secrets(&mut self, id: Id, secrets: Secrets) {
        self.all[id].request.secrets = Some(secrets);
    }

    pub(super) fn set_subscriber(&mut self, id: Id, subscriber: Arc<Subscriber>) {
        self.all[id].request.subscriber = subscriber;
    }

    fn stop_watching(&mut self, id: Id) {
        let watched = self.all[id].request.watched;
        let Some(ids) = self.by_watched.get_mut(watched) else { return };
        ids.remove(&id);
        if ids.is_empty() {
            self.by_watched.remove(watched);
        }
    }

    pub(super) fn remove(&mut self, id: Id) -> Subscription {
        self.stop_watching(id);
        let subscription = self.all.remove(id);
        if subscription.is_pending {
            self.pending_notify.retain(|&pending| pending != id);
        }
        let Request { key: key @ (router, _), watched, peer, .. } = subscription.request;
        self.by_key.remove(&key);
        self.by_router.remove(&(router, watched, id));
        self.shares.remove(peer.ip(), 1);
        subscription
    }

    /// The subscriptions that were last heard from before `second` of steady time.
    pub(super) fn silent_since(&self, second: u64) -> Vec<Id> {
        let silent = self.all.iter().filter(|(_, subscription)| subscription.last_heard < second);
        silent.map(|(id, _)| id).collect()
    }
}
