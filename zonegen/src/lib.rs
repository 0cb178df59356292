//! Plans for a LISP-TREE: read, checked, imported from routing data, and written out as zones,
//! keys and configs. Start from [`Plan`].
//!
//! A plan meets the parts of this crate in this order:
//!
//! | Part | Its job |
//! |---|---|
//! | [`import`] | Makes a plan's text from a routing table, if nobody wrote one |
//! | `read` | Parses the text, and reports each mistake with its line |
//! | `tree`, `members` | The checked result: servers, resolvers, sites, and who delegates to whom |
//! | `folder` | Writes each node's zones, keys and config: all of them, or none |
//! | `changes` | Compares the tree with the one before, and puts the steps in a safe order |
//!
//! [`keys`] adds and retires signing keys between two runs.

#[doc(hidden)]
pub mod changes;
mod error;
mod files;
mod folder;
mod holes;
pub mod import;
pub mod keys;
mod kind;
mod members;
mod plan;
mod read;
mod settings;
mod tree;

pub use error::Error;
#[doc(hidden)]
pub use files::stock_replicas;
pub use files::{ROOT_HINTS, TRUST_ANCHOR};
#[doc(hidden)]
pub use folder::{Change, FileChange};
pub use folder::{WriteOptions, Written, nodes};
#[doc(hidden)]
pub use holes::{Crowded, crowded_prefixes};
pub use kind::Kind;
pub use members::{Resolver, Role, Server, Site, Software};
pub use plan::Plan;
pub use read::{PlanError, Remark};
