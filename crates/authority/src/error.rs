use std::path::PathBuf;

/// Why a server cannot start, or cannot take up a new config.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
#[allow(missing_docs, reason = "the messages explain the fields")]
pub enum Error {
    /// A file cannot be read.
    #[error(transparent)]
    Input(#[from] lisp_tree_input::Error),
    /// A line of a zone file is wrong.
    #[error("{}:{mistake}", .file.display())]
    Syntax { file: PathBuf, mistake: dns_wire::text::SyntaxError },
    /// A file or folder does not hold what it should.
    #[error("{}: {reason}", .file.display())]
    Content { file: PathBuf, reason: String },
    /// The settings do not fit together.
    #[error("{0}")]
    Settings(String),
    /// An address cannot be used.
    #[error(transparent)]
    Listen(#[from] lisp_tree_daemon::ListenError),
}

impl Error {
    /// `file` does not hold what it should.
    #[doc(hidden)]
    pub fn content(file: impl Into<PathBuf>, reason: impl ToString) -> Self {
        Self::Content { file: file.into(), reason: reason.to_string() }
    }

    /// A reload asks for other addresses or ports.
    #[doc(hidden)]
    pub fn needs_other_sockets() -> Self {
        Self::Settings(
            "this machine's addresses or ports have changed; that needs a restart".into(),
        )
    }
}
