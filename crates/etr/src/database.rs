//! The EID-to-RLOC database: which site has which prefix, at each local ETR.

use std::net::IpAddr;

use eid_tree::{PrefixMap, max_holes};
use foldhash::HashMap;
use lisp_wire::{LocatorSet, Prefix};

use crate::config::{Config, ConfigError};
use crate::site::Site;

/// The sites, and their prefixes at each local address.
pub(crate) struct Database {
    sites: Vec<Site>,
    /// The values are indexes into `sites`.
    by_etr: HashMap<IpAddr, PrefixMap<u32>>,
}

/// What an ETR says about one prefix.
#[derive(PartialEq)]
pub(crate) struct Mapping {
    pub(crate) prefix: Prefix,
    pub(crate) locators: LocatorSet,
    pub(crate) version: u16,
    pub(crate) ttl_minutes: u32,
}

impl Mapping {
    /// `site`'s mapping for `prefix`, as its ETR at `etr` gives it.
    pub(crate) fn new(site: &Site, etr: IpAddr, prefix: Prefix) -> Self {
        let Config { map_version, ttl_minutes, .. } = *site.config();
        Self { prefix, locators: site.locators(etr), version: map_version, ttl_minutes }
    }
}

impl Database {
    /// The database of those ETRs of `configs` whose addresses are among `local`.
    pub(crate) fn new(configs: Vec<Config>, local: &[IpAddr]) -> Result<Self, ConfigError> {
        let sites = configs.into_iter().map(Site::new).collect::<Result<Vec<_>, _>>()?;
        let mut by_etr: HashMap<_, _> =
            local.iter().map(|&etr| (etr, PrefixMap::default())).collect();
        for (index, site) in (0..).zip(&sites) {
            for etr in site.config().etrs() {
                let Some(prefixes) = by_etr.get_mut(&etr) else { continue };
                for prefix in site.prefixes() {
                    if prefixes.insert(prefix, index).is_some_and(|other| other != index) {
                        let reason = format!("another site at {etr} also has {prefix}");
                        return Err(site.config().error(reason));
                    }
                }
            }
        }
        Ok(Self { sites, by_etr })
    }

    pub(crate) fn sites(&self) -> &[Site] {
        &self.sites
    }

    pub(crate) fn is_local(&self, etr: IpAddr) -> bool {
        self.by_etr.contains_key(&etr)
    }

    /// The longest prefix of the ETR at `etr` that is at or around `prefix`, and its site.
    pub(crate) fn longest_match(&self, etr: IpAddr, prefix: Prefix) -> Option<(Prefix, &Site)> {
        let (longest, &index) = self.by_etr.get(&etr)?.longest_match(prefix)?;
        Some((longest, &self.sites[index as usize]))
    }

    /// The same for an address, with the widest prefix around it that holds no more-specific.
    pub(crate) fn scoped_match(
        &self,
        etr: IpAddr,
        address: Prefix,
    ) -> Option<(Prefix, &Site, Prefix)> {
        let (longest, &index, scope) = self.by_etr.get(&etr)?.scoped_match(address)?;
        Some((longest, &self.sites[index as usize], scope))
    }

    /// The mappings strictly inside `outer`, up to one more than a Map-Reply can hold.
    pub(crate) fn more_specifics(
        &self,
        etr: IpAddr,
        outer: Prefix,
    ) -> impl Iterator<Item = Mapping> {
        let within =
            self.by_etr.get(&etr).into_iter().flat_map(move |map| map.within(outer, u8::MAX));
        let inside = within.filter(move |&(prefix, _)| prefix != outer).take(max_holes(outer) + 1);
        inside.map(move |(prefix, &index)| Mapping::new(&self.sites[index as usize], etr, prefix))
    }

    /// Whether `other` maps the addresses of `prefix` differently, at the ETR `etr`.
    pub(crate) fn differs(&self, other: &Self, etr: IpAddr, prefix: Prefix) -> bool {
        let around = |database: &Self| {
            let (longest, site) = database.longest_match(etr, prefix)?;
            Some(Mapping::new(site, etr, longest))
        };
        around(self) != around(other)
            || self.more_specifics(etr, prefix).ne(other.more_specifics(etr, prefix))
    }
}
