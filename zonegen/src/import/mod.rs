//! Routing data in, a loopback plan out.
//!
//! [`Table::read`] reads a routing table in any format that it knows, and [`build_plan`] arranges
//! one as a tree of three levels. Both return warnings for the user beside their result.
//!
//! Inside, `mrt` or `text` hands each `route` to `collect`, which makes the `table`. Then `levels`
//! shares the address space out, by `registry` or evenly, and `plan` writes the text.

mod cells;
mod collect;
mod error;
mod hints;
mod levels;
mod mrt;
mod plan;
mod registry;
mod route;
mod sites;
mod table;
mod text;

pub use error::Error;
pub use hints::{Column, ColumnError, Hints};
pub use plan::{BuiltPlan, PlanOptions, build_plan};
pub use route::{Country, Origin, Route};
pub use table::{ReadOptions, Table};
