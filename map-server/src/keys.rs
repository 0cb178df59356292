//! The keys of a server whose zones are signed.

use std::path::Path;
use std::sync::Arc;

use lisp_tree_authority::{Error, Signer};
use lisp_wire::sec::{PublicKey, WrappingKey};

use crate::config::Config;

/// An old answer can be replayed until its signature expires, so a Map-Server's are short-lived.
const DEFAULT_SIGNATURE_SECONDS: u32 = 3600;
const KEY_FILE_LIMIT: u64 = 64 << 10;
/// How often in a signature's lifetime all serials rise, so that secondaries fetch fresh ones.
const RENEWALS_PER_LIFETIME: u32 = 4;

/// The zone signing keys, and the LISP-SEC wrapping keys that follow from them.
pub(crate) struct Keys {
    signer: Arc<Signer>,
    /// The first is published. The others are accepted, since replicas may be at different steps
    /// of a key rollover.
    wrapping_keys: Vec<WrappingKey>,
}

impl Keys {
    /// Reads the keys of `config`, if it has any.
    pub(crate) fn load(config: &Config) -> Result<Option<Self>, Error> {
        let Some(folder) = &config.keys else { return Ok(None) };
        let lifetime = config.signature_seconds.unwrap_or(DEFAULT_SIGNATURE_SECONDS);
        let signer = Signer::load(folder, lifetime)?;
        Ok(Some(Self { wrapping_keys: derive_wrapping_keys(folder)?, signer: Arc::new(signer) }))
    }

    pub(crate) fn signer(&self) -> &Arc<Signer> {
        &self.signer
    }

    pub(crate) fn wrapping_keys(&self) -> &[WrappingKey] {
        &self.wrapping_keys
    }

    /// How many seconds may pass before all serials must rise.
    pub(crate) fn renewal_seconds(&self) -> u32 {
        self.signer.lifetime() / RENEWALS_PER_LIFETIME
    }

    pub(crate) fn published_wrapping_key(&self) -> Option<PublicKey> {
        self.wrapping_keys.first().map(WrappingKey::public)
    }
}

/// One wrapping key for each signing key in `folder`, in an order that does not depend on the
/// files' names. Replicas have the same signing keys, and so the same wrapping keys.
fn derive_wrapping_keys(folder: &Path) -> Result<Vec<WrappingKey>, Error> {
    let unreadable =
        |error: std::io::Error| Error::Content { file: folder.into(), reason: error.to_string() };
    let mut keys = Vec::new();
    for entry in std::fs::read_dir(folder).map_err(unreadable)? {
        let file = entry.map_err(unreadable)?.path();
        let is_pem = file.extension().is_some_and(|found| found.eq_ignore_ascii_case("pem"));
        let is_hidden =
            file.file_name().is_some_and(|name| name.as_encoded_bytes().starts_with(b"."));
        if is_pem && !is_hidden {
            // Copying a key to a replica may have changed its line ends.
            let pem = lisp_tree_input::read_text(&file, KEY_FILE_LIMIT)?;
            keys.push(WrappingKey::derive(pem.split_whitespace().collect::<String>().as_bytes()));
        }
    }
    keys.sort_by_key(WrappingKey::public);
    Ok(keys)
}
