use std::collections::BTreeSet;

use dns_wire::{Name, Rtype};
use eid_tree::{Found, Node, Origin, Owner};

use crate::random::{Random, scoped};
use crate::{Server, resolve};

#[test]
fn every_answer_equals_a_brute_force_longest_match() {
    for seed in 0..300 {
        let mut random = Random::new(seed);
        let plan = random.plan();
        let servers = plan.build();
        let all = plan.held().map(|(held, _)| held).chain(plan.sites.iter().map(|site| site.0));
        let all: Vec<_> = all.collect();
        let edges = all.iter().flat_map(|prefix| [prefix.first(), prefix.last()]);
        for address in edges.chain((0..40).map(|_| random.address().0)) {
            let (longest, scope) = scoped(&all, address).unwrap();
            let site = plan.sites.iter().find(|site| site.0 == longest).cloned();
            let answer = resolve(&servers, address);
            let found = answer.eid.map(|eid| (eid, answer.etrs));
            assert_eq!((found, answer.scope), (site, scope), "seed {seed}, {address}");
        }
    }
}

#[test]
fn derived_zones_behave_as_their_written_records() {
    for seed in 0..20 {
        for server in Random::new(seed).plan().build() {
            for apex in server.holdings.apexes() {
                check_zone(&server, apex, seed);
            }
        }
    }
}

fn check_zone(server: &Server, apex: Node, seed: u64) {
    let origin = Origin::default();
    let records = server.records(apex);
    let top = origin.name(apex);
    let zone = server.holdings.zone(&server.sites, apex);
    let cuts = records.iter().filter(|record| record.rtype == Rtype::NS && record.owner != top);
    let cuts: BTreeSet<_> = cuts.map(|record| &record.owner).collect();
    let is_glue = |name: &Name| cuts.iter().any(|cut| name.is_below(cut));
    let mut chain: Vec<_> = records.iter().map(|r| &r.owner).filter(|n| !is_glue(n)).collect();
    chain.dedup();
    assert!(chain.is_sorted_by(|a, b| a < b) && *chain[0] == top, "seed {seed}");
    let exists = |name: &Name| {
        chain.get(chain.partition_point(|own| *own < name)).is_some_and(|own| own.is_within(name))
    };

    let mut owner = Owner::from(apex);
    for &expected in chain.iter().skip(1).chain([&&top]) {
        owner = zone.next(owner);
        assert_eq!(origin.name(owner), *expected, "seed {seed}");
    }

    let mut names = Vec::new();
    zone.walk(&mut |owner| names.push(origin.name(owner)));
    names.retain(|name| !is_glue(name) && !cuts.contains(name));
    let labels =
        ["*", "-", "0", "7", "f", "00", "ip4", "ip6", "iid1", "iid7", "ns1", "ns10", "ns12"];
    for (index, base) in names.iter().enumerate() {
        assert!(exists(base), "seed {seed}: {base}");
        for label in labels.iter().skip(index % 3).step_by(3) {
            let child = base.child(label.as_bytes()).unwrap();
            for name in [child.child(b"0").unwrap(), child].into_iter().filter(|n| !is_glue(n)) {
                let mut ancestors = std::iter::successors(Some(name.clone()), Name::parent);
                let encloser = ancestors.find(exists).unwrap();
                match zone.find(&name, origin.enclosing(&name).unwrap()) {
                    Found::Exists(owner) => {
                        assert_eq!((&origin.name(owner), &encloser), (&name, &name), "seed {seed}");
                        assert_eq!(zone.has_records(owner), chain.contains(&&name));
                    }
                    Found::Missing(found, wildcard) => {
                        assert_eq!(origin.name(found), encloser, "seed {seed}: {name}");
                        let star = encloser.child(b"*").filter(exists);
                        assert_eq!(wildcard.map(|owner| origin.name(owner)), star, "{name}");
                        let label = name.labels_from_root().nth(encloser.depth()).unwrap();
                        let before = chain[chain.partition_point(|own| **own < name) - 1];
                        assert_eq!(origin.name(zone.previous(found, label)), *before, "{name}");
                    }
                }
            }
        }
    }
}
