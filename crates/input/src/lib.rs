//! The one place that opens users' files.
//!
//! [`open`] gives a file's bytes, unpacked and bounded. [`open_text`] and [`read_text`] give them
//! as UTF-8 with `\n` line endings, and [`read_toml`] as a value. Every error names the file,
//! including the [`std::io::Error`]s of a reader, which [`Error::from_io`] turns back.

mod bytes;
#[doc(hidden)]
pub mod defaults;
#[doc(hidden)]
pub mod end_mark;
mod error;
mod progress;
mod text;
mod toml_file;

pub use bytes::open;
pub use error::Error;
#[doc(hidden)]
pub use progress::{Progress, Stage};
pub use text::{decode_lossy, line_of, open_text, read_text};
pub use toml_file::{TOML_LIMIT, parse_toml, read_toml};
