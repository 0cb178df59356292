//! Authoritative DNS for the levels of a LISP mapping tree.
//!
//! The two central types are [`LtsServer`], which serves the zones that a [`Config`] names, and
//! [`Zone`], which is one of them; a [`Signer`] signs it. [`Handler`] gives the same answers from a
//! stock hickory `Server`.
//!
//! The responder, the zone store and the sockets are those of `lisp-tree-authority`. A query meets
//! this crate's parts in this order:
//!
//! | Part | Its job |
//! |---|---|
//! | `server` | Starts, reloads and stops the other parts |
//! | `worker` | Gives DNS messages to the responder, and Map-Requests to `ddt` |
//! | `zones` | The table in which the responder finds the zone of a name |
//! | `load`, `renewal` | Put the zone files in that table, and keep them signed |
//! | `secondary` | Puts copies of other servers' zones in it |
//! | `catalog` | Writes and reads the catalog zones that tell secondaries what to copy |
//! | `observer`, `status` | `/metrics`, `/health` and `/status` |

mod catalog;
mod config;
mod ddt;
mod handler;
mod load;
mod observer;
mod renewal;
mod secondary;
mod server;
#[doc(hidden)]
pub mod status;
mod worker;
mod zones;

pub use config::{Config, Secondary};
pub use handler::Handler;
#[doc(inline)]
pub use lisp_tree_authority::{
    Error, Limits, Signer, Tls, Transfer, TsigAlgorithm, TsigKey, Zone, ZoneBuilder, ZoneError,
};
pub use server::LtsServer;
