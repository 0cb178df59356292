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

#[cfg(test)]
mod tests {
    use lisp_wire::Key;

    use super::*;
    use crate::config::{Config, Site};

    #[test]
    fn a_site_is_called_unregistered_one_lifetime_after_the_loss() {
        let prefixes = vec!["10.0.0.0/8".parse().unwrap()];
        let mut config = Config::new("ms", vec![[192, 0, 2, 1].into()], prefixes.clone());
        config.sites.push(Site::new("a", prefixes, Key::new("a")));
        let start = Now::default();
        let mut state = State::new(&config, start).unwrap();
        state.start_recovery(u32::MAX, start);
        let mut upkeep = Upkeep::new(start);
        for (second, is_known) in [(0, false), (179, false), (180, true)] {
            upkeep.run(&mut state, start + Duration::from_secs(second));
            let check = state.recovery().check("10.0.0.1".parse().unwrap(), state.registry());
            assert_eq!(check.is_ok(), is_known, "second {second}");
        }
    }
}
