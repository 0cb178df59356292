//! What both DNS servers of a LISP mapping tree are made of.
//!
//! The central types are [`Zone`], which holds the records of one zone, and [`Signer`], which signs
//! it. The other parts only join the servers to this crate. A query meets them in this order:
//!
//! | Part | Its job |
//! |---|---|
//! | `service` | Sockets, connections and timers. No other part touches the network |
//! | `policy`, `cookies`, `tsig` | Who may ask what, how often, and how a client proves itself |
//! | `responder` | Takes a message and gives the response, from a zone or from a child server |
//! | `view` | The traits through which the responder reads zones |
//! | `zone` | Zones that are stored, as read from a file or a transfer |
//! | `derived` | Zones whose records are derived from prefixes when they are asked for |
//! | `signer` | DNSSEC signatures for both kinds |
//! | `transfer` | AXFR, IXFR and NOTIFY, in both directions |

mod config;
mod cookies;
mod derived;
mod error;
mod files;
mod packed;
mod policy;
mod responder;
mod service;
mod signer;
#[doc(hidden)]
pub mod tls;
#[doc(hidden)]
pub mod transfer;
#[doc(hidden)]
pub mod tsig;
mod view;
mod zone;

pub use config::{Limits, Tls, Transfer};
pub use error::Error;
pub use signer::Signer;
pub use tsig::{TsigAlgorithm, TsigKey};
pub use zone::{Zone, ZoneBuilder, ZoneError};

// These only join the crates of lisp-tree, and may change in any release.
#[doc(hidden)]
pub use {
    derived::{ChangeLog, Changes, DerivedZone, FixedZones, Patch, RrsetCache, Tree},
    files::files_in,
    policy::{NotifyReceiver, Policy},
    responder::Responder,
    service::{Service, ServiceHandle, blocking},
    transfer::{TransferSource, read_transfer},
    view::{Lookup, Zones},
    zone::StoredZone,
};
