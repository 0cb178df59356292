//! The zone store, responder and signer that both DNS servers of a LISP mapping tree use.
#![allow(missing_docs)]

mod answer;
mod authority;
mod config;
mod ddt;
mod derived;
mod error;
mod fixed;
mod hop;
mod policy;
mod primary;
mod receive;
mod responder;
mod service;
mod signer;
mod streams;
mod tls;
mod tsig;
mod zone;

pub use config::{Limits, Tls, Transfer};
pub use error::Error;
pub use signer::Signer;
pub use tsig::{TsigAlgorithm, TsigKey};
pub use zone::{Zone, ZoneBuilder, ZoneError};

// These join the servers and the simulator to this crate, and change with them.
#[doc(hidden)]
pub use {
    authority::{Lookup, TransferSource, Zones},
    derived::{DerivedZone, RrsetCache, Tree},
    fixed::FixedZones,
    policy::{NotifyReceiver, Policy},
    receive::{BadTransfer, Receiver, read_transfer},
    responder::Responder,
    service::{Service, ServiceHandle, blocking},
    tls::connector,
    tsig::{Exchange, Seal, TsigError},
    zone::files_in,
};
