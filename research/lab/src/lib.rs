//! A laboratory for LISP-TREE.
//!
//! [`Tree`] runs every node of a plan in one process, and [`Itr`] asks a Map-Resolver as a router
//! would. [`compare`] uses both to measure one way of resolving against another.

pub mod compare;
mod error;
mod member;
mod tree;

pub use error::Error;
pub use lisp_tree_lig::{Itr, ItrError, Locator, Record, Reply, Subject, Subscription};
pub use tree::Tree;
