//! Whether the root answers, for `/health`.

use std::time::Duration;

use eid_tree::Node;

use crate::report::failure::{Cause, Failure};

#[derive(Default)]
pub(super) struct RootHealth {
    failure: Option<(Duration, Cause)>,
}

impl RootHealth {
    /// When and why the root last failed, if it has not answered since.
    pub(super) fn failure(&self) -> Option<(Duration, Cause)> {
        self.failure
    }

    /// A server of `zone` has given an acceptable response.
    pub(super) fn on_response(&mut self, zone: Node) {
        if zone == Node::Origin {
            self.failure = None;
        }
    }

    /// A walk has given up on the servers of a zone.
    pub(super) fn on_failure(&mut self, now: Duration, failure: Failure) {
        // Refusals do not count: in recursive mode the root passes on those of the whole tree.
        let is_roots_own = matches!(failure.cause, Cause::Unreachable | Cause::Bogus(_));
        if failure.zone == Node::Origin && is_roots_own {
            self.failure = Some((now, failure.cause));
        }
    }
}
