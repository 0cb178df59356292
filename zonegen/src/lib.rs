//! Plans for a LISP-TREE: read, checked, imported from routing data, and written out as zones,
//! keys and configs.

mod folder;
pub mod import;
pub mod keys;
mod plan;

pub use folder::{Error, Kind, WriteOptions, Written, nodes};
pub use plan::{Plan, PlanError, Remark, Resolver, Role, Server, Site};

/// The file in a generated folder that lists the root's addresses.
pub const ROOT_HINTS: &str = "root.hints";
/// The file in a generated folder that holds the DS records of the root's keys.
pub const TRUST_ANCHOR: &str = "trust-anchor.ds";
