//! The control plane of an Egress Tunnel Router. It forwards no packets.
//!
//! [`Etr`] is the protocol logic: it keeps sites registered and answers Map-Requests for them.
//! One can stand for any number of sites, each described by a [`Config`]. [`Server`] runs it on
//! real sockets.

// A message arrives at the node, which hands it to one of its parts.
mod node;
mod server;

// A Map-Request is answered from the database of sites.
mod database;
mod responder;
mod site;

// A Map-Notify answers a registration, or tells of a change.
mod membership;
mod nonces;
mod notify;
mod registrar;

// A change is passed on to ITRs.
mod smr;

mod aggregate;
mod config;
mod drops;

pub use aggregate::aggregate;
pub use config::{Config, ConfigError, Register};
pub use node::Etr;
pub use registrar::Progress;
pub use server::{Error, Server};
