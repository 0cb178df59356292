//! A LISP Map-Server that publishes its registrations as DNS zones.
//!
//! The two central types are [`MapServer`], which takes Map-Registers and answers Map-Requests
//! and DNS queries, and the [`Config`] that lists its [`Site`]s. It keeps registrations, not
//! records: the DNS responder derives and signs those as they are asked for.

// Starting up.
mod config;

mod keys;

mod server;

mod handover;

// Each message goes to a worker, which shares one `State` with the others.
mod worker;

mod state;

// A Map-Register is authenticated and authorized, and its records go into a table.
mod register;

mod database;

mod sites;

mod registration;

mod registry;

mod multicast;

mod shares;

// A change goes on to the disk, to the DNS zones, and to the routers that must hear of it.
mod journal;

mod store;

mod bytes;

mod recovery;

mod serials;

mod change_log;

mod replication;

mod notifiers;

mod push;

mod moves;

mod notify;

// A Map-Request or a DNS query is answered from the tables.
mod request;

mod zones;

// What an operator sees.
mod refusal;

mod drops;

mod observe;

#[doc(hidden)]
pub mod status;

pub use config::{Config, Site, Subscriber};
#[doc(hidden)]
pub use handover::Handover;
pub use lisp_tree_authority::Error;
pub use server::MapServer;
#[doc(hidden)]
pub use store::is_readable_row;
