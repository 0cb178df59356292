//! The tree's certificates.
//!
//! The [`Authority`] stays with the operator. It gives each node a [`NodeIssuer`]: a certificate
//! that may sign others, but only for that node's own names and addresses. A node therefore renews
//! its TLS certificate alone, and can never pose as the operator or as another node.

mod authority;
mod credentials;
mod identity;

pub(crate) use authority::{Authority, NodeIssuer};
pub(crate) use credentials::Credentials;
pub(crate) use identity::Identity;
