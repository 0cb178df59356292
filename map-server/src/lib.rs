//! A LISP Map-Server that publishes its registrations as DNS zones.

mod config;

pub use config::{Config, Site};
pub use lts_server::Error;
