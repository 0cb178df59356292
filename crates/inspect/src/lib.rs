//! Looking into a tree: [`check`] finds what is wrong between its zones, and [`status`]
//! shows the state of one node.

pub mod check;
mod error;
pub mod status;
#[doc(hidden)]
pub mod time;
#[doc(hidden)]
pub mod trace;

pub use error::Error;
