//! DNS in wire form, for the paths where every packet counts.
//!
//! The two central types are [`Message`], which reads a datagram and borrows its record data,
//! and [`Writer`], which appends one to a buffer. Neither allocates for a usual look-up.
//! [`dnssec`] signs and verifies, and [`text`] reads and writes zone files. Nothing here does
//! I/O or reads a clock.

mod cookie;
pub mod dnssec;
mod error;
mod message;
mod name;
mod rdata;
mod record;
mod referral;
mod rtype;
pub mod text;
mod writer;

#[doc(hidden)]
pub use cookie::Cookie;
pub use error::Malformed;
pub use message::{Edns, Flags, Message, Question, Rcode, Section};
pub use name::{Name, NameError};
pub use rdata::{Soa, txt_data, txt_strings};
pub use record::Record;
pub use referral::Referral;
pub use rtype::Rtype;
pub use writer::{UDP_PAYLOAD, Writer};
