//! One prefix of a table, and who has it.

use std::fmt;
use std::sync::Arc;

use lisp_wire::Prefix;

/// Who announces or holds a prefix.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[non_exhaustive]
pub enum Origin {
    /// An autonomous system.
    As(u32),
    /// The opaque ID that a registry gives to one organisation.
    Holder(Arc<str>),
    /// The table does not say.
    Unknown,
    /// A site that the table names.
    Site(Arc<str>),
}

/// A two-letter country code, in upper case.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Country([u8; 2]);

impl Country {
    /// The code that `text` spells in either case. `ZZ` stands for no country.
    pub fn new(text: &str) -> Option<Self> {
        let code = <[u8; 2]>::try_from(text.as_bytes()).ok()?.map(|c| c.to_ascii_uppercase());
        (code.iter().all(u8::is_ascii_uppercase) && &code != b"ZZ").then_some(Self(code))
    }

    /// The two letters.
    pub fn as_str(&self) -> &str {
        str::from_utf8(&self.0).unwrap_or_default()
    }
}

impl fmt::Display for Country {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.as_str())
    }
}

impl fmt::Debug for Country {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{self}")
    }
}

/// One prefix of a [`Table`](crate::import::Table).
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Route {
    /// The prefix.
    pub prefix: Prefix,
    /// Its origin; the first, if the table lists several.
    pub origin: Origin,
    /// Its country, if the table has one.
    pub country: Option<Country>,
}

impl Route {
    /// A route from its parts.
    pub fn new(prefix: Prefix, origin: Origin, country: Option<Country>) -> Self {
        Self { prefix, origin, country }
    }
}
