//! Mistakes in a config, or in the files that it names.

use std::path::PathBuf;

/// Why a resolver cannot start, or cannot take up a new config.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// A file cannot be read.
    #[error(transparent)]
    Input(#[from] lisp_tree_input::Error),
    /// A line of the root hints or the trust anchor is wrong.
    #[error("{}:{mistake}", .file.display())]
    #[allow(missing_docs)]
    Syntax { file: PathBuf, mistake: dns_wire::text::SyntaxError },
    /// A file lacks what it is there for.
    #[error("{}: {reason}", .file.display())]
    #[allow(missing_docs)]
    Content { file: PathBuf, reason: String },
    /// The settings do not fit together.
    #[error("{0}")]
    Settings(String),
    /// An address cannot be used.
    #[error(transparent)]
    Listen(#[from] lisp_tree_daemon::ListenError),
}
