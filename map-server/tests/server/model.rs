//! Random registrations, withdrawals and expiries, against a brute-force longest match.

use std::collections::BTreeMap;

use rand::rngs::StdRng;
use rand::seq::IndexedRandom;
use rand::{RngExt, SeedableRng};

use super::*;

fn inside(around: &[Prefix], most_bits: u8, random: &mut StdRng) -> Prefix {
    let outer = *around.choose(random).unwrap();
    let bits =
        outer.bits() | random.random::<u128>().checked_shr(outer.length().into()).unwrap_or(0);
    outer.with_bits(
        bits,
        outer
            .length()
            .saturating_add(random.random_range(0..=most_bits))
            .min(outer.family().width()),
    )
}

fn longest(prefixes: impl Iterator<Item = Prefix>, inner: Prefix) -> Option<Prefix> {
    prefixes.filter(|prefix| prefix.contains(inner)).max_by_key(|prefix| prefix.length())
}

/// One router's registration. `arrived` and `heard` count the model's steps.
struct Registered {
    router: IpAddr,
    at: u64,
    arrived: usize,
    heard: usize,
}

/// The routers to ask for `eid`: all of a site's own prefix, the last of a host, and of any other
/// more-specific those that were heard since the last one arrived.
fn expected_etrs(eid: Prefix, is_configured: bool, routers: &[Registered]) -> Vec<IpAddr> {
    let since = match (eid.is_host(), is_configured) {
        (true, _) => routers.iter().map(|registered| registered.heard).max(),
        (false, true) => Some(0),
        (false, false) => routers.iter().map(|registered| registered.arrived).max(),
    };
    let heard = routers.iter().filter(|registered| Some(registered.heard) >= since);
    let mut etrs: Vec<_> = heard.map(|registered| registered.router).collect();
    etrs.sort();
    etrs
}

#[test]
fn every_answer_is_the_longest_match() {
    for seed in 0..60 {
        let random = &mut StdRng::seed_from_u64(seed);
        let held = prefix(
            ["10.0.0.0/7", "10.1.2.0/23", "2001:db8::/31", "[3]0.0.0.0/0"][seed as usize % 4],
        );
        let mut known = vec![held];
        let mut sites = BTreeMap::new();
        for index in 0..8 {
            known.push(inside(&known, 7, random));
            sites.insert(
                known[index + 1],
                site(&index.to_string(), &[&known[index + 1].to_string()], random.random()),
            );
        }
        let mut config = config(SERVER, sites.values().cloned().collect());
        config.prefixes = vec![held];
        let mut lab = Lab::new(&config);
        let mut live = BTreeMap::<Prefix, Vec<Registered>>::new();
        for step in 0..60 {
            // No sum of these is close to a lifetime, so the model need not know how the server rounds.
            lab.wait(*[0, 0, 0, 50].choose(random).unwrap());
            let now = lab.0.now().steady.as_secs();
            for routers in live.values_mut() {
                routers.retain(|registered| now < registered.at + 180);
            }
            live.retain(|_, routers| !routers.is_empty());

            let eid = inside(&known, *[0, 0, 9].choose(random).unwrap(), random);
            let etr = format!("127.0.6.{}", random.random_range(1..3));
            let router = ip(&etr);
            let owner = longest(sites.keys().copied(), eid).map(|owner| &sites[&owner]);
            let sender = owner.filter(|_| random.random_bool(0.8)).unwrap_or(&config.sites[0]);
            let withdraws = random.random_bool(0.2);
            let acknowledged = lab.register(
                &sender.name,
                &[&eid.to_string()],
                &etr,
                if withdraws { withdrawn } else { plain },
            );
            let allowed =
                owner == Some(sender) && (sender.more_specifics || sites.contains_key(&eid));
            assert_eq!(!acknowledged.is_empty(), allowed, "seed {seed}: {eid}");
            if allowed {
                let mut routers = live.remove(&eid).unwrap_or_default();
                let own = routers.iter().position(|registered| registered.router == router);
                let arrived = own.map_or(step, |own| routers.remove(own).arrived);
                if !withdraws {
                    routers.push(Registered { router, at: now, arrived, heard: step });
                    known.push(eid);
                }
                if !routers.is_empty() {
                    live.insert(eid, routers);
                }
            }

            for _ in 0..6 {
                let address = inside(&known, 128, random).last();
                let all = || sites.keys().chain(live.keys()).copied();
                let site = longest(all(), address);
                let mut widths =
                    (site.unwrap_or(held).length()..=128).map(|length| address.truncate(length));
                let scope = widths
                    .find(|scope| all().all(|other| !scope.contains(other) || Some(other) == site));
                let etrs = site
                    .and_then(|site| live.get_key_value(&site))
                    .map(|(&site, routers)| expected_etrs(site, sites.contains_key(&site), routers))
                    .unwrap_or_default();
                let answer = lab.answer(address);
                assert_eq!(
                    (answer.eid, Some(answer.scope), answer.etrs.to_vec()),
                    (site, scope, etrs),
                    "seed {seed}: {address}"
                );
            }
        }
    }
}

#[test]
fn no_datagram_panics_or_registers() {
    let mut lab = Lab::new(&config(SERVER, vec![site("a", &["10.1.0.0/16"], true)]));
    let mut random = StdRng::seed_from_u64(1);
    let samples = [
        register("b", &["10.1.0.0/16", "10.1.0.1"], "127.0.6.1", plain),
        request(prefix("10.1.0.1"), control(ITR)),
    ];
    for _ in 0..10_000 {
        let mut bytes = samples.choose(&mut random).unwrap().clone();
        for _ in 0..random.random_range(1..5) {
            let at = random.random_range(..bytes.len());
            bytes[at] = random.random();
        }
        bytes.truncate(random.random_range(..4 * bytes.len()));
        lab.exchange(control(ITR), CONTROL_PORT, bytes);
    }
    assert_eq!(lab.ask("10.1.0.1"), "10.1.0.0/16 1 natively-forward");
}
