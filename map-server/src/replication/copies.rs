//! Keeping the registrations that were copied from one other replica in step with it.

use std::time::Duration;

use foldhash::HashSet;
use lisp_tree_node::Now;

use super::error::ReplicaDrop;
use super::row::{self, Row};
use super::zone::{self, Page, PageFlags};
use crate::registration::{EidKey, LIFETIME_SECONDS, Origin, ReplicaId};
use crate::state::State;

const EXPIRE: Duration = Duration::from_secs(zone::EXPIRE_SECONDS as u64);
/// How many stale copies are removed between two batches of packets.
const REMOVALS_PER_STEP: usize = 4096;

#[derive(Clone, Copy, Debug, PartialEq)]
enum Phase {
    /// No whole copy has come yet.
    Awaited,
    /// One has come, but only from a replica that had lost its state.
    Partial,
    Whole,
    /// The other replica has been silent for so long that its registrations may all have ended.
    Expired,
}

pub(super) struct Copies {
    peer: ReplicaId,
    phase: Phase,
    /// When the other replica last answered, or else when this one started.
    last_contact: Duration,
    /// EIDs with copies that the latest whole copy has not named.
    unconfirmed: HashSet<EidKey>,
    /// When the copies of `unconfirmed` go. It is unset until the last page has come.
    removal: Option<Duration>,
}

impl Copies {
    pub(super) fn new(peer: ReplicaId, now: Now) -> Self {
        Self {
            peer,
            phase: Phase::Awaited,
            last_contact: now.steady,
            unconfirmed: HashSet::default(),
            removal: None,
        }
    }

    pub(super) fn silence(&self, now: Now) -> Duration {
        now.steady.saturating_sub(self.last_contact)
    }

    pub(super) fn is_awaited(&self) -> bool {
        self.phase == Phase::Awaited
    }

    /// Whether these copies could give the other replica back what it has lost.
    pub(super) fn is_whole(&self) -> bool {
        self.phase == Phase::Whole
    }

    /// Notes that a response has come, which may be a page of a whole copy.
    pub(super) fn begin_response(&mut self, page: Option<Page>, state: &State, now: Now) {
        self.last_contact = now.steady;
        if page.is_some_and(|page| page.offset == 0) {
            self.unconfirmed = self.eids(state);
            self.removal = None;
        }
    }

    /// Takes one row of a response. If `restores`, it also takes back this replica's own.
    pub(super) fn apply(
        &mut self,
        data: &[u8],
        page: Option<Page>,
        restores: bool,
        state: &mut State,
        now: Now,
    ) -> Result<(), ReplicaDrop> {
        let Row { eid, site, senders, receivers } =
            row::decode(data, now).ok_or(ReplicaDrop::UnreadableRow)?;
        if restores && let EidKey::Prefix(prefix) = eid {
            for registration in receivers {
                state.import(prefix, site, registration.imported_for(LIFETIME_SECONDS, now), now);
            }
        }
        // A page names such an EID only for the receiver's own registrations.
        if page.is_some() && senders.is_empty() {
            return Ok(());
        }
        self.unconfirmed.remove(&eid);
        state.replace_copies(self.peer, eid, site, senders, now).map_err(ReplicaDrop::RefusedRow)
    }

    /// Notes that the last page of a whole copy has been applied.
    pub(super) fn end_copy(&mut self, flags: PageFlags, now: Now) {
        let is_incomplete = flags.contains(PageFlags::INCOMPLETE);
        self.removal = Some(if is_incomplete { now.steady + EXPIRE } else { now.steady });
        if !flags.contains(PageFlags::LOST_STATE) {
            self.phase = Phase::Whole;
        } else if !self.is_whole() {
            self.phase = Phase::Partial;
        }
    }

    /// Whether the other replica has just been silent for as long as a registration lasts.
    pub(super) fn is_overdue(&self, now: Now) -> bool {
        self.phase != Phase::Expired && self.silence(now) >= EXPIRE
    }

    /// Gives all copies up.
    pub(super) fn expire(&mut self, state: &State, now: Now) {
        self.phase = Phase::Expired;
        self.unconfirmed = self.eids(state);
        self.removal = Some(now.steady);
    }

    /// Whether [`remove_some`](Self::remove_some) has work.
    pub(super) fn has_removals(&self, now: Now) -> bool {
        self.removal.is_some_and(|removal| removal <= now.steady)
    }

    /// Removes some of the copies that the other replica no longer vouches for.
    pub(super) fn remove_some(&mut self, state: &mut State, now: Now) {
        for eid in self.unconfirmed.extract_if(|_| true).take(REMOVALS_PER_STEP) {
            if let Err(reason) = state.replace_copies(self.peer, eid, "", Vec::new(), now) {
                tracing::warn!(?eid, "a replica's registration cannot be removed: {reason}");
            }
        }
        if self.unconfirmed.is_empty() {
            self.unconfirmed = HashSet::default();
            self.removal = None;
        }
    }

    fn eids(&self, state: &State) -> HashSet<EidKey> {
        state.database().eids_from(&[Origin::Replica(self.peer)]).collect()
    }
}
