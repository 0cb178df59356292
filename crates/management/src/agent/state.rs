//! All that a node must have again after a restart. It is one file, so it changes in one step.

use std::net::{IpAddr, UdpSocket};
use std::path::{Path, PathBuf};

use lisp_tree_rollover::{Key, KeyRing, KeyStatus, TrustAnchors};
use serde::{Deserialize, Serialize};

use crate::api::Lifecycle;
use crate::bundle::{Bundle, STATE};
use crate::error::Error;
use crate::files;
use crate::learnt_ds::LearntDs;
use crate::site_book::SiteBook;
use crate::spec::Spec;

const KEY_FILE_LIMIT: u64 = 64 << 10;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(super) struct State {
    pub(super) lifecycle: Lifecycle,
    pub(super) spec: Spec,
    pub(super) ring: Option<KeyRing>,
    pub(super) learnt_ds: LearntDs,
    pub(super) trust_anchors: TrustAnchors,
    pub(super) sites: SiteBook,
    /// Registrations have moved here. Until then any import is a new replica's first copy.
    #[serde(default)]
    pub(super) has_had_move: bool,
}

impl State {
    fn path(folder: &Path) -> PathBuf {
        folder.join(STATE).join("state.json")
    }

    /// The stored state, or on the first start the one that `bundle` describes.
    pub(super) fn open(folder: &Path, bundle: &Bundle, now: u32) -> Result<Self, Error> {
        let path = Self::path(folder);
        match files::read_json::<Self>(&path)? {
            None => Self::first(folder, bundle, now),
            Some(state) if state.spec.is_same_node(&bundle.spec) => Ok(state),
            Some(Self { spec, .. }) => {
                let cure = "give each node a folder of its own";
                Err(Error::file(
                    &path,
                    format!("belongs to the {} {:?}; {cure}", spec.role, spec.name),
                ))
            }
        }
    }

    /// A node that was signed before it became managed keeps the keys in its folder.
    fn first(folder: &Path, bundle: &Bundle, now: u32) -> Result<Self, Error> {
        let mut keys = Vec::new();
        for found in zonegen::keys::list(folder)? {
            let pem = lisp_tree_input::read_text(&found.file, KEY_FILE_LIMIT)?;
            keys.push(Key::from_pem(pem).map_err(|error| Error::file(&found.file, error))?);
        }
        Ok(Self {
            lifecycle: Lifecycle::New,
            spec: bundle.spec.clone(),
            ring: KeyRing::adopt(keys, &bundle.spec.schedule(), now),
            learnt_ds: bundle.ds.clone(),
            trust_anchors: TrustAnchors::new(bundle.trust_anchors.clone(), now),
            sites: SiteBook::default(),
            has_had_move: false,
        })
    }

    pub(super) fn store(&self, folder: &Path) -> Result<(), Error> {
        files::write_json(&Self::path(folder), self)
    }

    pub(super) fn keys(&self) -> Vec<KeyStatus> {
        self.ring.iter().flat_map(KeyRing::keys).map(|(_, status)| status).collect()
    }

    /// The node's addresses that this process has, as the plan names them.
    pub(super) fn own_addresses(&self, listen: Option<IpAddr>) -> Vec<IpAddr> {
        let is_own = |&address: &IpAddr| match listen {
            Some(listen) if self.spec.addresses.contains(&listen) => listen == address,
            Some(listen) => listen == self.spec.local_address(address),
            None => UdpSocket::bind((self.spec.local_address(address), 0)).is_ok(),
        };
        self.spec.served_addresses().into_iter().filter(is_own).collect()
    }
}
