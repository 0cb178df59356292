//! LISP-SEC (RFC 9303), with one module for each role. `docs/lisp-sec.md` describes the exchange.
//!
//! Only the mandatory algorithms are implemented: HMAC-SHA-256-128, HKDF-SHA256 and
//! AES-KEY-WRAP-128. A request for another is answered with these, as the RFC allows.

// The roles, in the order in which a request meets them.
pub mod itr;

pub mod resolver;

pub mod map_server;

pub mod etr;

// What they share.
mod eid_ad;
mod error;
mod keys;
mod primitives;
mod reply;
mod wrap;

pub use error::SecError;
pub use keys::{OneTimeKey, PubSubKey, SubscriberToken};
pub use reply::{REPLY_OVERHEAD, encode_reply};
pub use wrap::{Agreement, PublicKey, WrappingKey};
