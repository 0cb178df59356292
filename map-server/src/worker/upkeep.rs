//! The work that is done once a second.

use std::time::Duration;

use lisp_tree_node::Now;

use crate::state::State;

/// The wall clock has jumped if it gains or loses this many seconds on steady time.
const CLOCK_JUMP_SECONDS: u32 = 30;

/// Expires registrations, and has signatures renewed.
pub(crate) struct Upkeep {
    deadline: Duration,
    /// When all serials last rose.
    serials_raised: Now,
}

impl Upkeep {
    pub(crate) fn new(now: Now) -> Self {
        Self { deadline: now.steady, serials_raised: now }
    }

    pub(super) fn deadline(&self) -> Duration {
        self.deadline
    }

    pub(super) fn run(&mut self, state: &mut State, now: Now) {
        if let Some(keys) = state.keys()
            && self.needs_fresh_signatures(keys.renewal_seconds(), now)
        {
            // This outdates the workers' cached RRsets, and the secondaries' copies.
            state.raise_serials(state.serials().highest(), now);
            self.serials_raised = now;
        }
        let is_done = state.expire(now);
        self.deadline = match is_done {
            true => Duration::from_secs(now.steady.as_secs() + 1),
            false => now.steady + Duration::from_millis(1),
        };
    }

    fn needs_fresh_signatures(&self, renewal_seconds: u32, now: Now) -> bool {
        let elapsed = now.steady.saturating_sub(self.serials_raised.steady);
        let jump = (self.serials_raised + elapsed).unix().abs_diff(now.unix());
        if jump >= CLOCK_JUMP_SECONDS {
            tracing::warn!("the clock has jumped by {jump} s; the zones are signed again");
            return true;
        }
        elapsed.as_secs() >= renewal_seconds.into()
    }
}
