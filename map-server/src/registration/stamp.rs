//! The times by which an EID's registrations are put in order.

use lisp_tree_node::Now;

/// Milliseconds since 1970, in six bytes because a server may hold millions of registrations.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Stamp(pub(super) [u8; 6]);

impl Stamp {
    pub(super) fn from_millis(millis: u64) -> Self {
        let [_, _, low @ ..] = millis.to_be_bytes();
        Self(low)
    }

    fn millis(self) -> u64 {
        self.0.into_iter().fold(0, |high, byte| high << 8 | u64::from(byte))
    }

    /// The time `now`, or just after `latest` if that is not earlier. So a change always comes
    /// after those that the server knows of, even if a replica's clock is ahead.
    pub(super) fn after(latest: Self, now: Now) -> Self {
        Self::from_millis((latest.millis() + 1).max(now.wall.as_millis() as u64))
    }
}
