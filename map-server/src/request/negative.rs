//! The records of Negative Map-Replies (RFC 9301 section 8.3).

use lisp_wire::{IpEid, LocatorSet, Record};

use crate::config::Config;

/// The TTL of a negative record: short for a site's space, since the site may register soon.
pub(crate) fn negative_ttl_minutes(is_site: bool) -> u32 {
    if is_site { 1 } else { 15 }
}

/// Makes negative records, which name the proxy ETRs if the config has any.
pub(crate) struct NegativeRecords {
    proxy_etrs: LocatorSet,
}

impl NegativeRecords {
    pub(crate) fn new(config: &Config) -> Self {
        // A Map-Reply's locators are in order of address (RFC 9301 section 5.5).
        let mut addresses = config.proxy_etrs.clone();
        addresses.sort_unstable();
        Self { proxy_etrs: LocatorSet::of_ips(&addresses) }
    }

    /// The record for `scope`. With `is_site` it is a site's that nobody has registered.
    pub(crate) fn record(&self, scope: IpEid, is_site: bool) -> Record<'_> {
        Record::negative(scope, negative_ttl_minutes(is_site)).or_via(self.proxy_etrs.as_locators())
    }
}
