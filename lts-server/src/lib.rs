//! Authoritative DNS for the levels of a LISP mapping tree.
//!
//! The two central types are [`LtsServer`], which serves the zones that a [`Config`] names, and
//! [`Zone`], which is one of them; a [`Signer`] signs it. One responder answers over every
//! transport, for zones from files here and for a Map-Server's live ones.

mod answer;
mod authority;
mod catalog;
mod config;
mod ddt;
mod derived;
mod error;
mod fixed;
mod hop;
mod load;
mod policy;
mod primary;
mod responder;
mod secondary;
mod server;
mod service;
mod signer;
mod status;
mod streams;
mod tls;
mod tsig;
mod zone;

pub use config::{Config, Limits, Secondary, Tls, Transfer};
pub use error::Error;
pub use server::LtsServer;
pub use signer::Signer;
pub use tsig::{TsigAlgorithm, TsigKey};
pub use zone::{Zone, ZoneBuilder, ZoneError};

/// What the Map-Server and the simulator build on. It changes with them, and is not for other use.
#[doc(hidden)]
pub mod parts {
    pub use crate::authority::{Lookup, Originals, Zones};
    pub use crate::derived::{Derived, SetCache, Tree};
    pub use crate::fixed::Fixed;
    pub use crate::policy::Policy;
    pub use crate::responder::Responder;
    pub use crate::secondary::read_transfer;
    pub use crate::server::blocking;
    pub use crate::service::{Service, Watch};
}
