//! What a server must know about a site to answer for it.

use std::net::IpAddr;

use lisp_wire::{Action, LocatorSet, Prefix, Record};
use smallvec::SmallVec;

/// The most locators that an answer lists.
pub const MAX_ETRS: usize = 8;

/// The addresses that answer Map-Requests for a site prefix.
pub type Etrs = SmallVec<[IpAddr; 2]>;

/// What a server knows about one site prefix.
pub trait Site {
    /// Whom to ask for the mapping, in any order, or nothing if the prefix is not registered.
    /// `map_server` is the server's own addresses.
    fn etrs(&self, map_server: &[IpAddr]) -> Etrs;

    /// The mapping for `map=`, if the Map-Server replies for the site and tells every asker the same.
    #[doc(hidden)]
    fn proxy_mapping(&self) -> Option<ProxyMapping> {
        None
    }

    /// The registered locators for `loc=`, if the site wants its ETRs' replies held to them.
    #[doc(hidden)]
    fn signed_locators(&self) -> Option<LocatorSet> {
        None
    }

    /// Whether an ETR of the site registered with the S bit, for `sec=`.
    #[doc(hidden)]
    fn uses_lisp_sec(&self) -> bool {
        false
    }
}

/// What a Map-Server's proxy reply says about a prefix.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct ProxyMapping {
    /// How long an ITR may cache it.
    pub ttl_minutes: u32,
    /// The map version, or 0.
    pub version: u16,
    /// What to do if there are no locators.
    pub action: Action,
    /// The locators, sorted and with their L bits clear.
    pub locators: LocatorSet,
}

impl ProxyMapping {
    pub(crate) fn record(&self, prefix: Prefix) -> Record<'_> {
        let mut record = Record::new(prefix, self.ttl_minutes, self.locators.as_locators());
        record.version = self.version;
        record.action = self.action;
        record
    }
}

/// The site type of a server that has none.
#[derive(Clone, Copy, Debug)]
pub enum NoSite {}

impl Site for NoSite {
    fn etrs(&self, _: &[IpAddr]) -> Etrs {
        match *self {}
    }
}

impl Site for Etrs {
    fn etrs(&self, _: &[IpAddr]) -> Etrs {
        self.clone()
    }
}

/// What a server knows about one address that it holds.
#[derive(Debug)]
#[non_exhaustive]
pub struct Mapping<'a, S> {
    /// The site prefix that is the address's longest match, if a site's is.
    pub site: Option<(Prefix, &'a S)>,
    /// The widest prefix around the address, within its longest match, that holds no other.
    pub scope: Prefix,
}
