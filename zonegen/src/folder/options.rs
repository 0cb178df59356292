//! What the caller of a run may choose.

use dns_wire::dnssec::Algorithm;
use lisp_tree_input::Progress;

/// How to write a plan out.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct WriteOptions {
    /// Make keys for the servers that have none, and sign. A folder that has keys stays signed.
    pub sign: bool,
    /// The algorithm of new keys; Ed25519 by default.
    pub algorithm: Option<Algorithm>,
    /// Write no folders for sites. A lab that has [`Plan::etr_configs`](crate::Plan::etr_configs)
    /// saves most files so.
    pub without_etrs: bool,
    /// Report what would change, and write nothing.
    pub dry_run: bool,
    /// Allow a trust anchor that has no key in common with the one in the folder.
    pub replace_trust_anchor: bool,
    /// The most DNS records that the plan may expand to; 20 million by default. One zone may
    /// have a tenth of them.
    pub max_records: Option<u64>,
    /// Counts the zones and configs as they are written.
    #[doc(hidden)]
    pub progress: Progress,
}
