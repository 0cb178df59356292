//! The nonces of Map-Registers, which must rise (RFC 9301 section 5.6).

use lisp_tree_node::Now;

/// Rising nonces. They come from the wall clock, so that they also rise across restarts.
#[derive(Clone, Copy, Default)]
pub(crate) struct Nonces(u64);

impl Nonces {
    pub(crate) fn next(&mut self, now: Now) -> u64 {
        self.0 = (self.0 + 1).max(now.wall.as_nanos() as u64);
        self.0
    }
}
