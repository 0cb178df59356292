//! What a site says about itself.

use std::net::IpAddr;

use lisp_wire::{Authentication, Eid, LocatorSet, Prefix, Record, Registration, RegistrationKind};

use crate::config::Config;

/// Keeps a Map-Register clear of IP fragmentation on nearly any path.
const REGISTER_BYTES: usize = 1200;
/// A Map-Register's header with the longest MAC.
const HEADER_BYTES: usize = 16 + 32;

impl Config {
    /// The site's locators as the ETR at `own` lists them. `addresses` must be sorted.
    pub(crate) fn locators(&self, own: IpAddr) -> LocatorSet {
        let weight = (100 / self.addresses.len()) as u8;
        let mut locators = LocatorSet::default();
        for &address in &self.addresses {
            locators.push_ip(address, 1, weight, address == own);
        }
        locators
    }

    pub(crate) fn record<'a>(&self, eid: Eid<'a>, locators: &'a LocatorSet) -> Record<'a> {
        let mut record = Record::new(eid, self.ttl_minutes, locators.as_locators());
        record.authoritative = true;
        record
    }

    /// How many of the first `prefixes` fit one Map-Register.
    pub(crate) fn fitting(&self, prefixes: &[Prefix]) -> usize {
        let locators = self.locators(self.addresses[0]).as_locators().as_bytes().len();
        let mut size = HEADER_BYTES;
        let fits = |prefix: &&Prefix| {
            let instance = if prefix.instance() == 0 { 0 } else { 12 };
            size += 12 + instance + usize::from(prefix.family().width() / 8) + locators;
            size <= REGISTER_BYTES
        };
        prefixes.iter().take_while(fits).count().max(1)
    }

    pub(crate) fn map_register(&self, own: IpAddr, nonce: u64, prefixes: &[Prefix]) -> Vec<u8> {
        let locators = self.locators(own);
        let records = prefixes.iter().map(|&prefix| self.record(prefix.into(), &locators));
        let mut register = Registration::new(RegistrationKind::Register, nonce, records.collect());
        register.proxy_reply = self.proxy_reply;
        register.want_notify = true;
        let mut bytes = Vec::with_capacity(REGISTER_BYTES);
        register.encode(&self.key, Authentication::new(self.algorithm), &mut bytes);
        bytes
    }
}
