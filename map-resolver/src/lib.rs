//! A LISP Map-Resolver that walks and validates a DNS tree.

mod config;
mod error;
mod outcome;
mod trace;

pub use config::{Config, Limits, Mode, Tls};
pub use error::Error;
pub use outcome::{Bogus, Cause, Failure, Mapping, Negative, Outcome, Resolution};
pub use trace::{Event, Response, Step};
