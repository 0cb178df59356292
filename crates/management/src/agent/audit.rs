//! The audit log: one JSON line for each change to the node, and for each refused request.

use std::fs::{self, File};
use std::io::{self, Write};
use std::net::IpAddr;
use std::path::PathBuf;

use parking_lot::Mutex;
use serde::Serialize;

/// A log of this size becomes `audit.log.1`, in place of the one before.
const ROTATE_BYTES: u64 = 16 << 20;

pub(super) struct AuditLog(Mutex<PathBuf>);

#[derive(Serialize)]
pub(super) struct Entry<'a> {
    pub(super) time: String,
    /// Whom the certificate names, or `schedule` for what the node did by itself.
    pub(super) who: &'a str,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(super) from: Option<IpAddr>,
    pub(super) what: &'a str,
    pub(super) result: &'a str,
}

impl AuditLog {
    pub(super) fn new(file: PathBuf) -> Self {
        Self(Mutex::new(file))
    }

    /// The file is opened for each entry, so that a tool such as logrotate may move it.
    pub(super) fn append(&self, entry: &Entry<'_>) -> io::Result<()> {
        let file = self.0.lock();
        if fs::metadata(&*file).is_ok_and(|present| present.len() >= ROTATE_BYTES) {
            fs::rename(&*file, file.with_extension("log.1"))?;
        }
        let line = serde_json::to_string(entry)? + "\n";
        File::options().append(true).create(true).open(&*file)?.write_all(line.as_bytes())
    }
}
