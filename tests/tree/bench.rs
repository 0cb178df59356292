//! Each workload runs and checks its replies. How long they take is no matter here.

use std::fs;
use std::io::{BufRead, BufReader};
use std::net::UdpSocket;
use std::process::{Command, Stdio};
use std::sync::Mutex;
use std::thread::sleep;
use std::time::Duration;

use serde_json::Value;

use crate::process::{command, json, refusal};

/// The bench's addresses, in 127.250.0.0/16, are fixed.
static ADDRESSES: Mutex<()> = Mutex::new(());

fn ids(results: &Value) -> Vec<&str> {
    let rows = results["rows"].as_array().unwrap();
    assert!(rows.iter().all(|row| row["cost"]["value"].is_number()), "{results}");
    rows.iter().map(|row| row["id"].as_str().unwrap()).collect()
}

#[test]
fn every_workload_runs() {
    let _addresses = ADDRESSES.lock();
    let folder = tempfile::tempdir().unwrap();
    let sizes = "--messages 300 --prefixes 100 --hosts 1000 --lookups 200";
    let results = json(&folder, &format!("bench {sizes} --html page.html --figures figures"));
    let mut groups: Vec<_> = ids(&results).iter().flat_map(|id| id.split('.').next()).collect();
    groups.dedup();
    assert_eq!(
        groups,
        [
            "lts",
            "map-server",
            "hosts",
            "resolver",
            "first-lookup",
            "apart",
            "workers",
            "push",
            "zonegen",
            "up"
        ]
    );
    assert_eq!(results["overload"].as_array().unwrap().len(), 4);
    let page = fs::read_to_string(folder.path().join("page.html")).unwrap();
    assert_eq!(page.matches("<svg").count(), 4);
    assert_eq!(fs::read_dir(folder.path().join("figures")).unwrap().count(), 2 * 4);
    fs::write(folder.path().join("nested"), "10.2.0.0/22 1\n10.2.1.0/24 2\n").unwrap();
    assert_eq!(ids(&json(&folder, "bench up --table nested --lookups 200")).len(), 2);
    assert!(refusal(&folder, "bench lts --table absent").contains("absent"));
}

#[test]
fn a_bench_that_is_killed_leaves_no_server_behind() {
    let _addresses = ADDRESSES.lock();
    let folder = tempfile::tempdir().unwrap();
    let mut command = command(folder.path(), "bench up --prefixes 100 --hold 60s");
    let mut bench = command.env("TMPDIR", folder.path()).stderr(Stdio::piped()).spawn().unwrap();
    let mut notes = BufReader::new(bench.stderr.take().unwrap()).lines();
    assert!(notes.any(|line| line.unwrap() == "measuring up"));
    let floor_is_free = || UdpSocket::bind("127.250.250.2:10007").is_ok();
    assert!(!floor_is_free());
    bench.kill().and_then(|()| bench.wait()).unwrap();
    assert!((0..1000).any(|_| {
        sleep(Duration::from_millis(10));
        floor_is_free()
    }));
}

#[test]
#[ignore = "needs NSD, Knot and dnsperf"]
fn nsd_and_knot_give_the_replies_that_the_bench_expects() {
    let _addresses = ADDRESSES.lock();
    let table = tempfile::NamedTempFile::new().unwrap();
    fs::write(&table, "10.1.0.0/16 1\n10.2.4.0/22 2\n10.2.9.0/24 2\n2001:db8::/32 3\n").unwrap();
    let mut script = Command::new(concat!(env!("CARGO_MANIFEST_DIR"), "/research/bench/peers.sh"));
    script.env("LISP_TREE", env!("CARGO_BIN_EXE_lisp-tree")).arg(table.path());
    let output = script.args(["--", "--messages", "300", "--dnsperf", "--json"]).output().unwrap();
    let log = String::from_utf8_lossy(&output.stderr);
    assert!(output.status.success() && log.contains("kzonesign: "), "{log}");
    let results = serde_json::from_slice(&output.stdout).unwrap();
    for id in ["lts.referral-peers", "lts.dnsperf-64-peers", "lts.dnsperf-1-peers"] {
        assert!(ids(&results).contains(&id), "{id}");
    }
}

#[test]
#[ignore = "needs root, iproute2 and Unbound"]
fn the_workloads_run_off_loopback_and_unbound_validates_what_we_do() {
    let bench = "bench --non-loopback --unbound --messages 300 --prefixes 100 --hosts 1000 --json";
    let script =
        format!("ip link set lo up && ip address add 198.18.0.0/16 dev lo && exec $0 {bench}");
    let mut command = Command::new("unshare");
    command.args(["--net", "sh", "-c", &script, env!("CARGO_BIN_EXE_lisp-tree")]);
    let output = command.output().unwrap();
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    let results: Value = serde_json::from_slice(&output.stdout).unwrap();
    assert_eq!(results["setting"]["addresses"], "198.18.0.0/16");
    assert!(ids(&results).contains(&"first-lookup.prefix-unbound"));
}
