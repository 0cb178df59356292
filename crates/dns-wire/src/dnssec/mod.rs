//! DNSSEC's records (RFC 4034, RFC 5155), and the signing and verifying of one record set.

mod public_key;
mod signing_key;

pub use public_key::{Ds, KeyError, PublicKey};
pub use signing_key::{Algorithm, SigningKey};

pub use crate::rdata::{Nsec, Nsec3, Nsec3Params, Rrsig, Types, Validity};
