use std::net::SocketAddr;

/// Why a copy was neither replaced nor confirmed.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub(crate) enum Failure {
    #[error("{0}: {1}")]
    Transfer(SocketAddr, String),
    /// A primary that cannot be reached may still have the copy's version, so the older is not taken.
    #[error("{primary} has the older serial {serial}, and another primary does not answer")]
    Behind { primary: SocketAddr, serial: u32 },
    #[error("the catalog is broken: {0}")]
    BrokenCatalog(String),
}
