//! A LISP Map-Resolver that walks and validates a DNS tree.
//!
//! The two central types are [`Resolver`], which does no I/O and reads no clock, and
//! [`MapResolver`], which runs it on real sockets.
//!
//! Inside, a Map-Request meets these parts, in this order. Each owns its state, takes events,
//! and reports what has ended to the part that called it.
//!
//! | Part | Its job |
//! |---|---|
//! | `pipeline` | Hands each message to the part that it is for |
//! | `itr` | Reads the ITR's Map-Request, and at the end writes the Map-Reply |
//! | `lookup` | Admits the look-up of an address, and leads it through the parts below |
//! | `walk` | Asks the tree's DNS servers who the ETRs are |
//! | `validator` | Checks each DNS response against the chain of trust (RFC 4035) |
//! | `etr` | Asks an ETR for the mapping, unless the tree's answer has it |
//! | `ddt` | Takes the place of the last three for an address in LISP-DDT (RFC 8111) |
//! | `holes` | Adds a record for each more specific prefix (RFC 9301 section 5.5) |

// The two ways to run a resolver.
mod resolver;
mod service;

// The parts, in the order in which a Map-Request meets them.
mod pipeline;

mod itr;

mod lookup;

mod walk;

mod validator;

mod etr;

mod ddt;

mod holes;

// What the parts share.
mod config;
mod context;
mod counters;
mod dns;
mod drops;
mod lisp;
mod report;
#[doc(hidden)]
pub mod status;
mod timers;

pub use config::error::Error;
pub use config::file::{Config, Ddt, Limits, Mode, Tls};
pub use config::keys::ItrKey;
pub use config::roots::Roots;
pub use report::failure::{Bogus, Cause, Failure};
pub use report::outcome::{Authentication, Exception, Mapping, Narrowing, Negative, Outcome};
pub use report::trace::{Event, Resolution, Response, Step};
pub use resolver::Resolver;
pub use service::MapResolver;
