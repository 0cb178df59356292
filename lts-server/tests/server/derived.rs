//! A zone that is derived on demand answers as its file does.

use eid_tree::{Delegation, Etrs, Holdings, Node as TreeNode, Origin, PrefixMap};
use lisp_tree_authority::Responder;
use lisp_wire::{Family, Prefix};
use lts_server::{LtsServer, Signer, Zone};
use rand::rngs::StdRng;
use rand::seq::IndexedRandom;
use rand::{RngExt, SeedableRng};

use super::*;

/// A prefix at or inside one of `around`, at most ten bits longer.
fn near(around: &[Prefix], random: &mut StdRng) -> Prefix {
    let outer = *around.choose(random).unwrap();
    let bits =
        outer.bits() | random.random::<u128>().checked_shr(outer.length().into()).unwrap_or(0);
    outer
        .with_bits(bits, (outer.length() + random.random_range(1..=10)).min(outer.family().width()))
}

fn random_server(
    random: &mut StdRng,
    child_key: &SigningKey,
) -> (Holdings, PrefixMap<Etrs>, Vec<Prefix>) {
    let whole = Prefix::whole(0, *[Family::V4, Family::V6].choose(random).unwrap());
    let mut all = vec![if random.random() { whole } else { near(&[whole], random) }];
    let mut own = all.clone();
    let mut delegations = Vec::new();
    let mut sites = Vec::new();
    for _ in 0..12 {
        let prefix = near(&all, random);
        if all.contains(&prefix) {
            continue;
        }
        all.push(prefix);
        match random.random_range(0..6) {
            0 => own.push(prefix),
            kind @ (1 | 2) => {
                let mut delegation =
                    Delegation::new(vec![ip("127.0.0.2"), ip("::1")], vec![prefix]);
                delegation.public_keys.extend((kind == 1).then(|| child_key.public().clone()));
                delegations.push(delegation);
            }
            _ => sites.push(prefix),
        }
    }
    let holdings =
        Holdings::new(Origin::default(), vec![ip("127.0.0.1")], &own, delegations).unwrap();
    let mut map = PrefixMap::default();
    for site in sites {
        if matches!(holdings.held().longest_match(site), Some((_, eid_tree::Holder::Own(_)))) {
            map.insert(
                site,
                random.random::<bool>().then(|| ip("127.0.0.3")).into_iter().collect(),
            );
        }
    }
    (holdings, map, all)
}

#[test]
fn derived_and_written_zones_give_the_same_bytes() {
    let types = [
        Rtype::TXT,
        Rtype::TXT,
        Rtype::NS,
        Rtype::DS,
        Rtype::SOA,
        Rtype::A,
        Rtype::NSEC,
        Rtype::DNSKEY,
        Rtype::ANY,
    ];
    let pem = SigningKey::generate_pem(Algorithm::Ed25519);
    let key = || SigningKey::from_pem(&pem).unwrap();
    for seed in 0..40 {
        let random = &mut StdRng::seed_from_u64(seed);
        let folder = tempfile::tempdir().unwrap();
        let (holdings, sites, prefixes) = random_server(random, &key());
        let signer = (seed % 4 != 0).then(|| Signer::new(vec![key()], 3600));
        let text = |apex| {
            let mut zone = Zone::derive(&holdings, &sites, apex, 1).unwrap();
            zone.limit_expire(signer.as_ref().map_or(u32::MAX, Signer::derived_expire));
            signer
                .as_ref()
                .map_or(zone.clone(), |signer| signer.sign(&zone, None, NOW.unix()).unwrap())
                .to_text()
        };
        let zones: Vec<_> = holdings.apexes().map(text).collect();
        let mut written =
            LtsServer::node(&config(folder.path(), "127.0.0.1", &zones), NOW).unwrap();
        let mut derived = Responder::derived(holdings, sites, signer, PORT);
        for _ in 0..500 {
            let prefix = near(&prefixes, random);
            let address = TreeNode::Prefix(prefix.first());
            let depth = if random.random() {
                40
            } else {
                random.random_range(..=usize::from(prefix.length()) / 4 + 3)
            };
            let label = ["", "", "", "", "*.", "ns1.", "ns3.", "zz.", "a.ns1.", "0.*."]
                .choose(random)
                .unwrap();
            let name = format!("{label}{}", Origin::default().name(address.ancestor(depth)));
            let asked =
                query(&name, *types.choose(random).unwrap(), Flags::default(), random.random());
            let responses =
                [ask_node(&mut written, &asked).unwrap(), ask_node(&mut derived, &asked).unwrap()];
            let question = Message::parse(&asked).unwrap().question;
            assert_eq!(outline(&responses[0]), outline(&responses[1]), "seed {seed}: {question:?}");
            assert_eq!(responses[0], responses[1], "seed {seed}: {question:?}");
        }
    }
}

#[test]
fn a_derived_zone_is_signed_again_when_the_clock_is_set_back() {
    let held = "10.0.0.0/8".parse().unwrap();
    let holdings =
        Holdings::new(Origin::default(), vec![ip("127.0.0.1")], &[held], Vec::new()).unwrap();
    let key = SigningKey::from_pem(&SigningKey::generate_pem(Algorithm::Ed25519)).unwrap();
    let signer = Signer::new(vec![key], 86_400);
    let mut server = Responder::derived(holdings, PrefixMap::default(), Some(signer), PORT);
    let route = Route::udp((ip("127.0.0.1"), PORT).into(), (ip("127.0.0.9"), 999).into());
    let asked = query("a.0.ip4.iid0.lisp.internal", Rtype::SOA, Flags::default(), true);
    for now in [NOW + Duration::from_secs(86_400), NOW] {
        let mut sent = Vec::new();
        server.receive(now, route, &asked, &mut sent);
        let response = Message::parse(&sent[0].1).unwrap();
        let [soa, rrsig] = response.section(Section::Answer) else { panic!("{response:?}") };
        assert!(dns_wire::dnssec::Rrsig::parse(&rrsig.data).unwrap().validity.contains(now.unix()));
        assert_eq!(dns_wire::Soa::parse(&soa.data).unwrap().expire, 86_400 / 4);
    }
}
