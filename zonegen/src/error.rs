//! What can go wrong while a folder is written.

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
    /// The new trust anchor would share no key with the one that resolvers have.
    #[error(
        "{}: this run would replace the trust anchor, and resolvers that have the old one would fail every look-up; keep the root's old key for a rollover, or use --replace-trust-anchor",
        .0.display()
    )]
    TrustAnchor(PathBuf),
    /// The same, because the root's keys are in the folder of its former name.
    #[error(
        "{}: this run would replace the trust anchor, because the root's keys are in {}; rename that folder to {}, or use --replace-trust-anchor",
        file.display(), former.display(), root.display()
    )]
    #[allow(missing_docs, reason = "the message explains the fields")]
    RootRenamed { file: PathBuf, former: PathBuf, root: PathBuf },
    /// The plan's zones would be larger than [`max_records`](crate::WriteOptions::max_records).
    #[error(
        "the plan expands to about {records} DNS records, and the limit is {limit}; give servers fewer and shorter prefixes, or raise --max-records"
    )]
    #[allow(missing_docs, reason = "the message explains the fields")]
    TooManyRecords { records: u64, limit: u64 },
    /// One zone would have more than its share of those.
    #[error(
        "a zone of {server:?} expands to about {records} DNS records, and the limit for one zone is {limit}; give its children fewer and shorter prefixes, add a level below it, or raise --max-records to ten times that number"
    )]
    #[allow(missing_docs, reason = "the message explains the fields")]
    ZoneTooLarge { server: String, records: u64, limit: u64 },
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
