//! What can go wrong.

use std::io;
use std::net::IpAddr;
use std::path::{Path, PathBuf};

/// Why a managed tree or node cannot do what was asked.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
#[allow(missing_docs, reason = "each message explains its variant")]
pub enum Error {
    #[error("{}: {reason}", file.display())]
    File { file: PathBuf, reason: String },
    #[error(transparent)]
    Input(#[from] lisp_tree_input::Error),
    #[error(transparent)]
    Zonegen(#[from] zonegen::Error),
    #[error("the plan is not managed; put `managed = true` at its top, or use zonegen")]
    NotManaged,
    #[error("in [management]: {0}")]
    Settings(String),
    #[error("{} has no certificate authority; run `lisp-tree zonegen` on the plan first", .0.display())]
    NoAuthority(PathBuf),
    #[error("another process is using {}; wait until it has ended", .0.display())]
    Busy(PathBuf),
    #[error("cannot make or use a certificate: {0}")]
    Certificate(String),
    #[error("{0}")]
    Load(String),
    #[error("{node} at {address}: {error}")]
    Call { node: String, address: IpAddr, error: CallError },
    #[error("{node} runs with another {what} than the plan gives it; that needs a new node")]
    Immutable { node: String, what: &'static str },
    #[error(
        "the root {0:?} does not have the keys that resolvers trust; put its state folder back, \
         or pass --replace-trust-anchor to replace the anchor everywhere"
    )]
    TrustAnchor(String),
    #[error("{node} at {address} took the change, but {reason}")]
    NotServing { node: String, address: IpAddr, reason: String },
    #[error(
        "the stock replica of {node} has not copied the change: {reason}; install \
         {node}/stock/{address}.conf on its host, and restart its DNS server"
    )]
    StockReplica { node: String, address: IpAddr, reason: String },
}

/// Why a request to a node failed.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
#[allow(missing_docs, reason = "each message explains its variant")]
pub enum CallError {
    #[error("cannot connect to TCP port {port} ({error}); start it from its folder")]
    Unreachable { port: u16, error: io::Error },
    #[error(
        "TLS failed ({0}); does another node run there, or one of another tree, or is a clock wrong?"
    )]
    Tls(io::Error),
    #[error("the exchange broke off: {0}")]
    Broken(String),
    #[error("{message}")]
    Refused { status: u16, message: String },
}

impl Error {
    pub(crate) fn file(file: &Path, reason: impl ToString) -> Self {
        Self::File { file: file.into(), reason: reason.to_string() }
    }

    pub(crate) fn load(reason: impl ToString) -> Self {
        Self::Load(reason.to_string())
    }

    pub(crate) fn certificate(reason: impl ToString) -> Self {
        Self::Certificate(reason.to_string())
    }
}
