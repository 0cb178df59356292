use lisp_tree_sim::{Options, Results, System};

use crate::simulate;

fn small(seed: u64) -> (Results, String) {
    simulate(|options: &mut Options| {
        options.seed = seed;
        options.synthetic_prefixes = 200;
        options.packets = Some(300_000);
    })
}

#[test]
fn the_systems_behave_as_the_paper_says() {
    let (results, csv) = small(1);
    let of = |system| &results.systems[&system];
    let iterative = of(System::TreeIterative);
    let recursive = of(System::TreeRecursive);
    assert_eq!(iterative.root_load, results.traffic.slash8s_touched);
    assert_eq!(recursive.root_load, recursive.lookups);
    assert_eq!(iterative.stretch.summary().median, 2.0);
    assert_eq!([iterative, recursive].map(|outcome| outcome.hops.summary().median), [4.0, 8.0]);
    assert_eq!([iterative, recursive].map(|outcome| outcome.hops.summary().max), [8.0, 8.0]);
    assert_eq!(of(System::Alt).hops.summary().max, 6.0);
    assert_eq!((of(System::Nerd).lookups, of(System::Nerd).cache.max_entries), (0, 200));

    for outcome in results.systems.values() {
        assert_eq!(outcome.failed, 0);
        assert_eq!(outcome.cache.misses, outcome.buffer.buffered + outcome.buffer.dropped);
    }
    let lookups: u64 = results.systems.values().map(|outcome| outcome.lookups).sum();
    assert_eq!(csv.lines().filter(|row| row.contains(",synthetic,")).count() as u64, lookups);
    for output in [results.to_string(), results.page().to_string()] {
        assert!(output.contains("synthetic, like the paper"));
    }
    assert!(results.stretch_figure().to_string().contains("Synthetic traffic"));

    let json = serde_json::to_value(&results).unwrap();
    assert_eq!(json["traffic"]["synthetic"], true);
    for key in "lookups root_load hops/median hops/max stretch/median latency_ms/mean".split(' ') {
        assert!(json.pointer(&format!("/systems/dht-iterative/{key}")).unwrap().is_number());
    }
}

#[test]
fn the_seed_alone_decides_the_result() {
    let on = |threads, seed| {
        let pool = rayon::ThreadPoolBuilder::new().num_threads(threads).build().unwrap();
        let (results, csv) = pool.install(|| small(seed));
        (serde_json::to_string(&results).unwrap(), csv)
    };
    let first = on(1, 7);
    assert!(first == on(3, 7));
    assert!(first.1 != on(1, 8).1);
}
