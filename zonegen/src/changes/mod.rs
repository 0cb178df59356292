//! The planner of changes: from the tree as it runs and the tree as it should be, to steps.
//!
//! A [`Layout`] is what matters about a tree for that. [`steps`] compares two of them, and does
//! no I/O.

mod layout;
mod order;
mod owners;
mod schedule;
mod step;

pub use self::layout::{Layout, NodeLayout};
pub use self::order::steps;
pub use self::step::{Caution, Step};
