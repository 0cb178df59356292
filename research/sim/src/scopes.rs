//! The mapped address space, cut into the prefixes that an ITR caches.

use std::ops::Range;

use lisp_wire::{Family, Prefix};

/// How many leading bits of an IPv4 address select its entry in the index.
const INDEX_BITS: u32 = 20;

/// A site's prefix, or one of the widest prefixes around its holes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Scope {
    pub(crate) prefix: Prefix,
    pub(crate) site: u32,
}

/// Disjoint scopes in ascending order.
pub(crate) struct Scopes {
    all: Vec<Scope>,
    /// For each IPv4 /20, the first scope that does not end before it. It shortens the search that
    /// every packet needs.
    index: Vec<u32>,
}

impl Scopes {
    /// The scopes of `sites`, which are sorted and distinct. `holes` belong to no site.
    pub(crate) fn new(sites: &[Prefix], holes: &[Prefix]) -> Self {
        let mut cuts = [sites, holes].concat();
        cuts.sort_unstable();
        cuts.dedup();
        let mut all = Vec::with_capacity(sites.len());
        for (site, &prefix) in (0..).zip(sites) {
            let after = &cuts[cuts.partition_point(|&cut| cut <= prefix)..];
            let inside = &after[..after.partition_point(|&cut| prefix.contains(cut))];
            split(prefix, inside, &mut |prefix| all.push(Scope { prefix, site }));
        }
        all.sort_unstable_by_key(|scope| scope.prefix);
        let index = index(&all);
        Self { all, index }
    }

    pub(crate) fn all(&self) -> &[Scope] {
        &self.all
    }

    /// The numbers of the scopes that lie within `prefix`.
    pub(crate) fn within(&self, prefix: Prefix) -> Range<usize> {
        let first = self.all.partition_point(|scope| scope.prefix < prefix);
        first
            ..first
                + self.all[first..].iter().take_while(|scope| prefix.contains(scope.prefix)).count()
    }

    /// The number of the scope that holds an address.
    pub(crate) fn find(&self, address: Prefix) -> Option<u32> {
        let (first, last) = if address.instance() == 0 && address.family() == Family::V4 {
            let block = (address.bits() >> (128 - INDEX_BITS)) as usize;
            (self.index[block] as usize, self.index[block + 1] as usize)
        } else {
            (0, self.all.len())
        };
        let candidates = &self.all[first..self.all.len().min(last + 1)];
        let at = candidates.partition_point(|scope| scope.prefix <= address).checked_sub(1)?;
        candidates[at].prefix.contains(address).then_some((first + at) as u32)
    }
}

/// Halves `prefix` until each part is a hole or has none. `holes` are sorted, and within it.
fn split(prefix: Prefix, holes: &[Prefix], found: &mut impl FnMut(Prefix)) {
    match holes.first() {
        None => found(prefix),
        Some(&hole) if hole == prefix => {}
        Some(_) => {
            let half = |end: Prefix| end.truncate(prefix.length() + 1);
            let low = half(prefix.first());
            let high = half(prefix.last());
            let (below, above) = holes.split_at(holes.partition_point(|&hole| hole < high));
            split(low, below, found);
            split(high, above, found);
        }
    }
}

fn index(scopes: &[Scope]) -> Vec<u32> {
    let space = Prefix::whole(0, Family::V4);
    let mut index = Vec::with_capacity((1 << INDEX_BITS) + 1);
    let mut number = 0;
    for scope in scopes.iter().take_while(|scope| space.contains(scope.prefix)) {
        let last_block = (scope.prefix.last().bits() >> (128 - INDEX_BITS)) as usize;
        index.resize(last_block + 1, number);
        number += 1;
    }
    index.resize((1 << INDEX_BITS) + 1, number);
    index
}

#[cfg(test)]
mod tests {
    use rand::{RngExt, SeedableRng};

    use super::*;
    use crate::random::Random;

    #[test]
    fn a_scope_is_the_widest_prefix_of_the_longest_match() {
        let mut random = Random::seed_from_u64(1);
        for space in ["10.0.0.0/14", "[7]10.0.0.0/14", "2001:db8::/32"] {
            let space: Prefix = space.parse().unwrap();
            let mut within = |longer: Range<u8>| {
                let bits = space.bits() | random.random::<u128>() >> space.length();
                space.with_bits(bits, space.length() + random.random_range(longer))
            };
            let mut sites: Vec<_> = (0..60).map(|_| within(3..14)).collect();
            sites.sort();
            sites.dedup();
            let holes: Vec<_> = (0..10).map(|_| within(5..10)).collect();
            let scopes = Scopes::new(&sites, &holes);
            let cuts = [&sites[..], &holes].concat();
            for address in (0..3000).map(|_| within(200..201)) {
                let longest = cuts.iter().filter(|cut| cut.contains(address)).max();
                let expected = longest.and_then(|&longest| {
                    let site = sites.binary_search(&longest).ok()? as u32;
                    Some(Scope { prefix: address.widen(longest, cuts.iter().copied()), site })
                });
                assert_eq!(scopes.find(address).map(|at| scopes.all[at as usize]), expected);
            }
        }
    }
}
