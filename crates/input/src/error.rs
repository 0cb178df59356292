//! What can be wrong with a file.

use std::io;

/// Why a file cannot be read.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
#[allow(missing_docs, reason = "each message explains its fields")]
pub enum Error {
    /// The system refused.
    #[error("{file}: {message}")]
    Io { file: String, kind: io::ErrorKind, message: String },
    /// The content, unpacked, is past the limit.
    #[error("{file}: holds more than {}, the limit for such a file", size(*limit))]
    TooLarge { file: String, limit: u64 },
    /// Compressed or UTF-16 data ends early.
    #[error("{file}: is cut off in the middle of its {format} data; download or copy it again")]
    CutOff { file: String, format: &'static str },
    /// A generated file lacks the last line that its first line announces.
    #[error(
        "{file}: is cut off: it lacks the last line, {mark:?}; copy it again, or put that line back if you removed it"
    )]
    Incomplete { file: String, mark: String },
    /// Compressed data is wrong.
    #[error("{file}: its {format} data is damaged ({message}); download or copy it again")]
    Damaged { file: String, format: &'static str, message: String },
    /// The file is an archive or workbook.
    #[error("{file}: is a {format} file; unpack it, or save it as plain text or CSV")]
    Unsupported { file: String, format: &'static str },
    /// The text is in an encoding that cannot be told from its bytes.
    #[error("{file}:{line}: is not valid {encoding} text; save the file as UTF-8")]
    Encoding { file: String, line: usize, encoding: &'static str },
    /// The text is not TOML, or not the TOML that was expected.
    #[error("{file}:{line}:{column}: {message}")]
    Toml { file: String, line: usize, column: usize, message: String },
}

impl Error {
    /// The error behind one that a reader of this crate returned, or else `error` as `file`'s.
    pub fn from_io(file: &str, error: io::Error) -> Self {
        error.downcast().unwrap_or_else(|error: io::Error| Self::Io {
            file: file.to_owned(),
            kind: error.kind(),
            message: error.to_string(),
        })
    }
}

impl From<Error> for io::Error {
    fn from(error: Error) -> Self {
        // Never `UnexpectedEof`, which parsers take for a clean end.
        let kind = match error {
            Error::Io { kind, .. } if kind != io::ErrorKind::UnexpectedEof => kind,
            _ => io::ErrorKind::InvalidData,
        };
        Self::new(kind, error)
    }
}

fn size(bytes: u64) -> String {
    let units = [(30, "GiB"), (20, "MiB"), (10, "KiB")];
    match units.iter().find(|(shift, _)| bytes != 0 && bytes.trailing_zeros() >= *shift) {
        Some((shift, unit)) => format!("{} {unit}", bytes >> shift),
        None => format!("{bytes} bytes"),
    }
}
