//! Other people's files.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use zonegen::import::{Error, PlanOptions, ReadOptions, Table};

use crate::plans::Written;
use crate::{partial, routes};

fn data(name: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("../../shared/data").join(name)
}

fn table(name: &str) -> Table {
    Table::read(data(name), ReadOptions::default()).unwrap()
}

#[test]
#[ignore = "needs the shared data"]
fn every_table_is_read_whole() {
    for (name, count, first) in [
        ("prefixes/ipasn_20080501_v12.dat.gz", 270_849, "3.0.0.0/8 80"),
        ("prefixes/libloc-20221029.tsv.xz", 1_146_274, "1.0.0.0/24 13335 AU"),
        ("prefixes/RouteViewIPv4.tiny.gz", 22_115, "1.0.0.0/24 13335"),
        ("prefixes/RouteViewIPv6.pfx2as.gz", 83_125, "2001::/32 6939"),
        ("mrt/bird6-mrtdump_rib", 4, "fd01:1::/64 64512"),
        ("mrt/openbgpd_rib_table", 21, "192.168.0.0/16 65015"),
        ("mrt/quagga_rib", 6, "172.17.0.0/24 64512"),
    ] {
        let routes = routes(&table(name));
        assert_eq!((routes.len(), routes[0].as_str()), (count, first), "{name}");
    }
}

#[test]
#[ignore = "needs the shared data"]
fn delegated_prefixes_add_up_to_the_counts() {
    let name = "registry/delegated-afrinic-extended-latest";
    let text = std::fs::read_to_string(data(name)).unwrap();
    let rows = text.lines().map(|line| Vec::from_iter(line.split('|')));
    let in_use =
        rows.filter(|row| matches!(row[..], [_, _, "ipv4", .., "allocated" | "assigned", _]));
    let table = table(name);
    let prefixes = table.routes().iter().map(|r| r.prefix).filter(|p| p.address().is_ipv4());
    assert_eq!(
        prefixes.map(|prefix| 1 << (32 - prefix.length())).sum::<u64>(),
        in_use.map(|row| row[4].parse::<u64>().unwrap()).sum::<u64>()
    );
}

#[test]
#[ignore = "needs the shared data"]
fn a_cut_off_download_is_taken_only_on_request() {
    let path = data("mrt/rib.20140523.0600_firstMB.bz2");
    assert!(matches!(Table::read(&path, ReadOptions::default()), Err(Error::CutOff { .. })));
    // One more is a default route.
    assert_eq!(Table::read(&path, partial()).unwrap().routes().len(), 9_071);
}

#[test]
#[ignore = "needs the shared data"]
fn the_table_of_2008_makes_a_balanced_tree() {
    let table = table("prefixes/ipasn_20080501_v12.dat.gz");
    assert_eq!(table.top_level().routes().len(), 123_914);
    let mut options = PlanOptions::default();
    let even = Written::checked(&table, &options);
    assert!(even.parents().values().all(|&parent| parent != "root"));

    let files = ["ipv4-address-space.csv", "ipv6-unicast-address-assignments.csv"];
    options.registries = files.map(|name| data("registry").join(name)).into();
    let plan = Written::checked(&table, &options);
    let names = Vec::from_iter(plan.lts.iter().map(|lts| lts.name.as_str()));
    assert_eq!(names, ["root", "afrinic", "apnic", "arin", "iana", "lacnic", "ripe"]);
    assert!(plan.parents().iter().all(|(top, &parent)| (parent == "root") == (top.length() == 8)));

    let servers = plan.map_server.iter().enumerate();
    let holders: BTreeMap<_, _> =
        servers.flat_map(|(index, ms)| ms.prefixes.iter().map(move |&top| (top, index))).collect();
    let mut loads = [0usize; 16];
    for route in table.routes() {
        loads[*holders.range(..=route.prefix).next_back().unwrap().1] += 1;
    }
    assert!(loads.iter().all(|load| load.abs_diff(270_849 / 16) < 850), "{loads:?}");
}
