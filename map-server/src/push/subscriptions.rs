//! The table of subscriptions, by name and by scope.

use std::collections::VecDeque;
use std::net::SocketAddr;
use std::sync::Arc;

use eid_tree::PrefixMap;
use foldhash::{HashMap, HashSet};
use lisp_tree_daemon::Now;
use lisp_wire::{IpEid, Prefix};
use slab::Slab;
use smallvec::SmallVec;

use crate::Subscriber;

/// How many changes one Map-Notify carries. An ITR that is further behind loses its subscription.
const MAX_CHANGES: usize = 32;

/// An xTR-ID, and what it asked for.
pub(super) type Name = ([u8; 16], Prefix);

pub(super) struct Subscription {
    pub(super) name: Name,
    pub(super) scope: IpEid,
    pub(super) peer: SocketAddr,
    pub(super) subscriber: Arc<Subscriber>,
    /// That of the request or of the latest Map-Notify.
    pub(super) nonce: u64,
    /// What has changed since the last acknowledgement.
    pub(super) changes: SmallVec<[Prefix; 1]>,
    pub(super) queued: bool,
    pub(super) state: State,
    pub(super) heard: u64,
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum State {
    /// The next Map-Notify answers the request, and so has its nonce.
    Asked,
    Active,
    /// The next Map-Notify takes the scope out of the ITR's cache.
    Ending,
    /// Only the nonce is kept, against replays.
    Ended,
}

#[derive(Default)]
pub(crate) struct Subscriptions {
    pub(super) all: Slab<Subscription>,
    pub(super) by_name: HashMap<Name, usize>,
    pub(super) by_scope: PrefixMap<HashSet<usize>>,
    /// Those that need a Map-Notify.
    pub(super) queue: VecDeque<usize>,
    pub(super) next_sweep: u64,
}

impl Subscriptions {
    pub(crate) fn len(&self) -> usize {
        self.all.len()
    }

    pub(super) fn has_news(&self) -> bool {
        !self.queue.is_empty()
    }

    pub(super) fn note(&mut self, id: usize, change: Prefix) {
        let subscription = &mut self.all[id];
        if !subscription.changes.contains(&change) {
            subscription.changes.push(change);
        }
        if !std::mem::replace(&mut subscription.queued, true) {
            self.queue.push_back(id);
        }
        if subscription.changes.len() == MAX_CHANGES && subscription.state != State::Ending {
            self.end(id);
        }
    }

    /// Stops publishing to `id`, after one last Map-Notify.
    pub(super) fn end(&mut self, id: usize) {
        self.unlist(id);
        self.all[id].state = State::Ending;
        self.note(id, self.all[id].scope.network());
    }

    pub(super) fn unlist(&mut self, id: usize) {
        let scope = self.all[id].scope.network();
        if self.by_scope.get_mut(scope).is_some_and(|ids| ids.remove(&id) && ids.is_empty()) {
            self.by_scope.remove(scope);
        }
    }

    pub(super) fn remove(&mut self, id: usize) -> Subscription {
        self.unlist(id);
        if self.all[id].queued {
            self.queue.retain(|&queued| queued != id);
        }
        self.by_name.remove(&self.all[id].name);
        self.all.remove(id)
    }

    pub(super) fn acknowledged(&mut self, id: usize, now: Now) {
        if let Some(subscription) = self.all.get_mut(id).filter(|subscription| !subscription.queued)
        {
            subscription.changes.clear();
            subscription.heard = now.steady.as_secs();
        }
    }
}
