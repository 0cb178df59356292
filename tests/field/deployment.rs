//! `lisp-tree check --live` while a change is being deployed.

use nix::sys::signal::Signal;
use serde_json::Value;

use crate::tree::{Tree, eventually};

const PLAN: &str = r#"
lts = [{ name = "root", addresses = ["127.0.1.1"], prefixes = ["0.0.0.0/0"] }]
map_server = [{ name = "ms", addresses = ["127.0.4.1"], prefixes = ["10.0.0.0/8"] }]
site = [{ name = "a", prefixes = ["10.1.0.0/17"], key = "k", etrs = ["127.0.6.1"] }]
"#;

/// Waits until the check finds exactly these kinds, at these servers.
fn await_findings(tree: &Tree, expected: &[&str]) {
    eventually(&format!("check finds {expected:?}"), || {
        let output = tree.try_run("lisp-tree check tree --live --json");
        let report: Value = serde_json::from_slice(&output.stdout).unwrap();
        let brief =
            |found: &Value| format!("{} {}", found["kind"], found["server"]).replace('"', "");
        report["findings"].as_array().unwrap().iter().map(brief).eq(expected.iter().copied())
    });
}

#[test]
#[ignore = "needs root"]
fn each_step_that_is_left_shows_until_it_is_taken() {
    let mut tree = Tree::new(PLAN, "--sign");
    tree.start_all_but(&[]);
    await_findings(&tree, &[]);

    let grown = PLAN.replace("\"10.0.0.0/8\"", "\"10.0.0.0/8\", \"11.0.0.0/8\"");
    tree.generate(&grown.replace("\"10.1.0.0/17\"", "\"10.1.0.0/17\", \"10.2.0.0/16\""), "");
    let [undelegated, root, ms] =
        ["undelegated 127.0.4.1", "not-deployed 127.0.1.1", "not-deployed 127.0.4.1"];
    await_findings(&tree, &[undelegated, root, ms]);
    tree.signal("ms", Signal::SIGHUP);
    await_findings(&tree, &[undelegated, root, "unregistered 127.0.4.1"]);
    tree.signal("root", Signal::SIGHUP);
    tree.signal("a", Signal::SIGHUP);
    await_findings(&tree, &[]);
}
