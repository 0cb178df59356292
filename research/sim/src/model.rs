//! What the ITR asks of a mapping system, and what it gets back.

use lisp_tree_report::Branch;
use lisp_wire::Prefix;

use crate::results::Level;
use crate::time::Nanos;

/// A Map-Request from the ITR.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Request {
    pub(crate) time: Nanos,
    pub(crate) eid: Prefix,
    pub(crate) scope: u32,
}

/// The result of a look-up.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Answer {
    pub(crate) latency: Nanos,
    /// Messages in a row between the ITR's site and others, the reply included.
    pub(crate) hops: u32,
    /// Whether it brought a mapping.
    pub(crate) mapped: bool,
}

/// One mapping system's nodes. As in CoreSim, a look-up is worked out whole when it starts.
pub(crate) trait Model: Send {
    fn look_up(&mut self, request: Request) -> Answer;

    /// The load so far and the state, from the root down.
    fn levels(&self) -> Vec<Level>;

    /// Whether the ITR holds every mapping from the start.
    fn pushes(&self) -> bool {
        false
    }

    /// The nodes with their load, if they form a tree.
    fn drawing(&self) -> Option<Branch> {
        None
    }
}
