//! Zones that store no records: each RRset is derived from prefixes, and signed, when it is asked
//! for. `source` derives RRsets, and `cache` keeps them and shows them to the responder.

mod cache;
mod fixed;
mod source;

pub use cache::{DerivedZone, RrsetCache};
pub use fixed::FixedZones;
pub use source::Tree;
