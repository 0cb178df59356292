use std::fs;

use serde_json::Value;

use crate::commands::folder_with_plan;
use crate::process::{Service, json, refusal};
use crate::{EXAMPLE, Net};

#[test]
fn compare_counts_what_each_mode_sends() {
    let folder = tempfile::tempdir().unwrap();
    let line = "compare --lookups 40 --delay-scale 0.02 --csv rows.csv --html page.html";
    let results = json(&folder, line);
    assert_eq!(results["disagreements"], Value::Array(vec![]));
    let runs = results["systems"].as_object().unwrap();
    assert!(runs.values().all(|run| run["lookups"] == 40 && run["failed"] == 0));
    for tree in ["", "-signed"] {
        let [iterative, recursive] =
            ["iterative", "recursive"].map(|mode| &runs[&format!("tree-{mode}{tree}-warm")]);
        assert_eq!([&iterative["hops"]["median"], &recursive["hops"]["median"]], [4.0, 8.0]);
        assert_eq!([&iterative["cache_hit_rate"], &recursive["cache_hit_rate"]], [1.0, 0.0]);
        assert!(iterative["root_load"] == 0 && recursive["root_load"].as_u64() >= Some(40));
        // The delays are a floor, however busy the machine is.
        assert!(iterative["stretch"]["min"].as_f64() >= Some(2.0));
    }
    let bytes = |run: &str| runs[run]["bytes"].as_u64();
    assert!(bytes("tree-iterative-signed") > bytes("tree-iterative"));
    let read = |file| fs::read_to_string(folder.path().join(file)).unwrap();
    assert_eq!(read("rows.csv").matches(",synthetic,").count(), 40 * runs.len());
    assert!(read("page.html").contains("Map-stretch, warm"));
}

#[test]
fn compare_measures_running_resolvers() {
    let net = Net(26);
    let folder = folder_with_plan(net, EXAMPLE);
    let _up = Service::start(&folder, "up plan.toml");
    let write = |text| fs::write(folder.path().join("=<b>"), text).unwrap();
    write("\u{feff}address;name\r\n192.0.2.1;a\r\n\r\n\"2001:DB8:1::1\"\r\n8.8.8.8\r\n8.8.8.8\r\n");
    let line = net.text("compare --eids =<b> --resolver 127.0.5.1 --resolver 127.0.5.2");
    let results = json(&folder, &format!("{line} --csv rows.csv --html page.html"));
    let run = &results["systems"][net.text("127.0.5.2-warm")];
    assert!(run["lookups"] == 3 && run["failed"] == 0 && run["hops"].is_null(), "{run}");
    let read = |file| fs::read_to_string(folder.path().join(file)).unwrap();
    assert!(read("rows.csv").contains(",'=<b>,8.8.8.8,negative,0.0.0.0/1,"));
    assert!(!read("page.html").contains("<b>"));
    write("192.0.2.1\n192.0.2.300\n");
    assert!(refusal(&folder, &line).contains("=<b>:2:"));
}
