//! The commands, as processes.

use std::fs;
use std::process::Command;

use serde_json::{Value, json};
use tempfile::{TempDir, tempdir};

use crate::process::{Service, json, refusal, run};
use crate::{EXAMPLE, Net};

pub(crate) fn folder_with_plan(net: Net, plan: &str) -> TempDir {
    let folder = tempdir().unwrap();
    fs::write(folder.path().join("plan.toml"), net.text(plan)).unwrap();
    folder
}

#[test]
fn plan_warns_of_too_few_map_servers_only_if_more_were_asked_for() {
    let folder = tempdir().unwrap();
    fs::write(folder.path().join("table.txt"), "10.0.0.0/16 64500\n").unwrap();
    for (flags, is_warned) in [(&[][..], false), (&["--map-servers", "16"], true)] {
        let mut plan = Command::new(env!("CARGO_BIN_EXE_lisp-tree"));
        let output = plan.current_dir(&folder).args(["plan", "table.txt"]).args(flags).output();
        let notes = String::from_utf8(output.unwrap().stderr).unwrap();
        assert_eq!(notes.contains("Map-Servers: only 1"), is_warned, "{notes}");
    }
}

#[test]
fn demo_runs_from_any_folder_and_leaves_nothing() {
    let folder = tempdir().unwrap();
    let shown = run(&folder, "demo");
    for words in
        ["referral to ler for 192.0.0.0/16", "asks ms-east", "(validated)", "=> 198.51.100.0/24 at"]
    {
        assert!(shown.contains(words), "{shown}");
    }
    assert_eq!(json(&folder, "demo")["lookups"][2]["outcome"]["secure"], true);
    assert_eq!(fs::read_dir(&folder).unwrap().count(), 0);
}

#[test]
fn up_serves_lig_and_trace_and_follows_its_plan() {
    let net = Net(20);
    let folder = folder_with_plan(net, EXAMPLE);
    let up = Service::start(&folder, "up plan.toml --sign --algorithm ecdsa-p256 --out tree");
    let lig = |eid| json(&folder, &net.text(&format!("lig {eid} --resolver 127.0.5.1")));
    assert_eq!(lig("[7]10.1.0.1")["records"][0]["prefix"], "[7]10.1.0.0/16");
    let trace = json(&folder, "trace 192.0.2.1 --config tree/recursive/config.toml");
    assert_eq!(
        [&trace["outcome"]["prefix"], &trace["outcome"]["secure"]],
        [&json!("192.0.2.0/25"), &json!(true)]
    );
    assert!(refusal(&folder, "up tree").contains("is another server or tree running"));

    let plan = folder.path().join("plan.toml");
    fs::write(&plan, net.text(&format!("{EXAMPLE}colour = 1"))).unwrap();
    let line = EXAMPLE.lines().count() + 1;
    assert!(up.try_reload().contains(&format!("plan.toml:{line}:1: unknown field `colour`")));
    fs::write(&plan, net.text(&EXAMPLE.replace("127.0.6.5", "127.0.6.9"))).unwrap();
    up.reload();
    assert_eq!(lig("[7]10.1.0.1")["records"][0]["locators"][0]["address"], net.text("127.0.6.9"));

    drop(up);
    assert!(
        refusal(&folder, &net.text("lig ::1 -m 127.0.5.1 --timeout 0.01")).contains("no reply")
    );
}

#[tokio::test]
async fn each_node_runs_as_a_process_of_its_own() {
    let net = Net(21);
    let folder = folder_with_plan(net, EXAMPLE);
    run(&folder, "zonegen plan.toml --out . --sign");
    assert_eq!(run(&folder, "zonegen plan.toml --out . --sign"), "nothing changed\n");
    let start = |line: &str| Service::start(&folder, &net.text(line));
    let _nodes = [
        "lts-server --config root/config.toml --listen 127.0.1.1",
        "lts-server --config root/config.toml --listen 127.0.1.2",
        "lts-server --config rer-west/config.toml",
        "map-server --config ms-west/config.toml",
        "map-resolver --config iterative/config.toml",
        "map-resolver --config recursive/config.toml",
    ]
    .map(start);
    net.expect("198.51.100.1", "198.51.100.0/25 natively-forward 1").await;
    let etr = start("etr --config university/config.toml --log-json");
    net.expect("198.51.100.1", "198.51.100.0/24 127.0.6.3").await;

    fs::write(folder.path().join("university/config.toml"), "name = \n").unwrap();
    let logged: Value = serde_json::from_str(&etr.try_reload()).unwrap();
    assert!(logged["message"].as_str().unwrap().contains("config.toml:1:"), "{logged}");
    net.expect("198.51.100.1", "198.51.100.0/24 127.0.6.3").await;
}
