//! Managed trees: an operator says what should be, and the nodes are brought there over mutual TLS.
//!
//! A change meets the parts in this order:
//!
//! 1. `spec` turns the plan into one `Spec` for each node.
//! 2. [`operator`] asks every replica what it runs, plans the steps, and takes them.
//! 3. `client` sends each step, in the types of `api`, with a certificate from `tls`.
//! 4. The [`Agent`] in the node's process writes the node's files, has its server reload, and
//!    stores the result. Between changes it rolls keys and follows its children's.
//!
//! This crate joins the others of lisp-tree, and may change in any release.

mod agent;
mod api;
mod bundle;
mod client;
mod dns;
mod error;
mod files;
mod learnt_ds;
pub mod operator;
mod settings;
mod site_book;
mod spec;
mod tls;

#[cfg(test)]
mod tests;

pub use agent::Agent;
pub use bundle::is_managed;
pub use client::Client;
pub use error::{CallError, Error};
pub use operator::is_managed_tree;
pub use spec::Role;
