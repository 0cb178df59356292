//! The documented procedures, on a running tree whose every look-up must succeed.

use std::collections::HashMap;
use std::fs;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::SeqCst};
use std::thread::{JoinHandle, sleep};
use std::time::Duration;

use serde_json::Value;
use tempfile::TempDir;

use crate::commands::folder_with_plan;
use crate::process::{Service, json, run};
use crate::{EXAMPLE, Net};

const EID: &str = "198.51.100.1";
const LEVEL: &str = "
[[lts]]
name = 'ler-west'
addresses = ['127.0.3.2']
prefixes = ['198.51.0.0/16']";

fn with_moved_prefix() -> String {
    EXAMPLE.replace("\"198.51.100.0/23\", ", "")
        + "[[map_server]]\nname = 'ms-new'\naddresses = ['127.0.4.4']\nprefixes = ['198.51.100.0/23']"
}

/// An ITR that asks in both modes, over and over, and panics at a wrong or missing reply.
struct BusyItr {
    stop: Arc<AtomicBool>,
    rounds: Arc<AtomicUsize>,
    thread: JoinHandle<()>,
}

impl BusyItr {
    fn start(net: Net) -> Self {
        let stop = Arc::<AtomicBool>::default();
        let rounds = Arc::<AtomicUsize>::default();
        let thread = std::thread::spawn({
            let stop = stop.clone();
            let rounds = rounds.clone();
            move || keep_asking(net, &stop, &rounds)
        });
        Self { stop, rounds, thread }
    }

    /// Returns once a round of look-ups has both begun and ended since the call.
    fn await_lookups(&self, occasion: &str) {
        let enough = self.rounds.load(SeqCst) + 2;
        while self.rounds.load(SeqCst) < enough {
            assert!(!self.thread.is_finished(), "a look-up failed {occasion}");
            sleep(Duration::from_millis(2));
        }
    }

    fn finish(self) {
        self.stop.store(true, SeqCst);
        self.thread.join().unwrap();
    }
}

/// The walk of a resolver with empty caches, which must be validated.
fn trace(folder: &TempDir, config: &str) -> Value {
    let trace = json(folder, &format!("trace {EID} --config {config}"));
    assert_eq!(trace["outcome"]["secure"], true);
    trace
}

fn asks(net: Net, trace: &Value, server: &str) -> bool {
    trace["steps"].to_string().contains(&net.text(&format!("\"{server}:10053\"")))
}

/// The western branch of the example, signed, with a process for each node and an ITR at work.
struct Deployment {
    net: Net,
    itr: BusyItr,
    nodes: HashMap<&'static str, Service>,
    folder: TempDir,
}

impl Deployment {
    fn start(net: Net) -> Self {
        let folder = folder_with_plan(net, EXAMPLE);
        run(&folder, "zonegen plan.toml --out . --sign");
        let nodes = [
            ("lts-server", "root"),
            ("lts-server", "rer-west"),
            ("map-server", "ms-west"),
            ("map-resolver", "iterative"),
            ("map-resolver", "recursive"),
            ("etr", "university"),
        ];
        let nodes = nodes.map(|(command, name)| (name, node(&folder, command, name))).into();
        Self { net, itr: BusyItr::start(net), nodes, folder }
    }

    fn edit_plan(&self, plan: &str) {
        fs::write(self.folder.path().join("plan.toml"), self.net.text(plan)).unwrap();
        self.generate();
    }

    fn generate(&self) {
        run(&self.folder, "zonegen plan.toml --out . --sign");
    }

    fn add(&mut self, command: &str, name: &'static str) {
        self.nodes.insert(name, node(&self.folder, command, name));
    }

    /// After each, the ITR asks again, and so does a resolver with empty caches.
    fn reload(&self, names: &[&str]) {
        for name in names {
            self.nodes[name].reload();
            self.itr.await_lookups(&format!("after reloading {name}"));
            assert_eq!(self.trace()["outcome"]["result"], "mapping", "after reloading {name}");
        }
    }

    fn trace(&self) -> Value {
        trace(&self.folder, "iterative/config.toml")
    }

    fn asks(&self, server: &str) -> bool {
        asks(self.net, &self.trace(), server)
    }

    fn finish(self) {
        self.itr.finish();
    }
}

fn node(folder: &TempDir, command: &str, name: &str) -> Service {
    Service::start(folder, &format!("{command} --config {name}/config.toml"))
}

#[tokio::main(flavor = "current_thread")]
async fn keep_asking(net: Net, stop: &AtomicBool, rounds: &AtomicUsize) {
    while !stop.load(SeqCst) {
        net.expect(EID, "198.51.100.0/24 127.0.6.3").await;
        rounds.fetch_add(1, SeqCst);
        tokio::time::sleep(Duration::from_millis(5)).await;
    }
}

#[test]
fn every_key_rolls_over_with_no_failed_look_up() {
    let tree = Deployment::start(Net(22));
    let resolvers = ["iterative", "recursive"];
    for (name, above, algorithm) in [
        ("ms-west", &["rer-west"][..], "ed25519"),
        ("rer-west", &["root"], "ecdsa-p256"),
        ("root", &resolvers, "ecdsa-p256"),
    ] {
        let new = json(&tree.folder, &format!("key add {name} --algorithm {algorithm}"));
        tree.generate();
        tree.reload(&[&[name], above].concat());
        // Harder than the procedure: the resolvers' caches get no day to learn the new key.
        run(&tree.folder, &format!("key retire {name} --force"));
        tree.generate();
        tree.reload(&[above, &[name]].concat());
        let left = json(&tree.folder, &format!("key list {name}"));
        assert_eq!(left["keys"].as_array().unwrap().len(), 1);
        assert_eq!(left["keys"][0]["public_key"], new["keys"][0]["public_key"]);
    }
    tree.finish();
}

#[test]
fn a_level_is_added_with_no_failed_look_up() {
    let mut tree = Deployment::start(Net(23));
    tree.edit_plan(&format!("{EXAMPLE}{LEVEL}"));
    tree.add("lts-server", "ler-west");
    assert!(!tree.asks("127.0.3.2"));
    tree.reload(&["rer-west", "ms-west"]);
    assert!(tree.asks("127.0.3.2"));
    tree.finish();
}

#[test]
fn a_prefix_moves_to_another_map_server_with_no_failed_look_up() {
    let mut tree = Deployment::start(Net(24));
    tree.edit_plan(&with_moved_prefix());
    tree.add("map-server", "ms-new");
    tree.reload(&["university", "rer-west", "ms-west"]);
    assert!(tree.asks("127.0.4.4") && !tree.asks("127.0.4.2"));
    tree.finish();
}

#[test]
fn up_adds_a_level_and_moves_a_prefix_on_one_signal() {
    let net = Net(28);
    let folder = folder_with_plan(net, EXAMPLE);
    let up = Service::start(&folder, "up plan.toml --sign --out tree");
    let itr = BusyItr::start(net);
    let changed = with_moved_prefix() + LEVEL;
    let first_path = ["127.0.2.2", "127.0.4.2"];
    let changed_path = ["127.0.2.2", "127.0.3.2", "127.0.4.4"];
    for (plan, path) in [(&*changed, &changed_path[..]), (EXAMPLE, &first_path)] {
        fs::write(folder.path().join("plan.toml"), net.text(plan)).unwrap();
        up.reload();
        itr.await_lookups("after the signal");
        let trace = trace(&folder, "tree/iterative/config.toml");
        for server in ["127.0.2.2", "127.0.3.2", "127.0.4.2", "127.0.4.4"] {
            assert_eq!(asks(net, &trace, server), path.contains(&server), "{server}: {trace}");
        }
    }
    itr.finish();
}

#[test]
fn a_site_changes_its_key_with_no_failed_look_up() {
    let tree = Deployment::start(Net(25));
    let old = "key = \"university-example-key\"";
    tree.edit_plan(&EXAMPLE.replace(old, "key = 'next'\nother_keys = ['university-example-key']"));
    tree.reload(&["ms-west"]);
    tree.reload(&["university"]);
    tree.edit_plan(&EXAMPLE.replace(old, "key = 'next'"));
    tree.reload(&["ms-west", "university"]);
    let log = tree.nodes["ms-west"].log();
    assert!(!log.contains("WARN"), "{log}");
    tree.finish();
}
