use std::collections::BTreeMap;

use eid_tree::PrefixMap;
use lisp_wire::Prefix;
use rand::RngExt;
use rand::seq::IndexedRandom;

use crate::random::{Random, scoped};

#[test]
fn the_trie_equals_a_list_through_inserts_and_removals() {
    for seed in 0..100 {
        let mut random = Random::new(seed);
        let mut pool: Vec<_> = (0..30).map(|_| random.prefix()).collect();
        pool.push(pool[0].truncate(0));
        let mut map = PrefixMap::default();
        let mut model = BTreeMap::new();
        for step in 0..150 {
            let key = *pool.choose(&mut random.rng).unwrap();
            match random.rng.random_bool(if step < 100 { 0.7 } else { 0.1 }) {
                true => assert_eq!(map.insert(key, step), model.insert(key, step)),
                false => assert_eq!(map.remove(key), model.remove(&key)),
            }
            let matching = |test: &dyn Fn(Prefix) -> bool| {
                Vec::from_iter(model.iter().map(|(&p, value)| (p, value)).filter(|(p, _)| test(*p)))
            };
            assert_eq!(Vec::from_iter(map.iter()), matching(&|_| true), "seed {seed}");
            assert_eq!(map.len(), model.len());
            let placed = map.place(key).and_then(|place| map.at(place));
            assert_eq!(placed, model.get(&key).map(|value| (key, value)));

            let (address, length) = random.address();
            let around = address.truncate(length);
            assert_eq!(map.get(around), model.get(&around));
            let hints = Vec::from_iter(map.prefetch(&[key, address]).map(|(a, b, &c)| (a, b, c)));
            assert!(hints.iter().all(|(_, key, value)| model.get(key) == Some(value)));
            assert_eq!(Vec::from_iter(map.covering(around)), matching(&|p| p.contains(around)));
            assert_eq!(
                Vec::from_iter(map.within(around, length + 6)),
                matching(&|p| around.contains(p) && p.length() <= length + 6)
            );
            assert_eq!(
                map.scoped_match(address).map(|(longest, _, scope)| (longest, scope)),
                scoped(&Vec::from_iter(model.keys().copied()), address)
            );
        }
    }
}
