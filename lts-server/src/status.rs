//! The keys of `/status` that are an LTS's own.

use lisp_tree_daemon::admin::Page;
use serde::{Deserialize, Serialize};

/// What an LTS shows of itself.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Status {
    /// Its zones, in canonical order.
    pub zones: Page<Zone>,
}

/// One zone.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Zone {
    /// The name at its top.
    pub apex: String,
    /// Its version, unless it is not in service.
    pub serial: Option<u32>,
    /// Whether it has keys.
    pub signed: bool,
    /// When its first signature expires, in seconds since 1970.
    pub expires: Option<u32>,
    /// Whether it is copied from another server.
    pub secondary: bool,
    /// Why the last try to copy or read it failed, if it did.
    pub last_error: Option<String>,
}
