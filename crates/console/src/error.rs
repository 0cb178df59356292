//! Why the console cannot show a folder.

use std::io;
use std::path::PathBuf;

/// Why the console cannot start, or cannot read its folder again.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
#[allow(missing_docs, reason = "each message explains its variant")]
pub enum Error {
    #[error("{}: {error}; give the folder that zonegen wrote", folder.display())]
    Folder { folder: PathBuf, error: io::Error },
    #[error("{} has no server's or resolver's config; give the folder that zonegen wrote", .0.display())]
    Empty(PathBuf),
    #[error("{}: {reason}", file.display())]
    Config { file: PathBuf, reason: String },
    #[error(transparent)]
    Input(#[from] lisp_tree_input::Error),
    #[error(transparent)]
    Zonegen(#[from] zonegen::Error),
    #[error(transparent)]
    Management(#[from] lisp_tree_management::Error),
    #[error(transparent)]
    Listen(#[from] lisp_tree_daemon::ListenError),
    #[error("reading the folder broke off: {0}")]
    Interrupted(#[from] tokio::task::JoinError),
}
