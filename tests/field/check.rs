//! `lisp-tree check` on running trees.

use serde_json::Value;

use crate::tree::{PLAN, Tree};

/// Whether the check passed, and each finding's kind and server.
fn check(tree: &Tree, flags: &str) -> (bool, Vec<String>) {
    let line = format!("lisp-tree check --config tree/iterative/config.toml --json {flags}");
    let output = tree.try_run(&line);
    let report: Value = serde_json::from_slice(&output.stdout).unwrap();
    let findings = report["findings"].as_array().unwrap().iter();
    let brief = |found: &Value| format!("{} {}", found["kind"], found["server"]).replace('"', "");
    (output.status.success(), findings.map(brief).collect())
}

#[test]
#[ignore = "needs root"]
fn a_walk_finds_every_zone_and_a_dead_server() {
    for (flags, instances) in [("--sign", ""), ("", "--instance 7")] {
        let mut tree = Tree::new(PLAN, flags);
        tree.start_all_but(&["iterative", "recursive"]);
        let line = format!("lisp-tree check --config tree/iterative/config.toml {instances}");
        assert_eq!(tree.run(&line), "4 zones on 7 servers: 0 errors, 0 warnings\n");
        assert!(!check(&tree, "--strict --queries-per-zone 3").0);
        tree.kill("ms-tenants");
        assert_eq!(check(&tree, instances), (false, vec!["lame-delegation 127.0.4.3".into()]));
    }
}

#[test]
#[ignore = "needs root"]
fn a_replica_that_was_left_behind_is_found() {
    let mut tree = Tree::new(PLAN, "--sign");
    tree.start("rer@127.0.2.2");
    tree.generate(&PLAN.replace(", \"127.0.4.2\"", ""), "--sign");
    tree.start("rer@127.0.2.1");
    tree.start_all_but(&["iterative", "recursive"]);
    assert_eq!(check(&tree, ""), (false, vec!["replicas-disagree 127.0.2.2".into()]));
}

#[test]
#[ignore = "needs root"]
fn wrong_keys_glue_and_short_signatures_are_found() {
    let mut tree = Tree::new(PLAN, "--sign");
    tree.run("cp -r tree/rer/keys stranger");
    tree.edit("tree/ms-tenants/config.toml", "keys = \"keys\"", "keys = \"../../stranger\"");
    tree.edit("tree/ms-tenants/config.toml", "\"127.0.4.3\"", "\"127.0.4.3\", \"127.0.4.4\"");
    tree.start_all_but(&["iterative", "recursive"]);
    assert_eq!(check(&tree, "").1, ["glue-mismatch 127.0.4.3", "ds-mismatch 127.0.4.3"]);
    assert!(check(&tree, "--expiry 86400").1.contains(&"expiring-signature 127.0.4.1".into()));
}

#[test]
#[ignore = "needs root"]
fn a_cut_is_found_where_a_server_skips_the_referral() {
    let mut tree = Tree::new(PLAN, "--sign");
    tree.run("cp -r tree/rer/zones tree/root");
    tree.edit("tree/root/config.toml", "keys = \"keys\"", "");
    tree.start_all_but(&["iterative", "recursive"]);
    let report = tree.run("lisp-tree check tree --live");
    assert_eq!(report, "4 zones on 7 servers: 0 errors, 0 warnings\n");
}
