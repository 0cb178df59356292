//! Authoritative DNS for the levels of a LISP mapping tree.
#![allow(dead_code, unreachable_pub)]
mod authority;
mod config;
mod error;
mod signer;
mod tsig;
mod zone;

pub use config::{Config, Limits, Secondary, Tls, Transfer};
pub use error::Error;
pub use signer::Signer;
pub use tsig::{TsigAlgorithm, TsigKey};
pub use zone::{Zone, ZoneBuilder, ZoneError};

/// What the map-server crate builds on. It changes with that crate, and is not for other use.
#[doc(hidden)]
pub mod parts {
    pub use crate::config::{is_default, is_one, number};
}
