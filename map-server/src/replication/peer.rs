//! One other replica: this one is both its primary and its secondary.

use std::net::{IpAddr, SocketAddr};
use std::time::Duration;

use dns_wire::{Message, Record, Rtype, Section};
use lisp_tree_authority::{TsigKey, transfer};
use lisp_tree_daemon::Problem;
use lisp_tree_node::{DropCounts, Now, Route, Transport, Via};

use super::copies::Copies;
use super::error::ReplicaDrop;
use super::primary::Primary;
use super::secondary::Secondary;
use super::zone::{self, PageFlags};
use crate::registration::ReplicaId;
use crate::state::{Shared, State};
use crate::status;

/// A replica that restarts is back sooner than this, and needs nobody.
const SILENCE_BEFORE_ALARM: Duration = Duration::from_secs(15);

pub(super) struct Peer {
    id: ReplicaId,
    address: SocketAddr,
    primary: Primary,
    secondary: Secondary,
    copies: Copies,
    /// A whole copy from it has also brought back what this replica once had.
    has_restored: bool,
}

impl Peer {
    pub(super) fn new(id: ReplicaId, address: SocketAddr, now: Now) -> Self {
        Self {
            id,
            address,
            primary: Primary::new(id),
            secondary: Secondary::new(),
            copies: Copies::new(id, now),
            has_restored: false,
        }
    }

    pub(super) fn id(&self) -> ReplicaId {
        self.id
    }

    pub(super) fn address(&self) -> SocketAddr {
        self.address
    }

    pub(super) fn has_restored(&self) -> bool {
        self.has_restored
    }

    /// Whether its first copy is still on its way.
    pub(super) fn is_awaited(&self) -> bool {
        self.copies.is_awaited() && self.secondary.failure().is_none()
    }

    pub(super) fn start_over(&mut self) {
        self.secondary.start_over();
    }

    pub(super) fn notified(&mut self) {
        self.secondary.notified();
    }

    pub(super) fn connection_failed(&mut self, now: Now) {
        self.secondary.connection_failed(now);
    }

    /// Sends the NOTIFY and the transfer request that are due, from the address `source`.
    pub(super) fn send(
        &mut self,
        source: IpAddr,
        key: &TsigKey,
        state: &Shared,
        now: Now,
        out: &mut dyn Transport,
    ) {
        let local = SocketAddr::new(source, self.address.port());
        let version = state.read().changes().version();
        if version.is_some_and(|version| self.primary.poll(version, now)) {
            let notify = transfer::notify(rand::random(), &zone::apex(), Some(key), now.unix());
            out.send(Route::udp(local, self.address), &notify);
        }
        if let Some(request) = self.secondary.poll(key, now) {
            out.send(Route { local, peer: self.address, via: Via::Tcp }, &request);
        }
    }

    /// Removes some of the copies that have expired, or that the replica no longer has.
    pub(super) fn expire(&mut self, state: &Shared, now: Now) {
        if self.copies.is_overdue(now) {
            tracing::warn!(replica = %self.address.ip(), "the registrations of a silent replica have expired");
            self.copies.expire(&state.read(), now);
            self.secondary.start_over();
        }
        if self.copies.has_removals(now) {
            self.copies.remove_some(&mut state.write(), now);
        }
    }

    /// Removes all copies, for a replica that has left the config.
    pub(super) fn remove(mut self, state: &mut State, now: Now) {
        self.copies.expire(state, now);
        while self.copies.has_removals(now) {
            self.copies.remove_some(state, now);
        }
    }

    /// The records that answer the replica's request for a transfer.
    pub(super) fn transfer(
        &mut self,
        query: &Message<'_>,
        mut flags: PageFlags,
        state: &State,
        now: Now,
    ) -> Result<Vec<Record<'static>>, ReplicaDrop> {
        let question = query.question.as_ref().ok_or(ReplicaDrop::Malformed)?;
        let known = query.records(Section::Authority, Rtype::SOA).find_map(zone::version);
        flags.set(PageFlags::CAN_RESTORE, self.copies.is_whole());
        Ok(self.primary.transfer(&question.name, known, flags, state, now))
    }

    /// Takes the response to a transfer. If `restores`, this replica takes its own registrations
    /// back from it too.
    pub(super) fn receive(
        &mut self,
        response: &[u8],
        restores: bool,
        state: &Shared,
        drops: &mut DropCounts,
        now: Now,
    ) -> Result<(), ReplicaDrop> {
        let fetched = self.secondary.receive(response, now).ok_or(ReplicaDrop::FailedTransfer)?;
        let restores = restores && !self.has_restored;
        let mut state = state.write();
        self.copies.begin_response(fetched.page, &state, now);
        for row in &fetched.rows {
            if let Err(reason) = self.copies.apply(row, fetched.page, restores, &mut state, now) {
                drops.record_at(now, self.address, &reason);
            }
        }
        if let Some(last) = fetched.page.filter(|page| page.next.is_none()) {
            self.copies.end_copy(last.flags, now);
            self.has_restored |= last.flags.contains(PageFlags::CAN_RESTORE);
        }
        Ok(())
    }

    pub(super) fn status(&self, now: Now) -> status::Replica {
        status::Replica {
            address: self.address.ip(),
            in_step: !self.copies.is_awaited() && self.secondary.failure().is_none(),
            silent_seconds: self.copies.silence(now).as_secs(),
            failure: self.secondary.failure().map(ToString::to_string),
        }
    }

    pub(super) fn problem(&self, now: Now) -> Option<Problem> {
        let failure = self.secondary.failure()?;
        if self.copies.silence(now) < SILENCE_BEFORE_ALARM {
            return None;
        }
        let replica = self.address.ip();
        let message =
            format!("registrations cannot be copied from the replica {replica}: {failure}");
        let cure = "start that replica and open its DNS port to this one, over TCP and UDP; both \
                    need the same replica_key, and clocks within 5 minutes";
        Some(Problem::new("replica-unreachable", message, cure))
    }
}
