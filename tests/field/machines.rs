//! A tree as it is deployed: each replica on a machine of its own, with zonegen's config as it is.
//!
//! A machine is a network namespace. The test's own namespace routes between them, and is where
//! ITRs run, packets are dropped and addresses are translated.

use std::collections::BTreeMap;
use std::fs::File;
use std::net::{Ipv4Addr, SocketAddr};
use std::os::fd::AsRawFd;

use lisp_tree_daemon::admin::{self, NodeStatus};
use nix::sched::{CloneFlags, setns, unshare};
use nix::sys::signal::Signal;
use zonegen::Kind;

use crate::tree::{Tree, block_on, eventually};

/// The address of the test's own namespace.
pub(crate) const ROUTER: &str = "198.18.255.1";

struct Machine {
    namespace: File,
    /// The router's end of the machine's link.
    link: String,
    address: String,
    node: String,
    kind: Kind,
}

impl Machine {
    /// Runs `work` on a thread that is on this machine. So are the processes that it starts.
    fn enter<T: Send>(&self, work: impl FnOnce() -> T + Send) -> T {
        let inside = || {
            setns(&self.namespace, CloneFlags::CLONE_NEWNET).unwrap();
            work()
        };
        let outcome = std::thread::scope(|scope| scope.spawn(inside).join());
        outcome.unwrap_or_else(|panic| std::panic::resume_unwind(panic))
    }
}

/// Machines by name: `NODE` or `NODE@NUMBER`. Each has its own copy of the generated folder.
pub(crate) struct Machines {
    pub(crate) tree: Tree,
    machines: BTreeMap<String, Machine>,
}

impl Machines {
    /// Generates the signed tree of `plan`. There are no machines yet.
    pub(crate) fn new(plan: &str) -> Self {
        let tree = Tree::new(plan, "--sign");
        tree.run(&format!("ip address add {ROUTER}/32 dev lo"));
        std::fs::write("/proc/sys/net/ipv4/ip_forward", "1").unwrap();
        Self { tree, machines: BTreeMap::new() }
    }

    /// Adds the machine `name` at `address`, and copies the generated folder to it.
    pub(crate) fn add(&mut self, name: &str, address: &str) {
        let make_namespace = || {
            unshare(CloneFlags::CLONE_NEWNET).unwrap();
            File::open("/proc/thread-self/ns/net").unwrap()
        };
        let namespace = std::thread::spawn(make_namespace).join().unwrap();
        let path = format!("/proc/{}/fd/{}", std::process::id(), namespace.as_raw_fd());
        let link = format!("link{}", self.machines.len());
        self.tree.run(&format!("ip link add {link} up type veth peer name eth0 netns {path}"));
        self.tree.run(&format!("cp -r tree {name}"));
        let node = node_of(name).to_owned();
        let kind = Kind::read(self.tree.path(&format!("{name}/{node}/config.toml"))).unwrap();
        let machine = Machine { namespace, link, address: address.into(), node, kind };
        self.machines.insert(name.into(), machine);
        self.run(name, "ip link set lo up");
        self.run(name, "ip link set eth0 up");
        self.run(name, &format!("ip route add default via {ROUTER} dev eth0 onlink"));
        self.add_address(name, address);
    }

    pub(crate) fn add_address(&self, name: &str, address: &str) {
        self.run(name, &format!("ip address add {address}/32 dev lo"));
        self.tree.run(&format!("ip route replace {address} dev {}", self.machines[name].link));
    }

    pub(crate) fn remove_address(&self, name: &str, address: &str) {
        self.run(name, &format!("ip address del {address}/32 dev lo"));
    }

    /// The address that the machine was added at.
    pub(crate) fn address(&self, name: &str) -> &str {
        &self.machines[name].address
    }

    /// The machines that run a server, and not an ETR.
    pub(crate) fn servers(&self) -> Vec<String> {
        let servers = self.machines.iter().filter(|(_, machine)| machine.kind != Kind::Etr);
        servers.map(|(name, _)| name.clone()).collect()
    }

    /// The path, as `Tree` takes it, of `file` in the folder of the machine's node.
    pub(crate) fn file(&self, name: &str, file: &str) -> String {
        format!("{name}/{}/{file}", self.machines[name].node)
    }

    pub(crate) fn run(&self, name: &str, line: &str) -> String {
        self.machines[name].enter(|| self.tree.run(line))
    }

    /// Starts the machine's node, without `--listen`.
    pub(crate) fn start(&mut self, name: &str) {
        let machine = &self.machines[name];
        let config = self.file(name, "config.toml");
        let line = format!("lisp-tree {} --config {config}", machine.kind.command());
        machine.enter(|| self.tree.spawn(name, &line));
    }

    /// Sends SIGHUP, and waits until the node has logged that it was reloaded, or was not.
    pub(crate) fn reload(&self, name: &str) {
        let outcomes = || self.tree.read(&format!("{name}.log")).matches("reloaded").count();
        let before = outcomes();
        self.tree.signal(name, Signal::SIGHUP);
        eventually(&format!("{name} logs its reload"), || outcomes() > before);
    }

    /// Has the router apply the nftables `rule` at `hook`, until [`Self::remove_rules`] of `table`.
    pub(crate) fn add_rule(&self, table: &str, hook: &str, rule: &str) {
        let kind = if rule.contains("nat to") { "nat" } else { "filter" };
        let chain = format!("chain {hook} {{\ntype {kind} hook {hook} priority 0\n{rule}\n}}");
        self.tree.write("rules", &format!("table ip {table} {{\n{chain}\n}}\n"));
        self.tree.run("nft -f rules");
    }

    pub(crate) fn remove_rules(&self, table: &str) {
        self.tree.run(&format!("nft delete table ip {table}"));
    }

    /// A page of the admin endpoint, at its default address, if the node runs.
    pub(crate) fn page(&self, name: &str, target: &str) -> Option<(u16, String)> {
        let machine = &self.machines[name];
        let port = match machine.kind {
            Kind::Lts => 9341,
            Kind::MapServer => 9342,
            Kind::Resolver => 9343,
            Kind::Etr => return None,
        };
        let address = SocketAddr::from((Ipv4Addr::LOCALHOST, port));
        machine.enter(|| block_on(admin::get(address, target)).ok())
    }

    pub(crate) fn status(&self, name: &str) -> Option<NodeStatus> {
        Some(serde_json::from_str(&self.page(name, "/status?limit=0")?.1).unwrap())
    }

    /// The value of the metric `lisp_tree_{metric}`.
    pub(crate) fn metric(&self, name: &str, metric: &str) -> f64 {
        let (_, page) = self.page(name, "/metrics").unwrap();
        let start = format!("lisp_tree_{metric} ");
        let value = page.lines().find_map(|line| line.strip_prefix(&start));
        value.unwrap_or_else(|| panic!("{name} has no {metric}")).parse().unwrap()
    }
}

/// The node of which the machine `name` runs a replica.
pub(crate) fn node_of(name: &str) -> &str {
    name.split_once('@').map_or(name, |(node, _)| node)
}
