//! EID prefixes as DNS names and records, and back. `docs/encoding.md` defines the encoding.
//!
//! Writing starts from [`Holdings`], one server's part of the tree: with the server's sites they
//! give each [`Zone`], whose records are derived when asked for. Reading ends in an [`Answer`],
//! which [`Delegated`] and [`narrow`] keep within what its author may claim. Nothing here does I/O.

mod answer;
mod chain;
mod ddt;
mod delegated;
mod exceptions;
mod holdings;
mod holes;
mod names;
mod prefix_map;
mod records;
mod words;
mod zone;

pub use answer::{Answer, InvalidAnswer, narrow};
pub use delegated::Delegated;
pub use exceptions::{Case, Exceptions};
pub use holdings::{Delegation, Holder, Holdings, HoldingsError, Location};
pub use holes::{Holes, Summary};
pub use names::{Node, Origin, OriginError, Owner};
pub use prefix_map::PrefixMap;
pub use records::{DENIAL_TTL, REFERRAL_TTL};
pub use zone::{Etrs, Found, Mapping, NoSite, Site, Zone};

/// The most locators that an answer lists.
pub const MAX_ETRS: usize = 8;
