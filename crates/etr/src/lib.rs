//! The control plane of an Egress Tunnel Router. It forwards no packets.
//!
//! [`Etr`] is the protocol logic: it keeps sites registered and answers Map-Requests for them.
//! One can stand for any number of sites, each described by a [`Config`]. [`Server`] runs it on
//! real sockets.

mod aggregate;
mod config;
mod membership;
mod news;
mod node;
mod registrar;
mod server;
mod site;
mod solicitor;

pub use aggregate::aggregate;
pub use config::{Config, ConfigError, Register};
pub use node::Etr;
pub use registrar::Progress;
pub use server::{Error, Server};
