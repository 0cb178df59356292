//! Prefixes that nest and touch, and the slow, plain answers about them.

use std::net::IpAddr;

use eid_tree::Etrs;
use lisp_wire::Prefix;
use rand::rngs::StdRng;
use rand::seq::IndexedRandom;
use rand::{RngExt, SeedableRng};

use crate::{Plan, prefix};

pub(crate) struct Random {
    pub(crate) rng: StdRng,
    made: Vec<Prefix>,
}

impl Random {
    pub(crate) fn new(seed: u64) -> Self {
        let made = ["0.0.0.0/0", "::/0", "[7]0.0.0.0/0", "[10]0.0.0.0/0"].map(prefix).into();
        Self { rng: StdRng::seed_from_u64(seed), made }
    }

    /// An address in or beside an earlier prefix.
    pub(crate) fn address(&mut self) -> (Prefix, u8) {
        let near = *self.made.choose(&mut self.rng).unwrap();
        let kept = near.length().saturating_sub(self.rng.random_range(0..3));
        let noise = self.rng.random::<u128>().checked_shr(kept.into()).unwrap_or(0);
        (near.with_bits(near.bits() ^ noise, near.family().width()), kept)
    }

    /// A prefix, not a /0, that has not been made before.
    pub(crate) fn prefix(&mut self) -> Prefix {
        loop {
            let (address, kept) = self.address();
            let longer = *[1, 1, 2, 2, 3, 4, 5, 9, 29, 128].choose(&mut self.rng).unwrap();
            let prefix = address.truncate(kept.saturating_add(longer).min(address.length()));
            if !self.made.contains(&prefix) {
                self.made.push(prefix);
                return prefix;
            }
        }
    }

    pub(crate) fn plan(&mut self) -> Plan {
        let replicas = |server, count| (1..=count).map(move |n| IpAddr::from([127, 0, server, n]));
        let mut servers = vec![(replicas(0, 11).collect(), self.made.clone())];
        servers.extend((1..4).map(|server| (replicas(server, server).collect(), Vec::new())));
        let mut sites = Vec::new();
        for number in 0..self.rng.random_range(1..24) {
            let prefix = self.prefix();
            let kind = self.rng.random_range(0..5);
            if kind <= 2 {
                servers[self.rng.random_range(0..4)].1.push(prefix);
            }
            if kind >= 2 {
                sites.push((prefix, Etrs::from_iter(replicas(100 + number, number % 3))));
            }
        }
        Plan { servers, sites }
    }
}

/// The longest of `prefixes` around `address`, and the address's scope.
pub(crate) fn scoped(prefixes: &[Prefix], address: Prefix) -> Option<(Prefix, Prefix)> {
    let longest = *prefixes.iter().filter(|p| p.contains(address)).max_by_key(|p| p.length())?;
    let clear = |scope: &Prefix| prefixes.iter().all(|&p| p == longest || !scope.contains(p));
    let mut wider_first = (longest.length()..=address.length()).map(|n| address.truncate(n));
    Some((longest, wider_first.find(clear)?))
}
