//! Why a message between replicas, or a row of one, is dropped.

use lisp_tree_authority::tsig::TsigError;
use lisp_tree_node::DropReason;

use crate::refusal::RefusalReason;

#[derive(Debug, thiserror::Error)]
pub(crate) enum ReplicaDrop {
    #[error("a replica's message is malformed")]
    Malformed,
    #[error("the sender is not a replica of this Map-Server, or replica_key is not set")]
    Stranger,
    #[error("a replica's message is not signed")]
    Unsigned,
    #[error("a replica's message fails TSIG: {0}")]
    Tsig(TsigError),
    #[error("a transfer from a replica has failed, or has come too late")]
    FailedTransfer,
    #[error("a replica's row cannot be read")]
    UnreadableRow,
    #[error("a replica's registration does not fit this one's config: {0}")]
    RefusedRow(RefusalReason),
}

impl DropReason for ReplicaDrop {
    fn name(&self) -> &'static str {
        match self {
            Self::Malformed => "replica-malformed",
            Self::Stranger => "replica-unknown",
            Self::Unsigned | Self::Tsig(_) => "replica-tsig",
            Self::FailedTransfer => "replica-transfer-failed",
            Self::UnreadableRow => "replica-row-unreadable",
            Self::RefusedRow(_) => "replica-row-refused",
        }
    }
}
