//! What the caller of a check may choose.

use lisp_tree_input::Progress;

/// What to look for.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Options {
    /// Warn of signatures with fewer seconds left, in place of the rule that fits their lifetime.
    pub expiry_seconds: Option<u32>,
    /// Instances to walk in a running tree, beside 0 and those that the root's NSEC records show.
    pub instances: Vec<u32>,
    /// The most queries to one replica about one zone.
    pub queries_per_zone: usize,
    /// Counts the zones as they are checked.
    #[doc(hidden)]
    pub progress: Progress,
}

impl Default for Options {
    fn default() -> Self {
        Self {
            expiry_seconds: None,
            instances: Vec::new(),
            queries_per_zone: 100_000,
            progress: Progress::default(),
        }
    }
}
