//! What a site says about itself.

use std::net::IpAddr;

use lisp_wire::{
    AddressBuf, Authentication, Eid, Hop, LocatorSet, Prefix, Record, Registration,
    RegistrationKind,
};
use smallvec::SmallVec;

use crate::aggregate;
use crate::config::Config;

/// Keeps a Map-Register clear of IP fragmentation on nearly any path.
const REGISTER_BYTES: usize = 1200;
/// A Map-Register's header with the longest MAC.
const HEADER_BYTES: usize = 16 + 32;

impl Config {
    /// Every ETR of the site, the backups last.
    pub(crate) fn etrs(&self) -> impl Iterator<Item = IpAddr> + Clone {
        self.addresses.iter().chain(&self.backups).copied()
    }

    pub(crate) fn prefixes(&self) -> impl Iterator<Item = Prefix> {
        self.register.iter().flat_map(|group| &group.prefixes).copied()
    }

    pub(crate) fn normalise(&mut self) {
        for list in [&mut self.addresses, &mut self.backups] {
            list.sort_unstable();
            list.dedup();
        }
        for group in self.register.iter_mut().filter(|_| self.aggregate) {
            group.prefixes = aggregate(&group.prefixes, |_, _| true);
        }
    }

    /// The site's locators as the ETR at `own` lists them: in the order of their addresses
    /// (RFC 9301 section 5.5), then the paths. Paths have the best priority, and backups the worst.
    pub(crate) fn locators(&self, own: IpAddr) -> LocatorSet {
        let share = |count: usize| (100 / count.max(1)) as u8;
        let direct = 1 + u8::from(!self.paths.is_empty());
        let mut etrs: SmallVec<[_; 4]> = self.etrs().collect();
        etrs.sort_unstable();
        let mut locators = LocatorSet::default();
        for address in etrs {
            let (priority, peers) = match self.backups.contains(&address) {
                true => (direct + 1, &self.backups),
                false => (direct, &self.addresses),
            };
            locators.push_ip(address, priority, share(peers.len()), address == own);
        }
        for hops in &self.paths {
            let path = AddressBuf::path(hops.iter().copied().map(Hop::new));
            locators.push_address(path.as_address(), 1, share(self.paths.len()), false);
        }
        locators
    }

    pub(crate) fn record<'a>(&self, eid: Eid<'a>, locators: &'a LocatorSet) -> Record<'a> {
        let mut record = Record::new(eid, self.ttl_minutes, locators.as_locators());
        (record.authoritative, record.version) = (true, self.map_version);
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
