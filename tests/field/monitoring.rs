//! The alert rules and the dashboard in packaging/monitoring.

use std::collections::BTreeSet;
use std::net::{SocketAddr, UdpSocket};
use std::process::Command;

use lisp_tree_daemon::admin;
use nix::sys::signal::Signal;
use serde_json::Value;

use crate::load::Router;
use crate::tree::{ITERATIVE, PLAN, Tree, block_on, eventually, look_up};

const ALERTS: &str = include_str!("../../packaging/monitoring/alerts.yml");
const DASHBOARD: &str = include_str!("../../packaging/monitoring/dashboard.json");
const ENDPOINTS: [&str; 3] = ["127.0.1.1:9341", "127.0.4.1:9342", "127.0.5.1:9343"];

fn metric_names(text: &str) -> BTreeSet<&str> {
    let words = text.split(|c: char| !c.is_ascii_alphanumeric() && c != '_');
    words.filter(|word| word.starts_with("lisp_tree_")).collect()
}

fn scrape(endpoint: &str) -> String {
    let address: SocketAddr = endpoint.parse().unwrap();
    block_on(admin::get(address, "/metrics")).unwrap().1
}

fn promtool(arguments: &[&str]) {
    let output = Command::new("promtool").args(arguments).output().unwrap();
    let text = [output.stdout, output.stderr].concat();
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&text));
}

#[test]
#[ignore = "needs promtool"]
fn each_alert_fires_for_its_cause_alone() {
    let tests = "packaging/monitoring/alerts-test.yml";
    promtool(&["test", "rules", tests]);
    let tested = std::fs::read_to_string(tests).unwrap().matches("alertname:").count();
    assert_eq!(tested, ALERTS.matches("- alert:").count());
}

#[test]
#[ignore = "needs promtool"]
fn each_query_of_the_dashboard_is_promql() {
    let dashboard: Value = serde_json::from_str(DASHBOARD).unwrap();
    let mut rules = String::from("groups:\n- name: dashboard\n  rules:\n");
    for panel in dashboard["panels"].as_array().unwrap() {
        let query = panel["targets"][0]["expr"].to_string().replace("$__rate_interval", "5m");
        rules += &format!("  - record: panel{}\n    expr: {query}\n", panel["id"]);
    }
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, rules).unwrap();
    promtool(&["check", "rules", file.path().to_str().unwrap()]);
}

#[test]
#[ignore = "needs root"]
fn every_metric_of_the_alerts_and_the_dashboard_exists() {
    let mut tree = Tree::new(PLAN, "--sign");
    tree.start_all_but(&["recursive"]);
    // Some metrics appear with their first event.
    look_up(ITERATIVE, "192.0.2.1").unwrap();
    Router::new("127.0.7.1", "mistyped-key").send("127.0.4.1", "192.0.2.0/25".parse().unwrap());
    UdpSocket::bind("127.0.0.1:0").unwrap().send_to(b"?", (ITERATIVE, 4342)).unwrap();
    tree.write("tree/root/config.toml", "not a config");
    tree.signal("root", Signal::SIGHUP);

    let wanted = &metric_names(ALERTS) | &metric_names(DASHBOARD);
    assert!(wanted.len() > 15);
    for metric in wanted {
        let exists = || metric_names(&ENDPOINTS.map(scrape).concat()).contains(metric);
        eventually(&format!("a node has {metric}"), exists);
    }
}
