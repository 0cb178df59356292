//! Zones that store no records: each RRset is derived from prefixes, and signed, when it is asked
//! for. `source` derives RRsets, and `cache` keeps them and shows them to the responder.
//! `change_log` and `patch` find the ones that an IXFR must carry.

mod cache;
mod change_log;
mod fixed;
mod patch;
mod source;

pub use cache::{DerivedZone, RrsetCache};
pub use change_log::ChangeLog;
pub use fixed::FixedZones;
pub use patch::{Changes, Patch};
pub use source::Tree;
