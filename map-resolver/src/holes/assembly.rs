//! The records of one reply, as they are gathered.

use std::collections::{BTreeMap, BTreeSet};

use eid_tree::max_holes;
use lisp_wire::Prefix;

use crate::lisp::reply::SiteRecords;
use crate::report::outcome::{Authentication, Exception, Mapping, Narrowing};

/// How many look-ups one reply may need. A hole that another server holds can take several.
const MAX_LOOKUPS: usize = 128;

/// A part of the covering prefix whose mapping is not known yet, and the address to ask about.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Region {
    pub(crate) prefix: Prefix,
    pub(crate) address: Prefix,
}

/// A covering record, and what is known so far about the prefixes inside it.
pub(super) struct Assembly {
    cover: Exception,
    more_specifics: BTreeMap<Prefix, Exception>,
    /// Every prefix that has been named as needing a record of its own.
    holes: BTreeSet<Prefix>,
    started: usize,
    outstanding: usize,
    /// That of the least authenticated record.
    authentication: Authentication,
}

impl Assembly {
    /// Starts with the covering site's own records. Gives the regions to look up.
    pub(super) fn new(
        site: SiteRecords,
        authentication: Authentication,
    ) -> Result<(Self, Vec<Region>), Narrowing> {
        let mut assembly = Self {
            cover: site.cover,
            more_specifics: BTreeMap::new(),
            holes: BTreeSet::new(),
            started: 0,
            outstanding: 0,
            authentication,
        };
        let regions = assembly.add(site.more_specifics, site.holes)?;
        Ok((assembly, regions))
    }

    /// Takes what the look-up for `region` has found. Gives the further regions to look up.
    pub(super) fn on_found(
        &mut self,
        region: Region,
        found: SiteRecords,
        authentication: Authentication,
    ) -> Result<Vec<Region>, Narrowing> {
        self.outstanding -= 1;
        self.authentication = self.authentication.min(authentication);
        let SiteRecords { mut cover, mut more_specifics, mut holes } = found;
        // Under one TTL, a record that may not be cached would keep the cover from being cached.
        if cover.ttl_minutes == 0 {
            return Err(Narrowing::HoleUnresolved);
        }
        // The hole may have gone since the tree listed it. Its record must not replace the cover's.
        if cover.prefix.contains(self.cover.prefix) {
            cover.prefix = region.prefix;
            more_specifics.retain(|record| region.prefix.contains(record.prefix));
            holes.retain(|&hole| region.prefix.contains(hole));
        }
        // What the record leaves of the region is the other half of each prefix on the way to it.
        for length in region.prefix.length()..cover.prefix.length() {
            let [low, high] = halves(region.address.truncate(length));
            holes.push(if low.contains(region.address) { high } else { low });
        }
        more_specifics.push(cover);
        self.add(more_specifics, holes)
    }

    pub(super) fn is_complete(&self) -> bool {
        self.outstanding == 0
    }

    /// `narrowed` widened to the whole reply: the best match first, and one TTL for all records.
    pub(super) fn into_mapping(self, narrowed: &Mapping) -> Mapping {
        let mut exceptions: Vec<_> = self.more_specifics.into_values().collect();
        let ttls = exceptions.iter().map(|record| record.ttl_minutes);
        let ttl_minutes = ttls.fold(self.cover.ttl_minutes, u32::min);
        for record in &mut exceptions {
            record.ttl_minutes = ttl_minutes;
        }
        let cover =
            Mapping::new(Exception { ttl_minutes, ..self.cover }, narrowed.site, narrowed.etr);
        Mapping {
            secure: narrowed.secure,
            authentication: self.authentication,
            exceptions,
            ..cover
        }
    }

    fn add(
        &mut self,
        records: Vec<Exception>,
        mut holes: Vec<Prefix>,
    ) -> Result<Vec<Region>, Narrowing> {
        self.more_specifics.extend(records.into_iter().map(|record| (record.prefix, record)));
        holes.retain(|&hole| self.holes.insert(hole) && !self.more_specifics.contains_key(&hole));
        let regions = holes
            .into_iter()
            .filter_map(|prefix| Some(Region { prefix, address: self.own_address(prefix)? }));
        let regions: Vec<_> = regions.collect();
        self.started += regions.len();
        self.outstanding += regions.len();
        if self.more_specifics.len() > max_holes(self.cover.prefix) || self.started > MAX_LOOKUPS {
            return Err(Narrowing::TooManyHoles);
        }
        Ok(regions)
    }

    /// An address of `prefix` that lies in no other hole, unless those fill it. The last one is
    /// preferred, as hosts and subnets are numbered from the first.
    fn own_address(&self, prefix: Prefix) -> Option<Prefix> {
        if !self.holes.iter().any(|&hole| hole != prefix && prefix.contains(hole)) {
            return Some(prefix.last());
        }
        let free = halves(prefix).into_iter().rev().filter(|half| !self.holes.contains(half));
        free.into_iter().find_map(|half| self.own_address(half))
    }
}

fn halves(prefix: Prefix) -> [Prefix; 2] {
    [prefix.first(), prefix.last()].map(|end| end.truncate(prefix.length() + 1))
}

#[cfg(test)]
mod tests {
    use lisp_wire::Record;

    use super::*;
    use crate::context::testing::prefix;
    use crate::lisp::records::relayed_ip;

    fn site(cover: &str, holes: &[&str]) -> SiteRecords {
        let cover = relayed_ip(&Record::negative(prefix(cover), 5)).unwrap();
        SiteRecords {
            cover,
            more_specifics: Vec::new(),
            holes: holes.iter().copied().map(prefix).collect(),
        }
    }

    #[test]
    fn a_hole_is_asked_about_outside_its_own_holes_and_explored_until_it_is_covered() {
        let cover = site("10.0.0.0/8", &["10.1.0.0/16", "10.1.255.0/24"]);
        let (mut assembly, regions) = Assembly::new(cover, Authentication::None).unwrap();
        let addresses: Vec<_> = regions.iter().map(|region| region.address).collect();
        assert_eq!(addresses, ["10.1.254.255", "10.1.255.255"].map(prefix));

        let found = site("10.1.192.0/18", &["10.1.255.0/24"]);
        let more = assembly.on_found(regions[0], found, Authentication::None).unwrap();
        let left: Vec<_> = more.iter().map(|region| region.prefix).collect();
        assert_eq!(left, ["10.1.0.0/17", "10.1.128.0/18"].map(prefix));
        assert!(!assembly.is_complete());
    }
}
