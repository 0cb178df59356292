//! The states of a look-up, and how its outcome follows from what has come.

use std::time::Duration;

use eid_tree::{Exceptions, Node};
use lisp_wire::Prefix;

use crate::lisp::reply::EtrReply;
use crate::report::failure::{Cause, Failure};
use crate::report::outcome::{Mapping, Negative, Outcome};
use crate::report::trace::Event;
use crate::report::tracer::Tracer;
use crate::walk::TreeAnswer;

#[expect(clippy::large_enum_variant, reason = "a box would allocate for every look-up")]
pub(super) enum State {
    /// No part is at work for the look-up.
    Idle,
    /// The walk with this ID is fetching the tree's answer.
    Walking(usize),
    /// The tree has answered.
    Answered(Answered),
    /// The DDT client has the look-up, under this ID.
    InDdt(usize),
}

impl State {
    /// The failure of a look-up in this state.
    pub(super) fn failure(&self, cause: Cause) -> Failure {
        let zone = match self {
            Self::Answered(answered) => answered.tree.zone,
            _ => None,
        };
        Failure { zone: zone.unwrap_or(Node::Origin), cause }
    }
}

/// How far the exchange with the site's ETRs has come.
pub(super) enum EtrState {
    /// There is no exchange: the tree names no ETR, or none replied.
    None,
    /// The exchange with this ID is under way.
    Asking(usize),
    Replied(EtrReply),
}

/// The tree's answer, and the two things that may then be awaited side by side.
pub(super) struct Answered {
    pub(super) tree: TreeAnswer,
    /// The node whose `delegated=` record is being fetched.
    pub(super) awaited_delegation: Option<Prefix>,
    pub(super) etr: EtrState,
}

impl Answered {
    pub(super) fn is_complete(&self) -> bool {
        self.awaited_delegation.is_none() && !matches!(self.etr, EtrState::Asking(_))
    }

    /// The widest prefix that the answer speaks of.
    pub(super) fn extent(&self) -> Prefix {
        let answer = &self.tree.answer;
        answer.summary.as_ref().map_or(answer.scope, |summary| summary.cover)
    }

    /// Cuts the answer down to `granted`, which lies around the address and within its extent.
    pub(super) fn restrict(&mut self, granted: Prefix, tracer: &Tracer, now: Duration) {
        let from = self.extent();
        if from == granted {
            return;
        }
        tracer.record(now, || Event::Narrowed { from, to: granted });
        let answer = &mut self.tree.answer;
        if granted.length() > answer.scope.length() {
            answer.scope = granted;
        }
        if let Some(summary) = &mut answer.summary {
            summary.cover = granted;
        }
    }

    /// The outcome of a complete look-up: with `exceptions` if they are given, or else narrowed.
    pub(super) fn take_outcome(
        &mut self,
        exceptions: Option<&Exceptions>,
        tracer: &Tracer,
        now: Duration,
    ) -> Outcome {
        let TreeAnswer { answer, secure, .. } = &self.tree;
        let EtrState::Replied(reply) = std::mem::replace(&mut self.etr, EtrState::None) else {
            return Outcome::Negative(Negative::new(answer.scope, answer.eid, *secure));
        };
        let mapping = match exceptions {
            Some(exceptions) => reply.with_exceptions(answer, exceptions, tracer, now),
            None => reply.narrowed(answer.scope, answer.eid.unwrap_or(answer.scope), tracer, now),
        };
        Outcome::Mapping(Mapping { secure: *secure, ..mapping })
    }
}
