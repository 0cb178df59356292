//! Looking into a tree: [`check`] finds what is wrong between its zones, and [`status`]
//! shows the state of one node.

pub mod check;
mod error;
pub mod status;
mod time;

pub use error::Error;
