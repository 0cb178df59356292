//! DNSSEC's records (RFC 4034, RFC 5155), and the signing and verifying of one record set.

mod denial;
mod public_key;
mod rrsig;
mod signing_key;

pub use denial::{Nsec, Nsec3, Nsec3Params, Types};
pub use public_key::{Ds, KeyError, PublicKey};
pub use rrsig::{Rrsig, Validity};
pub use signing_key::{Algorithm, SigningKey};
