//! Authoritative DNS for the levels of a LISP mapping tree.
//!
//! The two central types are [`LtsServer`], which serves the zones that a [`Config`] names, and
//! [`Zone`], which is one of them; a [`Signer`] signs it. One responder answers over every
//! transport, for zones from files here and for a Map-Server's live ones.

mod catalog;
mod config;
mod load;
mod secondary;
mod server;
mod status;

pub use config::{Config, Secondary};
#[doc(inline)]
pub use lisp_tree_authority::{
    Error, Limits, Signer, Tls, Transfer, TsigAlgorithm, TsigKey, Zone, ZoneBuilder, ZoneError,
};
pub use server::LtsServer;

/// The older names of items of `lisp_tree_authority`.
#[doc(hidden)]
pub mod parts {
    pub use lisp_tree_authority::{
        DerivedZone as Derived, FixedZones as Fixed, Lookup, Policy, Responder,
        RrsetCache as SetCache, Service, ServiceHandle as Watch, TransferSource as Originals, Tree,
        Zones, blocking, read_transfer,
    };
}
