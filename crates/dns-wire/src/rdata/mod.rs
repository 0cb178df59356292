//! The data of the record types that a tree's zones hold.

mod denial;
mod presentation;
mod rrsig;
mod soa;
mod txt;

pub use denial::{Nsec, Nsec3, Nsec3Params, Types};
pub(crate) use presentation::{write_data, write_key_data};
pub use rrsig::{Rrsig, Validity};
pub use soa::Soa;
pub use txt::{txt_data, txt_strings};
