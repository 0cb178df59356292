//! What can be wrong with routing data.

/// The most nodes of one role for which a plan has loopback addresses.
pub(super) const MAX_NODES: usize = 254 * 256;

/// Why routing data cannot be imported.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
#[allow(missing_docs, reason = "each message explains its fields")]
pub enum Error {
    /// The file cannot be opened, unpacked or decoded.
    #[error(transparent)]
    Input(#[from] lisp_tree_input::Error),
    /// The table ends early. [`ReadOptions::partial`](crate::import::ReadOptions::partial) accepts it.
    #[error(
        "{file}: is cut off: {evidence}; download it again, or use --partial to take this part"
    )]
    CutOff { file: String, evidence: String },
    /// The file as a whole is of no use.
    #[error("{file}: {problem}")]
    File { file: String, problem: String },
    /// One line spoils the file.
    #[error("{file}:{line}: {problem}")]
    Line { file: String, line: u64, problem: String },
    /// An option asks for no nodes, or for more than there are addresses.
    #[error("cannot make {count} {what}; choose from 1 to {MAX_NODES}")]
    Count { what: &'static str, count: usize },
    /// A DNS server cannot be found on port 0.
    #[error("the DNS port cannot be 0; choose one such as 10053")]
    Port,
}

/// The start of a user's text, quoted so that it cannot pass for ours or drive a terminal.
pub(super) fn excerpt(text: &str) -> String {
    format!("{:?}", text.trim().chars().take(80).collect::<String>())
}
