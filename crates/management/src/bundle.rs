//! What zonegen adds to a managed node's folder, for the node's first start.

use std::path::{Path, PathBuf};

use dns_wire::dnssec::Ds;
use serde::{Deserialize, Serialize};

use crate::error::Error;
use crate::files;
use crate::learnt_ds::LearntDs;
use crate::spec::Spec;
use crate::tls::NodeIssuer;

const FILE: &str = "management.json";
/// The folder, beside the bundle, in which the node keeps what it has learnt since.
pub(crate) const STATE: &str = "state";

#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Bundle {
    /// The TCP port of every agent of the tree.
    pub(crate) port: u16,
    pub(crate) issuer: NodeIssuer,
    pub(crate) spec: Spec,
    /// The children's DS records, in a tree that was signed before it became managed.
    pub(crate) ds: LearntDs,
    /// A resolver's anchors, once the root has keys.
    pub(crate) trust_anchors: Vec<Ds>,
}

impl Bundle {
    pub(crate) fn path(node: &Path) -> PathBuf {
        node.join(FILE)
    }

    pub(crate) fn read(node: &Path) -> Result<Option<Self>, Error> {
        files::read_json(&Self::path(node))
    }

    pub(crate) fn write(&self, node: &Path) -> Result<(), Error> {
        files::write_json(&Self::path(node), self)
    }
}

/// Whether the node with the config file `config` is a managed one.
pub fn is_managed(config: &Path) -> bool {
    config.with_file_name(FILE).exists()
}
