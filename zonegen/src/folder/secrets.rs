//! The TSIG secrets that the replicas of one server share.
//!
//! A secret is made once. Later runs take it from the config that they replace, since replicas
//! with different secrets could not copy from each other until all were reloaded.

use std::fs;
use std::path::Path;

use lisp_wire::Key;
use toml::{Table, Value};

use crate::files::CONFIG;

/// The config of the last run, without its sites.
pub(super) struct Secrets(Table);

impl Secrets {
    /// A config that is missing or damaged has no secrets to keep.
    pub(super) fn of(home: &Path) -> Self {
        let text = fs::read_to_string(home.join(CONFIG)).unwrap_or_default();
        let before_sites = text.split("\n[[site]]").next().unwrap_or_default();
        Self(before_sites.parse().unwrap_or_default())
    }

    /// The secret by which a Map-Server's replicas share registrations.
    pub(super) fn replica_key(&self) -> Key {
        Key::new(&kept_or_new(self.0.get("replica_key")))
    }

    /// The secret of the transfer key `name`.
    pub(super) fn transfer_key(&self, name: &str) -> String {
        let keys = self.0.get("transfer").and_then(|transfer| transfer.get("keys")?.as_array());
        let key = keys
            .into_iter()
            .flatten()
            .find(|key| key.get("name").and_then(Value::as_str) == Some(name));
        kept_or_new(key.and_then(|key| key.get("secret")))
    }
}

/// A new secret has 256 random bits. Its 64 hex digits are also valid base64, as TSIG keys need.
fn kept_or_new(old: Option<&Value>) -> String {
    match old.and_then(Value::as_str) {
        Some(secret) => secret.to_owned(),
        None => format!("{:032x}{:032x}", rand::random::<u128>(), rand::random::<u128>()),
    }
}
