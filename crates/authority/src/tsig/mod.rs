//! Transaction signatures (RFC 8945), by `domain::tsig`, on messages that `dns-wire` has written.

mod builder;
mod client;
mod error;
mod key;
mod server;

pub use client::ClientSession;
pub use error::TsigError;
pub use key::{TsigAlgorithm, TsigKey};
pub use server::{Keyring, ServerSession};
