//! A laboratory for LISP-TREE.
//!
//! [`Itr`] asks a Map-Resolver as a router would.

mod itr;
mod reply;

pub use itr::{Itr, ItrError};
pub use reply::{Locator, Record, Reply};
