//! Site prefixes with more holes than one Map-Reply can list.
//!
//! A reply lists every more-specific prefix inside the site's (RFC 9301 section 5.5). If they do
//! not fit one datagram it is narrowed instead, and a router that probes the narrowed prefix may
//! take the site's locators for dead.

use std::fmt;

use eid_tree::max_holes;
use lisp_wire::Prefix;

/// A site prefix whose replies are narrowed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Crowded {
    /// The prefix.
    pub prefix: Prefix,
    /// How many prefixes lie inside it.
    pub holes: usize,
}

/// Those of `sites` that have too many other site prefixes, or prefixes `held` by servers, inside.
pub fn crowded_prefixes(sites: &[Prefix], held: impl Iterator<Item = Prefix>) -> Vec<Crowded> {
    let mut all: Vec<_> = held.chain(sites.iter().copied()).collect();
    // In this order each prefix is followed by those inside it.
    all.sort_unstable();
    all.dedup();
    let crowded = |&prefix: &Prefix| {
        let after = &all[all.partition_point(|&other| other <= prefix)..];
        let holes = after.partition_point(|&other| prefix.contains(other));
        (holes > max_holes(prefix)).then_some(Crowded { prefix, holes })
    };
    sites.iter().filter_map(crowded).collect()
}

impl fmt::Display for Crowded {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(
            f,
            "{} has {} holes, and a Map-Reply holds at most {}, so its replies are narrowed; split \
             the prefix, or turn RLOC probing off on the routers that send to it",
            self.prefix,
            self.holes,
            max_holes(self.prefix)
        )
    }
}
