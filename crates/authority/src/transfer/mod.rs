//! Zone transfers without I/O: AXFR (RFC 5936), IXFR (RFC 1995) and NOTIFY (RFC 1996).
//!
//! A primary takes versions of a zone from a [`TransferSource`], keeps their differences in a
//! `History`, and sends records as [`Messages`]. A secondary reads those with a [`Reader`], whose
//! [`Step`]s an [`Assembler`] makes a zone of.

mod assembler;
mod error;
mod history;
mod messages;
mod reader;
mod source;
#[cfg(test)]
mod tests;
mod version;

pub use assembler::{Assembler, read_transfer};
pub use error::TransferError;
pub(crate) use history::{History, Reply};
pub use messages::{
    Messages, REPLICA_LABEL, error_response, is_between_replicas, is_transfer, known_serial, notify,
};
pub use reader::{Progress, Reader, Step};
pub use source::TransferSource;
