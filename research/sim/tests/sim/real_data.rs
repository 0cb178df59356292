use std::path::{Path, PathBuf};

use lisp_tree_sim::{Options, Results, System};

use crate::simulate;

fn shared(path: &str) -> Option<PathBuf> {
    Some(Path::new(env!("CARGO_MANIFEST_DIR")).join("../../../shared").join(path))
}

#[test]
#[ignore = "needs ../shared"]
fn one_capture_gives_one_result_as_pcap_and_as_erf() {
    let run = |trace| {
        let (results, _) = simulate(|options| {
            options.table = shared("data/prefixes/ipasn_20080501_v12.dat.gz");
            options.trace = shared(trace);
            options.systems = vec![System::TreeIterative, System::TreeRecursive];
        });
        let Results { table, traffic, systems, .. } = results;
        assert_eq!((table.prefixes, traffic.packets + traffic.not_ip), (123_914, 10_000));
        assert_eq!(systems[&System::TreeIterative].root_load, traffic.slash8s_touched);
        assert!(systems.values().all(|outcome| outcome.failed == 0 && outcome.lookups > 100));
        (traffic.unmapped, traffic.prefixes_touched, systems[&System::TreeRecursive].lookups)
    };
    assert_eq!(run("data/traces/libtrace-2010.pcap"), run("data/traces/libtrace-2010.erf.gz"));
}

#[test]
#[ignore = "needs ../shared"]
fn the_2008_table_has_the_holes_that_others_counted_and_none_misdirects() {
    let mut options = Options::default();
    options.table = shared("data/prefixes/ipasn_20080501_v12.dat.gz");
    options.packets = Some(100_000);
    let results = lisp_tree_sim::exceptions::run(&options, &[4], |_, _| {}).unwrap();
    assert_eq!(results.holes.iter().map(|holes| holes.nested).sum::<u64>(), 270_849 - 123_914);
    assert_eq!(results.holes.iter().map(|holes| holes.other_origin).sum::<u64>(), 60_527);
    assert_eq!(
        [&results.with_locators[0], &results.re_request[0]].map(|outcome| outcome.misdirected),
        [0; 2]
    );
}

#[test]
#[ignore = "needs ../shared"]
fn a_routers_pcapng_is_read() {
    let trace = shared("data/lisp/lispmn_IPv6-RLOC.pcapng.cap");
    let traffic = simulate(|options| options.trace = trace).0.traffic;
    assert_eq!(
        (traffic.packets + traffic.not_ip, traffic.source.ends_with("(pcapng)")),
        (35, true)
    );
}

#[test]
#[ignore = "needs ../shared"]
fn each_kind_of_measured_latency_gives_the_times_in_its_file() {
    let round_trips = |latency: &str, places: Option<&str>, itr: &str, to: &str| {
        let (results, csv) = simulate(|options: &mut Options| {
            options.latency = shared(&format!("data/latency/{latency}"));
            options.places = places.and_then(|file| shared(&format!("data/latency/{file}")));
            options.itr = Some(itr.to_owned());
            options.systems = vec![System::Alt];
            options.packets = Some(20_000);
            options.synthetic_prefixes = 30_000;
        });
        let row = csv.lines().find_map(|row| row.split_once(&format!(",{to},mapped,"))).unwrap();
        (results.latency, row.1.split(',').nth(1).unwrap().parse::<f64>().unwrap().round())
    };
    let (source, ms) = round_trips("PlanetLabData_1", None, "0", "3");
    assert_eq!((source.contains("490 points"), ms), (true, 121.0));
    let pings = "wonder-pings-2020-07-19-2020-07-20-grouped.csv";
    let (_, ms) = round_trips(pings, Some("wonder-servers-2020-07-19.csv"), "Melbourne", "Toronto");
    assert_eq!(ms, 219.0);
    // Their centroids are 1,310 km apart.
    assert_eq!(round_trips("country-centroids.csv", None, "Belgium", "Spain").1, 89.0);
}

#[test]
#[ignore = "needs ../shared"]
fn the_example_plan_and_nested_prefixes_resolve_in_every_system() {
    let inputs = [("vectors/plan.toml", true), ("data/prefixes/RouteViewIPv6.pfx2as.gz", false)];
    for (path, is_plan) in inputs {
        let (results, _) = simulate(|options| {
            *if is_plan { &mut options.plan } else { &mut options.table } = shared(path);
            options.more_specifics = true;
            options.packets = Some(30_000);
        });
        assert!(results.systems[&System::TreeIterative].lookups > 50, "{results}");
        assert!(results.systems.values().all(|outcome| outcome.failed == 0), "{results}");
    }
}
