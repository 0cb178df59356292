//! A LISP Map-Server that publishes its registrations as DNS zones.
//!
//! The two central types are [`MapServer`], which takes Map-Registers and answers Map-Requests
//! and DNS queries, and the [`Config`] that lists its [`Site`]s. It keeps registrations, not
//! records: lts-server's responder derives and signs those as they are asked for.

mod config;
mod foresight;
mod layout;
mod multicast;
mod push;
mod refusal;
mod registration;
mod registry;
mod request;
mod server;
mod site;
mod status;
mod store;
mod worker;
mod zones;

pub use config::{Config, Site, Subscriber};
pub use lts_server::Error;
pub use server::MapServer;
#[doc(hidden)]
pub use store::is_readable_row;
