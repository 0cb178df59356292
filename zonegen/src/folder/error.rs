use std::io;
use std::path::PathBuf;

/// Why a folder or a key cannot be written.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The system refused.
    #[error("{}: {}", .0.display(), .1)]
    Io(PathBuf, io::Error),
    /// Another run is at work.
    #[error("{}: another zonegen is writing to this folder", .0.display())]
    Busy(PathBuf),
    /// A file is in the way.
    #[error("{}: zonegen did not write this file, and will not replace it; move it away", .0.display())]
    Foreign(PathBuf),
    /// A key cannot be read, or may not be retired.
    #[error("{}: {}", .0.display(), .1)]
    Key(PathBuf, String),
    /// A file cannot be read.
    #[error(transparent)]
    Input(#[from] lisp_tree_input::Error),
    /// A zone of an earlier run cannot be read, so its serial is not known.
    #[error("{0}; repair the file, or delete it to have it written anew")]
    OldZone(lts_server::Error),
    /// A node's config or zones cannot be made.
    #[error("node {0:?}: {1}")]
    Node(String, String),
}

/// Names the file that an I/O error is about.
pub(crate) trait At<T> {
    fn at(self, path: impl Into<PathBuf>) -> Result<T, Error>;
}

impl<T> At<T> for io::Result<T> {
    fn at(self, path: impl Into<PathBuf>) -> Result<T, Error> {
        self.map_err(|error| Error::Io(path.into(), error))
    }
}
