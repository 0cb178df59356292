//! TOML, with errors that point at a value without showing it.

use std::path::Path;

use serde::de::DeserializeOwned;

use crate::{Error, line_of, read_text};

/// The most bytes that [`read_toml`] takes.
pub const TOML_LIMIT: u64 = 256 << 20;

/// Reads a TOML file through [`read_text`] and [`parse_toml`].
pub fn read_toml<T: DeserializeOwned>(path: impl AsRef<Path>) -> Result<T, Error> {
    let path = path.as_ref();
    parse_toml(&path.display().to_string(), &read_text(path, TOML_LIMIT)?)
}

/// Parses the text of the file `name`. Errors read `name:line:column: message`, and quote
/// neither the line nor a value that may be a key.
pub fn parse_toml<T: DeserializeOwned>(name: &str, text: &str) -> Result<T, Error> {
    toml::from_str(text).map_err(|error| {
        let before = error.span().and_then(|span| text.get(..span.start)).unwrap_or_default();
        let line_start = before.rsplit('\n').next().unwrap_or_default();
        Error::Toml {
            file: name.to_owned(),
            line: line_of(text, before.len()),
            column: line_start.chars().count() + 1,
            message: without_value(error.message()).replace(char::is_control, " "),
        }
    })
}

/// Serde writes ``invalid type: integer `1234`, expected a string``. The value may be a secret,
/// and serde offers no error without it, so it is cut out of the text.
fn without_value(message: &str) -> String {
    let quotes_value = ["invalid type: ", "invalid value: "].iter().any(|m| message.starts_with(m));
    match message.rsplit_once(", expected ") {
        Some((found, expected)) if quotes_value => {
            let kind = found.split(['`', '"']).next().unwrap_or_default();
            format!("{}, expected {expected}", kind.trim_end())
        }
        _ => message.to_owned(),
    }
}
