//! DNSSEC keys that roll without an operator. Nothing here does I/O or reads a clock.
//!
//! A rollover has three parties:
//!
//! 1. The server that owns the keys moves its [`KeyRing`] from one [`State`] to the next.
//! 2. Its parent reads the [`Apex`] of each replica, and [`cds::check`] says whether the DS records
//!    may change (RFC 7344, RFC 8078).
//! 3. The root has no parent. Each resolver follows it with [`TrustAnchors`] (RFC 5011).
//!
//! Times are seconds since 1970. This crate joins the others of lisp-tree, and may change in any
//! release.

mod apex;
pub mod cds;
mod key_ring;
mod trust_anchors;

pub use apex::{Apex, Rrset};
pub use key_ring::{Key, KeyRing, KeyState, KeyStatus, Observed, Schedule, State};
pub use trust_anchors::{AnchorState, NotValidated, TrustAnchors};
