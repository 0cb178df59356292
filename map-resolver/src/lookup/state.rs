//! The states of a look-up, and how its outcome follows from what has come.

use std::time::Duration;

use eid_tree::{Exceptions, Node};
use lisp_wire::Prefix;

use crate::lisp::reply::{EtrReply, Provenance, SiteRecords};
use crate::report::failure::{Cause, Failure};
use crate::report::outcome::{Authentication, Mapping, Negative, Outcome};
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

/// What a look-up knows of the site's whole prefix, beyond its narrowed outcome.
#[derive(Clone)]
pub(crate) enum WholeSite {
    /// Nothing was narrowed, or the whole prefix is not wanted.
    Same,
    HolesNotListed,
    Records(Box<SiteRecords>),
}

/// How far the exchange with the site's ETRs has come.
pub(super) enum EtrState {
    /// There is no exchange: the tree names no ETR.
    None,
    Asking,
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
        self.awaited_delegation.is_none() && !matches!(self.etr, EtrState::Asking)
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

    /// The holes that the tree lists.
    pub(super) fn holes(&self) -> &[Prefix] {
        self.tree.answer.summary.as_ref().map_or(&[], |summary| &summary.holes)
    }

    /// How the site's whole prefix compares with the narrowed outcome.
    pub(super) fn whole_site(&self) -> WholeSite {
        let EtrState::Replied(reply) = &self.etr else { return WholeSite::Same };
        let answer = &self.tree.answer;
        if answer.summary.is_none() && answer.eid != Some(answer.scope) {
            WholeSite::HolesNotListed
        } else if answer.summary.is_none() && reply.has_one_record() {
            WholeSite::Same
        } else {
            WholeSite::Records(Box::new(reply.site_records(self.extent(), self.holes())))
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
        let authentication = match reply.provenance() {
            _ if !secure => Authentication::None,
            Provenance::Plain => Authentication::Etrs,
            Provenance::RegisteredLocators => Authentication::Locators,
            Provenance::LispSec => Authentication::LispSec,
            Provenance::Published => Authentication::SignedMapping,
        };
        let mapping = match exceptions {
            Some(exceptions) => reply.with_exceptions(answer, exceptions, tracer, now),
            None => reply.narrowed(answer.scope, answer.eid.unwrap_or(answer.scope), tracer, now),
        };
        Outcome::Mapping(Mapping { secure: *secure, authentication, ..mapping })
    }
}
