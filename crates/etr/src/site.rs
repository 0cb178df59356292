//! What a site says about itself: its locators, and its Map-Registers.

use std::net::IpAddr;

use lisp_wire::{
    AddressBuf, Authentication, Hop, LocatorSet, Prefix, Record, Registration, RegistrationKind,
};
use smallvec::SmallVec;

use crate::aggregate::aggregate;
use crate::config::{Config, ConfigError};

/// Keeps a Map-Register clear of IP fragmentation on nearly any path.
const REGISTER_BYTES: usize = 1200;
/// A Map-Register's header with the longest MAC.
const HEADER_BYTES: usize = 16 + 32;

/// A config that has been checked, with its addresses sorted and its prefixes aggregated.
pub(crate) struct Site(Config);

impl Site {
    pub(crate) fn new(mut config: Config) -> Result<Self, ConfigError> {
        config.check()?;
        for list in [&mut config.addresses, &mut config.backups] {
            list.sort_unstable();
            list.dedup();
        }
        if config.aggregate {
            for register in &mut config.register {
                register.prefixes = aggregate(&register.prefixes, |_, _| true);
            }
        }
        Ok(Self(config))
    }

    pub(crate) fn config(&self) -> &Config {
        &self.0
    }

    pub(crate) fn prefixes(&self) -> impl Iterator<Item = Prefix> {
        self.0.register.iter().flat_map(|register| &register.prefixes).copied()
    }

    /// The site's locators as the ETR at `own` lists them: in the order of their addresses
    /// (RFC 9301 section 5.5), then the paths. Paths have the best priority, and backups the worst.
    pub(crate) fn locators(&self, own: IpAddr) -> LocatorSet {
        let Config { addresses, backups, paths, .. } = &self.0;
        let share = |count: usize| (100 / count.max(1)) as u8;
        let priority = 1 + u8::from(!paths.is_empty());
        let mut etrs: SmallVec<[_; 4]> = self.0.etrs().collect();
        etrs.sort_unstable();
        let mut locators = LocatorSet::default();
        for address in etrs {
            if backups.contains(&address) {
                locators.push_ip(address, priority + 1, share(backups.len()), address == own);
            } else {
                locators.push_ip(address, priority, share(addresses.len()), address == own);
            }
        }
        for hops in paths {
            let path = AddressBuf::path(hops.iter().copied().map(Hop::new));
            locators.push_address(path.as_address(), 1, share(paths.len()), false);
        }
        locators
    }

    /// How many of the first `prefixes` fit one Map-Register. It is at least one.
    pub(crate) fn fitting(&self, prefixes: &[Prefix]) -> usize {
        let locators = self.locators(self.0.addresses[0]);
        let mut records = Vec::new();
        for (index, &prefix) in prefixes.iter().enumerate() {
            self.record(prefix, &locators).encode(&mut records);
            if HEADER_BYTES + records.len() > REGISTER_BYTES {
                return index.max(1);
            }
        }
        prefixes.len()
    }

    /// The Map-Register for `prefixes` from the ETR at `own`.
    pub(crate) fn map_register(&self, own: IpAddr, nonce: u64, prefixes: &[Prefix]) -> Vec<u8> {
        let locators = self.locators(own);
        let records = prefixes.iter().map(|&prefix| self.record(prefix, &locators));
        let mut register = Registration::new(RegistrationKind::Register, nonce, records.collect());
        register.proxy_reply = self.0.proxy_reply;
        register.lisp_sec = self.0.lisp_sec;
        register.want_notify = true;
        let mut bytes = Vec::with_capacity(REGISTER_BYTES);
        register.encode(&self.0.key, Authentication::new(self.0.algorithm), &mut bytes);
        bytes
    }

    fn record<'a>(&self, prefix: Prefix, locators: &'a LocatorSet) -> Record<'a> {
        let mut record = Record::new(prefix, self.0.ttl_minutes, locators.as_locators());
        record.authoritative = true;
        record.version = self.0.map_version;
        record
    }
}
