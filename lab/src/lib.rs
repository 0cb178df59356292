//! A laboratory for LISP-TREE.
//!
//! [`Tree`] runs every node of a plan in one process, and [`Itr`] asks a Map-Resolver as a router
//! would. [`compare`] uses both to measure one way of resolving against another.

pub mod compare;
mod error;
mod itr;
mod member;
mod reply;
mod subject;
mod subscription;
mod tree;

pub use error::Error;
pub use itr::{Itr, ItrError};
pub use reply::{Locator, Record, Reply};
pub use subject::Subject;
pub use subscription::Subscription;
pub use tree::Tree;
