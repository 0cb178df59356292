//! The shape of the plans that are built.

use std::collections::{BTreeMap, BTreeSet};
use std::net::Ipv4Addr;

use lisp_wire::Prefix;
use proptest::collection::vec;
use proptest::prelude::*;
use serde::Deserialize;
use zonegen::import::{Error, Origin, PlanOptions, Route, Table, build_plan};

use crate::{config, read, saved};

const REGISTRY: &str = "Blocks by registry\nPrefix,Designation,WHOIS,Status\n\
    001/8,APNIC,whois.apnic.net,ALLOCATED\n\
    002/8,RIPE NCC,,ALLOCATED\n\
    003/8,\"Big, Inc.\",whois.arin.net,LEGACY\n\
    004/8,Administered by ARIN,,LEGACY\n\
    010/8,IANA - Private Use,,RESERVED\n\
    2001:200::/23,APNIC,whois.apnic.net,ALLOCATED\n";

#[derive(Deserialize)]
pub(crate) struct Written {
    pub(crate) lts: Vec<Entry>,
    pub(crate) map_server: Vec<Entry>,
    pub(crate) site: Vec<Entry>,
    resolver: Vec<Entry>,
}

#[derive(Default, Deserialize)]
#[serde(default)]
pub(crate) struct Entry {
    pub(crate) name: String,
    pub(crate) prefixes: Vec<Prefix>,
    addresses: Vec<Ipv4Addr>,
    etrs: Vec<Ipv4Addr>,
    key: String,
}

impl Written {
    /// Builds a plan, and checks what must be true of every one.
    pub(crate) fn checked(table: &Table, options: &PlanOptions) -> Self {
        let text = build_plan(table, options).unwrap().text;
        zonegen::Plan::parse("plan", &text).unwrap();
        let plan: Self = lisp_tree_input::parse_toml("plan", &text).unwrap();
        let nodes = || plan.lts.iter().chain(&plan.map_server).chain(&plan.resolver);
        let etrs: BTreeSet<_> = plan.site.iter().flat_map(|site| &site.etrs).collect();
        assert_eq!(etrs.len(), options.etrs.min(plan.site.len()));
        assert_distinct(nodes().flat_map(|node| &node.addresses).chain(etrs));
        assert_distinct(nodes().flat_map(|node| &node.prefixes));
        assert_distinct(plan.site.iter().map(|site| &site.key));
        assert_distinct(nodes().chain(&plan.site).map(|entry| entry.name.to_lowercase()));
        let safe = |c: char| c.is_ascii_alphanumeric() || "-_.".contains(c);
        assert!(nodes().chain(&plan.site).all(|entry| entry.name.chars().all(safe)));

        let all = |table: &Table| Vec::from_iter(table.routes().iter().map(|route| route.prefix));
        let tops = all(&table.top_level());
        assert!(held(&plan.site) == if options.top_level { tops.clone() } else { all(table) });
        assert!(held(&plan.map_server) == tops);
        assert_eq!(plan.map_server.len(), options.map_servers.min(tops.len()));
        // Nothing is delegated from within a block of the second level, or within a Map-Server.
        let blocks = held(&plan.lts[1..]);
        assert!(blocks.is_sorted_by(|a, b| !a.contains(*b)));
        assert!(!blocks.iter().any(|&block| tops.iter().any(|top| top.contains(block))));
        plan
    }

    /// The server just above each Map-Server's prefix.
    pub(crate) fn parents(&self) -> BTreeMap<Prefix, &str> {
        let blocks = self.lts.iter().flat_map(|lts| lts.prefixes.iter().map(|&p| (p, &*lts.name)));
        let blocks: BTreeMap<_, _> = blocks.collect();
        let parent =
            |top: Prefix| (0..top.length()).rev().find_map(|l| blocks.get(&top.truncate(l)));
        held(&self.map_server).into_iter().map(|top| (top, *parent(top).unwrap())).collect()
    }
}

fn held(entries: &[Entry]) -> Vec<Prefix> {
    let mut all: Vec<_> = entries.iter().flat_map(|entry| entry.prefixes.clone()).collect();
    all.sort();
    all
}

#[track_caller]
fn assert_distinct<T: Ord + std::fmt::Debug>(items: impl Iterator<Item = T>) {
    let mut seen = BTreeSet::new();
    for item in items {
        assert_eq!(seen.replace(item), None);
    }
}

#[test]
fn each_prefix_goes_under_its_registry() {
    let expected = [
        ("1.2.0.0/16", "apnic"),
        ("2.0.0.0/9", "ripe"),
        ("3.1.0.0/16", "arin"),
        ("4.0.0.0/8", "root"),
        ("10.1.0.0/16", "iana"),
        ("12.0.0.0/7", "root"),
        ("2001::/32", "iana"),
        ("2001:200::/32", "apnic"),
    ];
    let table = read(expected.map(|(prefix, _)| prefix).join("\n")).unwrap();
    let expected = BTreeMap::from(expected.map(|(prefix, lts)| (prefix.parse().unwrap(), lts)));
    for delimiter in [",", ";", "\t"] {
        let file = saved(REGISTRY.replace(',', delimiter));
        let mut options = PlanOptions::default();
        options.registries = vec![file.path().into(); 2];
        assert_eq!(Written::checked(&table, &options).parents(), expected);
        let warnings = build_plan(&table, &options).unwrap().warnings;
        assert!(warnings[0].ends_with("itself: 2 (first: 4.0.0.0/8)"), "{warnings:?}");
    }
}

#[test]
fn a_bad_registry_file_names_its_line() {
    for (text, expected) in [
        (REGISTRY.replace("002/8", "2-Aug"), ":4: \"2-Aug\" is not a block"),
        (format!("{REGISTRY}1.1.0.0/16,ARIN\n"), ":9: gives 1.1.0.0/16 to arin, but apnic holds"),
        ("10.0.0.0/8 64500\n".into(), "gives no block to a regional registry"),
    ] {
        let file = saved(text);
        let mut options = PlanOptions::default();
        options.registries.push(file.path().into());
        let error = build_plan(&read("1.0.0.0/24").unwrap(), &options).err().unwrap().to_string();
        assert!(error.contains(expected), "{error}");
    }
}

#[test]
fn keys_repeat_only_with_a_seed() {
    let table = read("10.0.0.0/8 1").unwrap();
    let mut options = PlanOptions::default();
    let text = |options: &PlanOptions| build_plan(&table, options).unwrap().text;
    assert_ne!(text(&options), text(&options));
    options.seed = Some(1);
    assert_eq!(text(&options), text(&options));
    options.map_servers = 0;
    assert!(matches!(build_plan(&table, &options), Err(Error::Count { count: 0, .. })));
}

#[test]
fn many_nodes_still_have_addresses_of_their_own() {
    let rows = (0..1200).map(|n| format!("10.{}.{}.0/24 {n}\n", n / 256, n % 256));
    let mut options = PlanOptions::default();
    options.map_servers = 600;
    options.etrs = 1000;
    let plan = Written::checked(&read(String::from_iter(rows)).unwrap(), &options);
    assert!(plan.map_server.iter().all(|server| server.prefixes.len() == 2));
}

fn route() -> impl Strategy<Value = Route> {
    let address = prop_oneof![
        (0..40u8, any::<u8>()).prop_map(|(a, b)| format!("{a}.{b}.0.0")),
        (0x2000..0x2003u16, 0..0x600u16).prop_map(|(a, b)| format!("{a:x}:{b:x}::")),
        Just("[7]1.2.3.4".to_owned()),
    ];
    let origin = prop_oneof![
        (0..5u32).prop_map(Origin::As),
        "[aA./\"\\\\é\n]{0,2}".prop_map(|id| Origin::Holder(id.into())),
        "(root|MS-1|root.hints|[aA./\"é ]{0,2})".prop_map(|name| Origin::Site(name.into())),
        Just(Origin::Unknown),
    ];
    (address, 3..=32u8, origin).prop_map(|(address, length, origin)| {
        Route::new(address.parse::<Prefix>().unwrap().truncate(length), origin, None)
    })
}

proptest! {
    #![proptest_config(config(256))]

    #[test]
    fn any_table_makes_a_sound_tree(
        routes in vec(route(), 1..30),
        (by_registry, top_level) in any::<(bool, bool)>(),
        sizes in (1..20usize, 1..9usize),
    ) {
        let file = saved(REGISTRY);
        let mut options = PlanOptions::default();
        options.registries.extend(by_registry.then(|| file.path().into()));
        options.top_level = top_level;
        (options.map_servers, options.etrs) = sizes;
        for (top, parent) in Written::checked(&Table::from_iter(routes), &options).parents() {
            let widest_block = match top.family() {
                _ if !by_registry => 4,
                lisp_wire::Family::V4 => 8,
                lisp_wire::Family::V6 => 23,
            };
            prop_assert!(parent != "root" || top.length() <= widest_block, "{top}");
        }
    }
}
