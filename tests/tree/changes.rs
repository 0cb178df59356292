//! The documented procedures, on a running tree whose every look-up must succeed.

use std::collections::HashMap;
use std::fs;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::SeqCst};
use std::thread::{JoinHandle, sleep};
use std::time::Duration;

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

/// The western branch of the example, signed, with a process for each node and an ITR at work.
struct Deployment {
    net: Net,
    stop: Arc<AtomicBool>,
    rounds: Arc<AtomicUsize>,
    itr: JoinHandle<()>,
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
        let (stop, rounds) = (Arc::<AtomicBool>::default(), Arc::<AtomicUsize>::default());
        let (stopped, counted) = (stop.clone(), rounds.clone());
        let itr = std::thread::spawn(move || keep_asking(net, &stopped, &counted));
        Self { net, stop, rounds, itr, nodes, folder }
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
            let enough = self.rounds.load(SeqCst) + 2;
            while self.rounds.load(SeqCst) < enough {
                assert!(!self.itr.is_finished(), "a look-up failed after reloading {name}");
                sleep(Duration::from_millis(2));
            }
            assert_eq!(self.trace()["outcome"]["result"], "mapping", "after reloading {name}");
        }
    }

    fn trace(&self) -> serde_json::Value {
        let trace = json(&self.folder, &format!("trace {EID} --config iterative/config.toml"));
        assert_eq!(trace["outcome"]["secure"], true);
        trace
    }

    fn asks(&self, server: &str) -> bool {
        self.trace()["steps"].to_string().contains(&self.net.text(&format!("\"{server}:10053\"")))
    }

    fn finish(self) {
        self.stop.store(true, SeqCst);
        self.itr.join().unwrap();
    }
}

fn node(folder: &TempDir, command: &str, name: &str) -> Service {
    Service::start(folder, &format!("{command} --config {name}/config.toml"))
}

#[tokio::main(flavor = "current_thread")]
async fn keep_asking(net: Net, stop: &AtomicBool, rounds: &AtomicUsize) {
    while !stop.load(SeqCst) {
        net.expect(EID, "198.51.100.0/25 127.0.6.3").await;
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
    let up = Service::start(&folder, "up plan.toml --sign");
    let stop = Arc::<AtomicBool>::default();
    let stopped = stop.clone();
    let itr = std::thread::spawn(move || keep_asking(net, &stopped, &AtomicUsize::new(0)));
    for plan in [&(with_moved_prefix() + LEVEL), EXAMPLE] {
        fs::write(folder.path().join("plan.toml"), net.text(plan)).unwrap();
        up.reload();
        sleep(Duration::from_millis(100));
    }
    stop.store(true, SeqCst);
    itr.join().unwrap();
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
