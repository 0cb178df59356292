//! The work that is done once a second.

use std::time::Duration;

use lisp_tree_node::Now;

use crate::state::State;

/// How often all serials rise in a signature's lifetime.
const RENEWALS_PER_LIFETIME: u32 = 4;

/// Expires registrations, and has secondaries fetch fresh signatures.
pub(crate) struct Upkeep {
    deadline: Duration,
    /// When all serials last rose, in seconds of steady time.
    serials_raised: u64,
}

impl Upkeep {
    pub(crate) fn new(now: Now) -> Self {
        Self { deadline: now.steady, serials_raised: now.steady.as_secs() }
    }

    pub(super) fn deadline(&self) -> Duration {
        self.deadline
    }

    pub(super) fn run(&mut self, state: &mut State, now: Now) {
        let second = now.steady.as_secs();
        if let Some(signer) = state.signer()
            && second - self.serials_raised >= u64::from(signer.lifetime() / RENEWALS_PER_LIFETIME)
        {
            state.raise_serials(state.serials().highest(), now);
            self.serials_raised = second;
        }
        let is_done = state.expire(now);
        self.deadline = match is_done {
            true => Duration::from_secs(second + 1),
            false => now.steady + Duration::from_millis(1),
        };
    }
}
