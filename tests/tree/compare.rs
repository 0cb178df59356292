use std::fs;

use lisp_tree_lab::compare::{self, Options, System, Workload};
use map_resolver::Mode;
use serde_json::Value;

use crate::commands::folder_with_plan;
use crate::process::{Service, command, json, refusal};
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
        // The delays are a floor, however busy the machine is. A look-up with fewer than four hops
        // reused the ETR's reply to another.
        let rows = fs::read_to_string(folder.path().join("rows.csv")).unwrap();
        let run = format!("tree-iterative{tree}-warm,");
        for row in rows.lines().filter(|row| row.starts_with(&run) && row.ends_with(",4")) {
            let stretch: f64 = row.rsplit(',').nth(1).unwrap().parse().unwrap();
            assert!(stretch >= 2.0, "{row}");
        }
    }
    for run in ["tree-shortcut-warm", "ddt-warm"] {
        assert!(runs[run]["hops"]["median"] == 3.0 && runs[run]["root_load"] == 0, "{}", runs[run]);
    }
    let proxied = &runs["tree-proxy-signed-warm"];
    assert!(proxied["hops"]["max"] == 2.0 && proxied["root_load"] == 0, "{proxied}");
    let bytes = |run: &str| runs[run]["bytes"].as_u64();
    assert!(bytes("tree-iterative-signed") > bytes("tree-iterative"));
    let read = |file| fs::read_to_string(folder.path().join(file)).unwrap();
    assert_eq!(read("rows.csv").matches(",synthetic,").count(), 40 * runs.len());
    assert!(read("page.html").contains("Map-stretch, warm"));
    assert_eq!(results["basis"]["modelled"][0], "the links' delays");
}

/// Runs both modes over a few addresses, with `options` added.
fn both_modes(options: &str) -> Value {
    let common = "compare --lookups 20 --delay-scale 0 --systems tree-iterative,tree-recursive";
    json(tempfile::tempdir().unwrap(), &format!("{common} {options}"))
}

#[test]
fn a_dead_root_stops_only_the_recursive_mode_once_caches_are_warm() {
    let runs = &both_modes("--dead root")["systems"];
    for tree in ["", "-signed"] {
        let failed = |mode: &str, pass: &str| &runs[format!("tree-{mode}{tree}{pass}")]["failed"];
        assert_eq!([failed("iterative", ""), failed("iterative", "-warm")], [0, 0]);
        assert_eq!([failed("recursive", ""), failed("recursive", "-warm")], [0, 20]);
    }
}

#[test]
fn loss_makes_the_resolver_ask_again() {
    let results = both_modes("--loss 20%");
    assert_eq!(results["faults"]["loss"], 0.2);
    let runs = &results["systems"];
    // Without loss the root gets one query for each look-up. No loss in 40 exchanges is too rare.
    let root_load = |run: &str| runs[run]["root_load"].as_u64().unwrap();
    assert!(root_load("tree-recursive") + root_load("tree-recursive-warm") > 40, "{runs}");
}

#[test]
fn every_system_finds_the_hosts_that_have_moved() {
    let folder = tempfile::tempdir().unwrap();
    let results = json(&folder, "compare --lookups 20 --delay-scale 0 --moving 0.25");
    assert_eq!(results["disagreements"], Value::Array(vec![]));
    for (name, run) in results["systems"].as_object().unwrap() {
        match run["warm"] == true {
            true => assert_eq!([&run["moved"], &run["stale"], &run["failed"]], [5, 0, 0], "{name}"),
            false => assert!(run["moved"].is_null(), "{name}"),
        }
    }
}

#[test]
fn faults_that_make_no_sense_are_refused() {
    let folder = tempfile::tempdir().unwrap();
    assert!(refusal(&folder, "compare --dead rot").contains("\"rot\" is no server of the plan"));
    for (options, cause) in [
        ("--loss 10", "a percentage such as 10%"),
        ("--moving NaN", "from 0 to 1"),
        ("--loss 0.1 --eids file --resolver 127.0.0.1", "cannot be used with"),
    ] {
        let output = command(folder.path(), &format!("compare {options}")).output().unwrap();
        assert!(String::from_utf8(output.stderr).unwrap().contains(cause), "{options}");
    }
}

#[test]
fn each_seed_of_a_comparison_draws_other_addresses() {
    let folder = tempfile::tempdir().unwrap();
    let line = "compare --lookups 20 --delay-scale 0 --systems tree-proxy --seed 7 --seeds 2";
    let results = json(&folder, &format!("{line} --figures figures"));
    assert_eq!(results["runs"][1]["workload"], "Synthetic look-ups, seed 8");
    let hops = &results["means"]["systems"]["tree-proxy-warm"]["hops"]["max"];
    assert_eq!(*hops, serde_json::json!({"mean": 2.0, "margin": 0.0, "runs": 2}));
    let rows = fs::read_to_string(folder.path().join("figures/load-warm.csv")).unwrap();
    assert!(rows.contains("\ntree-proxy,level 2,20,0,measured and modelled\n"), "{rows}");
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
    write("src,dst\n192.0.2.1,8.8.8.8\n");
    for (column, eid) in [("", ",8.8.8.8,"), (" --eids-column src", ",192.0.2.1,")] {
        json(&folder, &format!("{line}{column} --csv rows.csv"));
        assert!(read("rows.csv").lines().nth(1).unwrap().contains(eid));
    }
    write("a,192.0.2.1\nb,192.0.2.300\n");
    assert!(refusal(&folder, &line).contains("=<b>:2:"));
}

#[tokio::test]
async fn sim_and_compare_count_the_same_queries_at_each_level() {
    let mut options = Options::default();
    options.systems = vec![System::Iterative, System::Recursive];
    options.concurrency = 1.try_into().unwrap();
    options.delay_scale = 0.0;
    // The simulator takes every site for registered.
    let example = Net(27).plan(&EXAMPLE.replace("more_specifics = true", "etrs = ['127.0.6.9']"));
    for plan in [compare::default_plan(), example] {
        let workload = Workload::sample(&plan, 60, 4).unwrap();
        let live = compare::run(&plan, &workload, &options, |_| ()).await.unwrap();
        for mode in [Mode::Iterative, Mode::Recursive] {
            let run = live.runs.iter().find(|run| run.name == format!("tree-{mode}")).unwrap();
            let counted: Vec<_> = run.levels.iter().map(|level| level.queries).collect();
            let simulated = lisp_tree_sim::count_queries(&plan, mode, workload.eids()).unwrap();
            assert_eq!(counted, simulated.by_level, "{mode}");
            assert!(counted.iter().all(|&queries| queries > 0));
        }
    }
}
