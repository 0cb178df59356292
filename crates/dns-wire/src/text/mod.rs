//! Zone files (RFC 1035 section 5), which also hold root hints and trust anchors.

mod entries;
mod mnemonics;
mod read;

pub use read::{SyntaxError, read};

pub use crate::record::write_record;
