//! EID prefixes as DNS names and records, and back. `docs/encoding.md` defines the encoding.
//!
//! Writing starts from [`Holdings`], one server's part of the tree: with the server's sites they
//! give each [`Zone`], whose records are derived when asked for. Reading ends in an [`Answer`],
//! which [`Delegated`] and [`narrow`] keep within what its author may claim. Nothing here does I/O.

// Writing, from a server's prefixes down to the text of one record.
mod holdings;
mod layout;
mod site;
mod zone;

// Reading, and the replies that follow from an answer.
mod answer;
mod delegated;
mod exceptions;

// What both use.
mod holes;
mod names;
mod prefix_map;
mod words;

pub use answer::{Answer, InvalidAnswer, narrow};
pub use delegated::Delegated;
pub use exceptions::{Case, Exceptions};
pub use holdings::Holdings;
pub use holes::{Holes, Summary};
pub use layout::{Delegation, Holder, HoldingsError, Location};
pub use names::{Node, Origin, OriginError, Owner};
pub use prefix_map::PrefixMap;
pub use site::{Etrs, MAX_ETRS, Mapping, NoSite, Site};
pub use zone::{DENIAL_TTL, Found, REFERRAL_TTL, Zone};

#[doc(hidden)]
pub use {
    answer::PublishedRecords,
    holes::{MAX_REPLY_BYTES, max_holes},
    site::ProxyMapping,
};
