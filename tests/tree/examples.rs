//! The scripts in examples/.

use std::process::Command;

fn shows(script: &str, expected: &[&str]) {
    let mut command = Command::new(format!("{}/examples/{script}", env!("CARGO_MANIFEST_DIR")));
    command.env("LISP_TREE", env!("CARGO_BIN_EXE_lisp-tree")).env_remove("RUST_LOG");
    let output = command.output().unwrap();
    let shown = String::from_utf8_lossy(&output.stdout);
    let errors = String::from_utf8_lossy(&output.stderr);
    assert!(output.status.success(), "{script}: {shown}{errors}");
    let mut rest = &*shown;
    for words in expected {
        rest = rest.split_once(words).unwrap_or_else(|| panic!("{script}: {words}\n{shown}")).1;
    }
}

/// One after another, since they share their addresses.
#[test]
fn the_loopback_examples_show_what_they_promise() {
    shows("processes.sh", &["127.40.6.3  up", "127.40.1.2 (the root)", "at 127.40.6.3"]);
    shows(
        "push.sh",
        &["natively-forward", "127.40.7.1  up", "127.40.7.2  up", "registered elsewhere"],
    );
    shows("multicast.sh", &["127.40.7.1", "127.40.7.2", "The source site", "127.40.7.2"]);
    shows(
        "locators.sh",
        &[
            "192.0.2.0/25  ttl 1440 min  version 1",
            "priority 3",
            "127.40.8.1",
            "version 2",
            "127.40.9.1",
        ],
    );
    let cases = ["129.6.0.0/18", "case 1", "case 2", "case 3", "case 4", "send-map-request"];
    shows("exceptions.sh", &cases);
    shows("shortcut.sh", &["from 127.40.5.1", "from 127.40.6.3"]);
    shows("ddt.sh", &["REFERRAL for 198.0.0.0/8", "MS-ACK", "(the root) TXT", "at 127.40.6.3"]);
}

#[test]
#[ignore = "needs root, iproute2 and curl"]
fn a_managed_tree_grows_moves_a_prefix_and_rolls_its_keys_with_no_failed_look_up() {
    let expected = [
        "gets the trust anchor",
        "delegates 0.0.0.0/4 to rer",
        "192.0.2.4 of the site office: point it at ms2",
        "The tree runs as the plan says",
        "The router follows",
        "(validated)",
        r#"{"sites":[{"#,
        "look-ups, 0 failed",
    ];
    shows("managed.sh", &expected);
}

#[test]
#[ignore = "needs root and iproute2"]
fn the_first_tree_runs_on_three_hosts() {
    shows("three-hosts.sh", &["(validated)", "10.1.0.0/16 at 192.0.2.4", "192.0.2.4  up"]);
}
