//! DNS in wire form, for the paths where every packet counts.
//!
//! The two central types are [`Message`], which reads a datagram and borrows its record data,
//! and [`Writer`], which appends one to a buffer. Neither allocates for a usual look-up.
//! [`dnssec`] signs and verifies, and [`text`] reads and writes zone files. Nothing here does
//! I/O or reads a clock.

pub mod dnssec;
mod message;
mod name;
mod record;
mod referral;
pub mod text;
mod writer;

pub use message::{Edns, Flags, Malformed, Message, Question, Rcode, Section};
pub use name::{Name, NameError};
pub use record::{Record, Rtype, Soa, txt_data, txt_strings};
pub use referral::Referral;
pub use writer::Writer;

/// The UDP payload size that we offer and keep to: it avoids IP fragments on nearly any path.
pub const UDP_PAYLOAD: u16 = 1232;
