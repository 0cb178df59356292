//! A LISP Map-Resolver that walks and validates a DNS tree.
//!
//! The two central types are [`Resolver`], which does no I/O and reads no clock, and
//! [`MapResolver`], which runs it on real sockets.
//!
//! Inside, a *look-up* finds the mapping of one address. It waits for *fetches*, each of which
//! walks the tree with one question: about the address, a zone's keys, its DS records or a
//! `delegated=` record. A response that cannot be validated yet is parked until the fetch of
//! the missing link ends.

mod admission;
mod alarms;
mod cache;
mod carrier;
mod chain;
mod config;
mod ddt;
mod denial;
mod effort;
mod error;
mod examine;
mod failure;
mod fetch;
mod forward;
mod itr;
mod judge;
mod lookup;
mod observe;
mod outcome;
mod proven;
mod query;
mod relay;
mod reply;
mod resolver;
mod roots;
mod service;
mod settings;
mod subject;
mod trace;
mod verify;
mod walk;

pub use config::{Config, Ddt, Limits, Mode, Tls};
pub use error::Error;
pub use failure::{Bogus, Cause, Failure};
pub use outcome::{Exception, Mapping, Negative, Outcome, Resolution};
pub use resolver::Resolver;
pub use roots::Roots;
pub use service::MapResolver;
pub use trace::{Event, Response, Step};
