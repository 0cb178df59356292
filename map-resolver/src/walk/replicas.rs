//! Asking a zone's other replicas before "not registered" is believed.
//!
//! Replicas that do not share registrations can differ: a router may list only one, or one may
//! have lost its store. An ITR would cache the wrong negative reply.

use std::net::IpAddr;
use std::time::Duration;

use crate::config::settings::Servers;
use crate::walk::interpret::TreeAnswer;

/// How often a replica is asked within the wait, so that one lost datagram decides nothing.
const ROUNDS: u8 = 3;

/// A "not registered" answer, and the replicas that have yet to agree with it.
#[derive(Debug)]
pub(super) struct ReplicaCheck {
    answer: TreeAnswer,
    awaited: Servers,
    rounds_left: u8,
    round_interval: Duration,
}

impl ReplicaCheck {
    /// A check that waits up to `wait` for `others`.
    pub(super) fn new(answer: TreeAnswer, others: Servers, wait: Duration) -> Self {
        Self { answer, awaited: others, rounds_left: ROUNDS, round_interval: wait / ROUNDS.into() }
    }

    pub(super) fn round_interval(&self) -> Duration {
        self.round_interval
    }

    /// The replicas to ask now, unless the wait is over.
    pub(super) fn next_round(&mut self) -> Option<Servers> {
        self.rounds_left = self.rounds_left.checked_sub(1)?;
        Some(self.awaited.clone())
    }

    /// `replica` has responded without ETRs. Tells whether it was the last.
    pub(super) fn on_no_etrs(&mut self, replica: IpAddr) -> bool {
        self.awaited.retain(|other| *other != replica);
        self.awaited.is_empty()
    }

    pub(super) fn into_answer(self) -> TreeAnswer {
        self.answer
    }
}
