//! Zone files (RFC 1035 section 5), which also hold root hints and trust anchors.

mod entries;
mod read;
mod write;

pub use read::{SyntaxError, read};
pub use write::write_record;
pub(crate) use write::{write_key_data, write_name};
