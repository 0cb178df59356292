//! Routing data in, a loopback plan out.
//!
//! [`Table::read`] reads a routing table in any format that it knows, and [`build_plan`] arranges
//! one as a tree of three levels. Both return warnings for the user beside their result.

mod cells;
mod collect;
mod delegated;
mod error;
mod levels;
mod mrt;
mod plan;
mod registry;
mod rows;
mod table;
mod text;

pub use error::Error;
pub use plan::{BuiltPlan, PlanOptions, build_plan};
pub use table::{Country, Origin, ReadOptions, Route, Table};
