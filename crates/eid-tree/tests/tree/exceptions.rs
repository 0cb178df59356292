//! Replies with exception records, as a router that caches by longest match meets them.

use std::net::IpAddr;

use eid_tree::{Case, Etrs, Exceptions, Holes, PrefixMap};
use lisp_wire::{Action, LocatorSet, Locators, Prefix, Record};
use rand::RngExt;

use crate::random::{Random, scoped};
use crate::{Plan, prefix, resolve};

/// Each record as text: its prefix, and a `?` for Send-Map-Request.
fn reply(exceptions: &Exceptions, address: &str, site: &str, holes: &[&str]) -> (String, Case) {
    let holes: Vec<_> = holes.iter().copied().map(prefix).collect();
    let set = LocatorSet::of_ips(&[[192, 0, 2, 1].into()]);
    let mapping = |prefix| Record::new(prefix, 60, set.as_locators());
    let known = |hole: Prefix| (hole.length() == 24).then(|| mapping(hole));
    let (records, case) =
        exceptions.reply(prefix(address), mapping(prefix(site)), &holes[..], known);
    let text = |record: &Record<'_>| {
        format!("{}{}", record.eid, if record.locators.is_empty() { "?" } else { "" })
    };
    (Vec::from_iter(records.iter().map(text)).join(" "), case)
}

#[test]
fn the_four_cases() {
    let ask =
        |threshold, holes| reply(&Exceptions::new(threshold), "129.6.0.1", "129.6.0.0/17", holes);
    assert_eq!(ask(1, &[]), ("129.6.0.0/17".into(), Case::NoHoles));
    assert_eq!(ask(0, &["129.6.112.0/24"]), ("129.6.0.0/18".into(), Case::Partial));
    assert_eq!(
        ask(1, &["129.6.112.0/24"]),
        ("129.6.0.0/17 129.6.112.0/24".into(), Case::AllMapped)
    );
    let split = ["129.6.112.0/24", "129.6.112.7", "129.6.112.9"];
    assert_eq!(ask(1, &split), ("129.6.0.0/17 129.6.112.0/24?".into(), Case::ReRequest));
    let hosts = ["129.6.112.1", "129.6.112.7", "129.6.112.200"];
    assert_eq!(ask(1, &hosts), ("129.6.0.0/17 129.6.112.0/24?".into(), Case::Partial));
    let far = ["129.6.1.0/24", "129.6.8.0/24", "129.6.112.0/24"];
    assert_eq!(ask(2, &far), ("129.6.0.0/20 129.6.1.0/24 129.6.8.0/24".into(), Case::Partial));
}

#[test]
fn spare_records_go_to_the_most_requested_holes() {
    let holes = ["10.0.128.0/24", "10.0.130.0/24", "10.0.192.0/24", "10.0.194.0/24"];
    for (wanted, expected) in [
        ("10.0.130.1", "10.0.0.0/16 10.0.128.0/24 10.0.130.0/24 10.0.192.0/22?"),
        ("10.0.192.1", "10.0.0.0/16 10.0.128.0/22? 10.0.192.0/24 10.0.194.0/24"),
    ] {
        let mut exceptions = Exceptions::new(3);
        exceptions.requested(prefix(wanted));
        assert_eq!(reply(&exceptions, "10.0.0.1", "10.0.0.0/16", &holes).0, expected);
    }
}

/// A map-cache. A prefix's locator is a number; `None` is Send-Map-Request.
#[derive(Default)]
struct Router(PrefixMap<Option<u16>>);

impl Router {
    fn route(&self, address: Prefix) -> Option<u16> {
        *self.0.longest_match(address)?.1
    }

    fn cache(&mut self, records: &[Record<'_>]) {
        for record in records {
            let locator = (record.action != Action::SEND_MAP_REQUEST).then_some(record.version);
            self.0.insert(record.eid.ip().unwrap().prefix().unwrap(), locator);
        }
    }
}

#[test]
fn a_router_never_uses_a_wrong_locator_and_never_asks_twice() {
    let mut cases = [0; 5];
    for seed in 0..300 {
        let mut random = Random::new(seed);
        let threshold = random.rng.random_range(0..6);
        let spaces = ["0.0.0.0/0", "::/0", "[7]0.0.0.0/0", "[10]0.0.0.0/0"].map(prefix);
        let all: Vec<_> =
            (0..random.rng.random_range(1..40)).map(|_| random.prefix()).chain(spaces).collect();
        let number = |site| all.iter().position(|&other| other == site).unwrap() as u16;
        let mapping = |site, claim: Prefix| {
            let mut record = Record::new(claim, 60 + u32::from(number(site)), Locators::default());
            record.version = number(site);
            record
        };
        let etrs = Etrs::from_iter([IpAddr::from([192, 0, 2, 1])]);
        let sites = all.iter().map(|&site| (site, etrs.clone())).collect();
        let servers = vec![(vec![[127, 0, 0, 1].into()], spaces.into())];
        let mut servers = Plan { servers, sites }.build();
        servers[0].holdings = servers[0].holdings.clone().listing_holes(threshold);

        let addresses: Vec<_> = (0..60).map(|_| random.address().0).collect();
        let truth: Vec<_> =
            addresses.iter().map(|&address| scoped(&all, address).unwrap()).collect();
        let mut exceptions = Exceptions::new(threshold);
        let mut router = Router::default();
        for (&address, &(site, scope)) in addresses.iter().zip(&truth) {
            exceptions.requested(address);
            // A Map-Server knows every hole; a resolver only what the answer lists.
            let (records, case) = if seed % 2 == 0 {
                let known = |hole| (number(hole) % 3 > 0).then(|| mapping(hole, hole));
                exceptions.reply(address, mapping(site, site), &servers[0].sites, known)
            } else if let Some(summary) = resolve(&servers, address).summary {
                exceptions.reply(address, mapping(site, summary.cover), &*summary, |_| None)
            } else {
                assert!(threshold == 0 || scope == site, "seed {seed}: no holes= for {address}");
                exceptions.reply(address, mapping(site, scope), &[][..], |_| None)
            };
            cases[case as usize] += 1;
            let inside = || all.iter().filter(|&&other| other != site && site.contains(other));
            let holes = inside()
                .filter(|&hole| !inside().any(|outer| outer != hole && outer.contains(*hole)))
                .count();
            if holes <= threshold.into() {
                assert_eq!(
                    (records[0].eid, records.len()),
                    (site.into(), holes + 1),
                    "seed {seed}"
                );
            } else if threshold > 0 {
                assert_eq!(case, Case::Partial, "seed {seed}");
                assert!(records.len() > 1, "seed {seed}: one record always widens {scope}");
            }
            assert!(records.len() <= usize::from(threshold) + 1);
            assert!(records.iter().all(|record| record.ttl_minutes == records[0].ttl_minutes));

            router.cache(&records);
            assert_eq!(router.route(address), Some(number(site)), "seed {seed}: {address}");
            for (&other, &(site, _)) in addresses.iter().zip(&truth) {
                assert!(
                    router.route(other).is_none_or(|locator| locator == number(site)),
                    "seed {seed}"
                );
            }
        }
    }
    assert!(cases[1..].iter().all(|&count| count > 100), "{cases:?}");
}

#[test]
fn a_reply_looks_at_few_of_many_mobile_hosts() {
    struct Counted(PrefixMap<()>, std::cell::Cell<u32>);
    impl Holes for Counted {
        fn around(&self, within: Prefix) -> Option<Prefix> {
            self.1.set(self.1.get() + 1);
            self.0.around(within)
        }

        fn is_hole(&self, prefix: Prefix) -> bool {
            self.0.is_hole(prefix)
        }
    }
    let host = |n: u32| (Prefix::host(0, (0x0a80_0000 + 3 * n).to_be_bytes().into()), ());
    let holes = Counted((0..50_000).map(host).collect(), 0.into());
    let site = Record::new(prefix("10.0.0.0/8"), 60, Locators::default());
    let (records, _) = Exceptions::new(8).reply(prefix("10.0.0.1"), site, &holes, |_| None);
    assert_eq!((records[0].eid, records.len()), (site.eid, 9));
    assert!(holes.1.get() < 100, "{}", holes.1.get());
}
