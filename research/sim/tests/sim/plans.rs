use lisp_tree_sim::{System, count_queries};
use map_resolver::Mode;
use zonegen::Plan;

use crate::simulate;

const PLAN: &str = r#"
lts = [
    { name = "root", addresses = ["192.0.2.1", "192.0.2.2"], prefixes = ["0.0.0.0/0"] },
    { name = "rer", addresses = ["192.0.2.3"], prefixes = ["10.0.0.0/8"] },
]
map_server = [
    { name = "near", addresses = ["192.0.2.4"], prefixes = ["10.1.0.0/16"] },
    { name = "far", addresses = ["2001:db8::5"], prefixes = ["2001:db8::/32"] },
]
site = [
    { name = "home", prefixes = ["10.1.1.0/24"], key = "one-key" },
    { name = "proxied", prefixes = ["10.1.2.0/24"], key = "two-key", proxy_reply = true },
    { name = "six", prefixes = ["2001:db8:1::/48"], key = "six-key" },
]
"#;

#[test]
fn queries_are_counted_at_each_level_and_server() {
    let plan = Plan::parse("plan", PLAN).unwrap();
    let eids =
        ["10.1.1.1", "10.1.2.1", "2001:db8:1::1", "10.2.0.1"].map(|eid| eid.parse().unwrap());
    let count = |mode| count_queries(&plan, mode, &eids).unwrap();
    assert_eq!(count(Mode::Iterative).by_server, [2, 2, 2, 1]);
    assert_eq!(count(Mode::Recursive).by_server, [4, 3, 2, 1]);
    assert_eq!(count(Mode::Recursive).by_level, [4, 4, 2]);
}

#[test]
fn a_trace_runs_on_a_plan_and_names_stay_text() {
    let folder = tempfile::tempdir().unwrap();
    let file = |name: &str, text: &str| {
        std::fs::write(folder.path().join(name), text).unwrap();
        Some(folder.path().join(name))
    };
    let trace = "5 10.1.2.1 6 40\n7 2001:db8:1::1 6 40\n6 10.9.9.9 6 40\n\
        999999999 10.1.2.3 6 40\n9 10.1.2.2 6 40\n";
    let (results, csv) = simulate(|options| {
        options.plan = file("<i>.toml", PLAN);
        options.trace = file("trace", trace);
        options.places = file("places", "name,lat,lon\n=<i>,0,0\n");
    });
    let traffic = &results.traffic;
    assert_eq!([traffic.packets, traffic.unmapped, traffic.out_of_order], [4, 1, 1]);
    assert_eq!((traffic.bad_time, traffic.seconds), (1, 4.0));
    assert!(results.warnings()[0].starts_with("left out 1 of"));
    let tree = &results.systems[&System::TreeRecursive];
    assert_eq!((tree.lookups, tree.failed), (2, 0));
    // The Map-Server at level 2 gets only a query, since its answer has the proxied mapping.
    assert_eq!(tree.levels.iter().map(|level| level.load).collect::<Vec<_>>(), [2, 2, 1]);
    assert!(csv.contains("tree-recursive,recorded,0,10.1.2.1,10.1.2.0/24,proxied,'=<i>,mapped,"));
    let page = results.page().to_string();
    assert!(page.contains("&lt;i&gt;.toml") && !page.contains("<i>") && page.contains(">rer<"));
}
