//! Trees to test on, and the slow, plain truth about them.

use std::net::IpAddr;

use dns_wire::dnssec::{Algorithm, SigningKey};
use eid_tree::{Delegation, Etrs, Holdings, Origin, PrefixMap};
use lisp_tree_authority::{FixedZones, Responder, Signer};
use lisp_wire::Prefix;
use map_resolver::Outcome;
use rand::rngs::StdRng;
use rand::seq::IndexedRandom;
use rand::{RngExt, SeedableRng};

use crate::prefix;

pub(crate) const ROOT: usize = 0;
pub(crate) const REGISTRY: usize = 1;
/// Holds 20.1.0.0/22, which is wider than each of its four zones.
pub(crate) const LEAF: usize = 2;
/// Holds 20.2.0.0/16.
pub(crate) const OTHER_LEAF: usize = 3;

#[derive(Clone, Debug)]
pub(crate) struct Server {
    pub(crate) held: Vec<Prefix>,
    /// Private keys in PEM.
    pub(crate) keys: Vec<String>,
}

/// Server `n` has two replicas, 192.0.n.1 and 192.0.n.2. Site `n` has its ETR at 198.51.100.n.
#[derive(Clone, Debug)]
pub(crate) struct Plan {
    pub(crate) servers: Vec<Server>,
    /// Each site's prefix, and whether it is registered.
    pub(crate) sites: Vec<(Prefix, bool)>,
}

pub(crate) fn replicas(server: usize) -> Vec<IpAddr> {
    [1, 2].map(|host| IpAddr::from([192, 0, server as u8, host])).into()
}

pub(crate) fn server_at(address: IpAddr) -> Option<usize> {
    let IpAddr::V4(address) = address else { return None };
    let [192, 0, server, _] = address.octets() else { return None };
    Some(server.into())
}

pub(crate) fn etr(site: usize) -> IpAddr {
    [198, 51, 100, site as u8].into()
}

pub(crate) fn new_key() -> String {
    SigningKey::generate_pem(Algorithm::Ed25519)
}

impl Server {
    pub(crate) fn new(held: &[&str], signed: bool) -> Self {
        let keys = signed.then(new_key).into_iter().collect();
        Self { held: held.iter().copied().map(prefix).collect(), keys }
    }

    pub(crate) fn signing_keys(&self) -> Vec<SigningKey> {
        self.keys.iter().map(|pem| SigningKey::from_pem(pem).unwrap()).collect()
    }
}

impl Plan {
    /// Three levels. Site 1 is a hole in site 0, and site 3 is not registered.
    pub(crate) fn example(signed: bool) -> Self {
        let held = ["0.0.0.0/0", "20.0.0.0/8", "20.1.0.0/22", "20.2.0.0/16"];
        let sites = ["20.1.0.0/23", "20.1.1.64/28", "20.2.0.0/17", "20.2.128.0/24"];
        Self {
            servers: held.map(|held| Server::new(&[held], signed)).into(),
            sites: sites.iter().enumerate().map(|(n, site)| (prefix(site), n < 3)).collect(),
        }
    }

    /// Prefixes that nest and touch, on five servers, of which some sign if `signed`.
    pub(crate) fn random(random: &mut Random, signed: bool) -> Self {
        let mut servers = vec![Server::new(&SPACES, signed)];
        servers.extend((1..5).map(|_| Server::new(&[], signed && random.rng.random_ratio(5, 6))));
        let mut sites = Vec::new();
        for _ in 0..random.rng.random_range(3..24) {
            let prefix = random.prefix();
            let kind = random.rng.random_range(0..5);
            if kind <= 2 {
                servers[random.rng.random_range(0..5)].held.push(prefix);
            }
            if kind >= 2 {
                sites.push((prefix, random.rng.random_ratio(3, 4)));
            }
        }
        servers.retain(|server| !server.held.is_empty());
        Self { servers, sites }
    }

    fn held(&self) -> impl Iterator<Item = (Prefix, usize)> {
        let servers = self.servers.iter().enumerate();
        servers.flat_map(|(index, server)| server.held.iter().map(move |&held| (held, index)))
    }

    pub(crate) fn holder(&self, prefix: Prefix) -> usize {
        let around = self.held().filter(|(held, _)| held.contains(prefix));
        around.max_by_key(|(held, _)| held.length()).map_or(ROOT, |(_, server)| server)
    }

    pub(crate) fn delegations(&self, server: usize) -> Vec<Delegation> {
        let others = self.servers.iter().enumerate().filter(|&(other, _)| other != server);
        let delegation = |(index, other): (usize, &Server)| {
            let held = other.held.iter().copied().filter(|held| held.length() > 0);
            let mut delegation = Delegation::new(replicas(index), held.collect());
            delegation.public_keys =
                other.signing_keys().iter().map(|key| key.public().clone()).collect();
            delegation
        };
        others.map(delegation).filter(|delegation| !delegation.prefixes.is_empty()).collect()
    }

    pub(crate) fn holdings(&self, server: usize) -> Holdings {
        self.holdings_at(server, replicas(server))
    }

    fn holdings_at(&self, server: usize, addresses: Vec<IpAddr>) -> Holdings {
        let held = &self.servers[server].held;
        Holdings::new(Origin::default(), addresses, held, self.delegations(server)).unwrap()
    }

    pub(crate) fn sites_of(&self, server: usize) -> PrefixMap<Etrs> {
        let own = self.sites.iter().enumerate().filter(|(_, site)| self.holder(site.0) == server);
        own.map(|(n, &(site, up))| (site, up.then(|| etr(n)).into_iter().collect())).collect()
    }

    pub(crate) fn signer(&self, server: usize) -> Option<Signer> {
        let keys = self.servers[server].signing_keys();
        (!keys.is_empty()).then(|| Signer::new(keys, Signer::LIFETIME))
    }

    pub(crate) fn responder(&self, server: usize, address: IpAddr) -> Responder<FixedZones> {
        let holdings = self.holdings_at(server, vec![address]);
        Responder::derived(holdings, self.sites_of(server), self.signer(server), 53)
    }

    /// The site that is the longest match of `address`, if one is, and the address's scope.
    pub(crate) fn truth(&self, address: Prefix) -> (Option<usize>, Prefix) {
        let sites = self.sites.iter().map(|&(site, _)| site);
        let all: Vec<_> = self.held().map(|(held, _)| held).chain(sites).collect();
        let around = all.iter().copied().filter(|other| other.contains(address));
        let longest = around.max_by_key(|other| other.length()).unwrap_or(address.truncate(0));
        let clear =
            |scope: &Prefix| all.iter().all(|&other| other == longest || !scope.contains(other));
        let scope = (longest.length()..=address.length()).map(|n| address.truncate(n)).find(clear);
        (self.sites.iter().position(|&(site, _)| site == longest), scope.unwrap())
    }

    /// The prefix of `outcome`, after checking that the rest of it is true of `address`.
    pub(crate) fn check(&self, address: Prefix, outcome: &Outcome) -> Option<Prefix> {
        let (site, scope) = self.truth(address);
        let registered = site.filter(|&site| self.sites[site].1);
        let given = match outcome {
            Outcome::Failed(_) => return None,
            Outcome::Mapping(mapping) => {
                let locators: Vec<_> = mapping.locators.as_locators().ips().collect();
                assert_eq!(locators, Vec::from_iter(registered.map(etr)), "{address}");
                mapping.prefix
            }
            Outcome::Negative(negative) => {
                assert_eq!(registered, None, "{address}");
                assert_eq!(negative.ttl_minutes, if site.is_some() { 1 } else { 15 }, "{address}");
                negative.prefix
            }
        };
        assert!(scope.contains(given) && given.contains(address), "{given} for {address}");
        Some(given)
    }
}

const SPACES: [&str; 3] = ["0.0.0.0/0", "::/0", "[7]0.0.0.0/0"];

pub(crate) struct Random {
    pub(crate) rng: StdRng,
    made: Vec<Prefix>,
}

impl Random {
    pub(crate) fn new(seed: u64) -> Self {
        Self { rng: StdRng::seed_from_u64(seed), made: SPACES.map(prefix).into() }
    }

    fn near(&mut self) -> (Prefix, u8) {
        let near = *self.made.choose(&mut self.rng).unwrap();
        let kept = near.length().saturating_sub(self.rng.random_range(0..2));
        let noise = self.rng.random::<u128>().checked_shr(kept.into()).unwrap_or(0);
        (near.with_bits(near.bits() ^ noise, near.family().width()), kept)
    }

    /// An address in or beside a prefix of the plan, or now and then in an unknown instance.
    pub(crate) fn address(&mut self) -> Prefix {
        let (address, _) = self.near();
        if self.rng.random_ratio(1, 20) { address.in_instance(9) } else { address }
    }

    fn prefix(&mut self) -> Prefix {
        loop {
            let (address, kept) = self.near();
            let longer = *[1, 1, 2, 2, 3, 4, 5, 9, 29, 128].choose(&mut self.rng).unwrap();
            let prefix = address.truncate(kept.saturating_add(longer));
            if !self.made.contains(&prefix) {
                self.made.push(prefix);
                return prefix;
            }
        }
    }
}
