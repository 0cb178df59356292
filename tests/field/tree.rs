//! A generated folder, and the processes that run it.

use std::collections::BTreeMap;
use std::fs::{self, File};
use std::io::{BufRead, BufReader};
use std::net::{IpAddr, SocketAddr};
use std::path::PathBuf;
use std::process::{Child, Command, Output, Stdio};
use std::time::{Duration, Instant};

use lisp_tree_daemon::admin;
use lisp_tree_lig::{Itr, Record};
use nix::sched::{CloneFlags, unshare};
use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;
use tempfile::TempDir;
use zonegen::Kind;

pub(crate) const ITERATIVE: &str = "127.0.5.1";
pub(crate) const RECURSIVE: &str = "127.0.5.2";

/// Three levels with two replicas each, and a second branch.
pub(crate) const PLAN: &str = r#"
[[lts]]
name = "root"
addresses = ["127.0.1.1", "127.0.1.2"]
prefixes = ["0.0.0.0/0"]

[[lts]]
name = "rer"
addresses = ["127.0.2.1", "127.0.2.2"]
prefixes = ["192.0.0.0/8"]

[[map_server]]
name = "ms"
addresses = ["127.0.4.1", "127.0.4.2"]
prefixes = ["192.0.2.0/24"]

[[map_server]]
name = "ms-tenants"
addresses = ["127.0.4.3"]
prefixes = ["[7]10.0.0.0/8"]

[[resolver]]
name = "iterative"
addresses = ["127.0.5.1"]

[[resolver]]
name = "recursive"
addresses = ["127.0.5.2"]
mode = "recursive"

[[site]]
name = "office"
prefixes = ["192.0.2.0/25"]
key = "office-key"
etrs = ["127.0.6.1", "127.0.6.2"]

[[site]]
name = "tenant"
prefixes = ["[7]10.1.0.0/16"]
key = "tenant-key"
etrs = ["127.0.6.3"]

[[site]]
name = "visitors"
prefixes = ["192.0.2.128/25"]
key = "visitors-key"
more_specifics = true
"#;

/// `plan` with further settings for the node `name`.
pub(crate) fn configured(plan: &str, name: &str, settings: &str) -> String {
    let line = format!("name = \"{name}\"\n");
    assert!(plan.contains(&line));
    plan.replace(&line, &format!("{line}config = {{ {settings} }}\n"))
}

pub(crate) fn vector(name: &str) -> String {
    fs::read_to_string(format!("../shared/vectors/{name}")).unwrap()
}

/// The worked example, on the only port that stock resolvers follow referrals to. Its
/// look-ups are those of narrowed replies.
pub(crate) fn vector_plan() -> String {
    vector("plan.toml").replace("dns_port = 10053", "exceptions = 0\ndns_port = 53")
}

pub(crate) struct Tree {
    folder: TempDir,
    processes: BTreeMap<String, Child>,
}

impl Tree {
    /// Moves this thread, and all that it starts, to a new network. Then writes `plan` to `tree`.
    pub(crate) fn new(plan: &str, flags: &str) -> Self {
        unshare(CloneFlags::CLONE_NEWNET).expect("a network namespace needs root");
        let tree = Self { folder: tempfile::tempdir().unwrap(), processes: BTreeMap::new() };
        tree.run("ip link set lo up");
        tree.generate(plan, flags);
        tree
    }

    pub(crate) fn generate(&self, plan: &str, flags: &str) {
        self.write("plan.toml", plan);
        self.run(&format!("lisp-tree zonegen plan.toml --out tree {flags}"));
    }

    pub(crate) fn path(&self, file: &str) -> PathBuf {
        self.folder.path().join(file)
    }

    pub(crate) fn read(&self, file: &str) -> String {
        fs::read_to_string(self.path(file)).unwrap()
    }

    pub(crate) fn write(&self, file: &str, text: &str) {
        fs::create_dir_all(self.path(file).parent().unwrap()).unwrap();
        fs::write(self.path(file), text).unwrap();
    }

    pub(crate) fn edit(&self, file: &str, from: &str, to: &str) {
        assert!(self.read(file).contains(from), "{file} lacks {from}");
        self.write(file, &self.read(file).replace(from, to));
    }

    /// The apex and file of each zone in `folder`.
    pub(crate) fn zones(&self, folder: &str) -> Vec<(String, PathBuf)> {
        let files = fs::read_dir(self.path(folder)).unwrap().map(|entry| entry.unwrap().path());
        files.map(|file| (format!("{}.", file.file_stem().unwrap().display()), file)).collect()
    }

    fn command(&self, line: &str) -> Command {
        let mut words = line.split_whitespace();
        let mut command = Command::new(match words.next().unwrap() {
            "lisp-tree" => env!("CARGO_BIN_EXE_lisp-tree"),
            program => program,
        });
        command.args(words).current_dir(self.folder.path()).stdin(Stdio::null());
        command
    }

    pub(crate) fn try_run(&self, line: &str) -> Output {
        self.command(line).output().unwrap_or_else(|error| panic!("{line}: {error}"))
    }

    pub(crate) fn run(&self, line: &str) -> String {
        let Output { status, stdout, stderr } = self.try_run(line);
        let [stdout, stderr] = [stdout, stderr].map(|bytes| String::from_utf8(bytes).unwrap());
        assert!(status.success(), "{line}:\n{stdout}{stderr}");
        stdout
    }

    /// Starts a process that logs to `NAME.log`, and waits until one of ours is ready.
    pub(crate) fn spawn(&mut self, name: &str, line: &str) {
        let log = self.path(&format!("{name}.log"));
        let log = File::options().create(true).append(true).open(log).unwrap();
        let ours = line.starts_with("lisp-tree");
        let stdout = if ours { Stdio::piped() } else { log.try_clone().unwrap().into() };
        let mut child = self.command(line).stdout(stdout).stderr(log).spawn().unwrap();
        let stdout = child.stdout.take();
        assert!(self.processes.insert(name.into(), child).is_none(), "{name} runs already");
        if let Some(stdout) = stdout {
            let first = BufReader::new(stdout).lines().next().map(Result::unwrap);
            assert_eq!(first.as_deref(), Some("ready"), "{name} did not start");
        }
    }

    /// Starts the node `NAME`, or the one replica `NAME@ADDRESS` from a copy of its folder.
    pub(crate) fn start(&mut self, name: &str) {
        let (node, listen) = name.split_once('@').map_or((name, None), |(n, ip)| (n, Some(ip)));
        let (_, command) = self.nodes().into_iter().find(|(own, _)| own == node).unwrap();
        let config = match listen {
            Some(address) => {
                if !self.path(name).exists() {
                    self.run(&format!("cp -r tree/{node} {name}"));
                }
                format!("{name}/config.toml --listen {address}")
            }
            None => format!("tree/{node}/config.toml"),
        };
        self.spawn(name, &format!("lisp-tree {command} --config {config}"));
    }

    /// Each node with its subcommand, the ETRs last.
    fn nodes(&self) -> Vec<(String, &'static str)> {
        let mut nodes = zonegen::nodes(self.path("tree")).unwrap();
        nodes.sort_by_key(|(kind, _)| *kind == Kind::Etr);
        let name =
            |config: PathBuf| config.parent().unwrap().file_name().unwrap().display().to_string();
        nodes.into_iter().map(|(kind, config)| (name(config), kind.command())).collect()
    }

    /// Starts each node that is not in `left_out` and has no replica running.
    pub(crate) fn start_all_but(&mut self, left_out: &[&str]) {
        for (node, command) in self.nodes() {
            let runs = self.processes.keys().any(|name| name.split('@').next() == Some(&node));
            if !runs && !left_out.contains(&&*node) {
                self.start(&node);
                if command == "etr" {
                    self.await_registrations(&node);
                }
            }
        }
    }

    pub(crate) fn await_registrations(&self, site: &str) {
        let config = lisp_tree_etr::Config::load(self.path(&format!("tree/{site}/config.toml")));
        for group in config.unwrap().register {
            for &server in &group.map_servers {
                for prefix in &group.prefixes {
                    let is_registered = || registered_at(server).contains(&prefix.to_string());
                    eventually(&format!("{prefix} is registered at {server}"), is_registered);
                }
            }
        }
    }

    pub(crate) fn signal(&self, name: &str, signal: Signal) {
        kill(Pid::from_raw(self.processes[name].id().cast_signed()), signal).unwrap();
    }

    /// `kill -9`.
    pub(crate) fn kill(&mut self, name: &str) {
        self.signal(name, Signal::SIGKILL);
        self.processes.remove(name).unwrap().wait().unwrap();
    }
}

impl Drop for Tree {
    fn drop(&mut self) {
        // SIGTERM, since NSD must end its own children.
        for name in self.processes.keys() {
            self.signal(name, Signal::SIGTERM);
        }
        for (name, mut child) in std::mem::take(&mut self.processes) {
            child.wait().unwrap();
            if std::thread::panicking() {
                let log = self.read(&format!("{name}.log"));
                let lines: Vec<_> = log.lines().collect();
                eprintln!("--- {name}\n{}", lines[lines.len().saturating_sub(15)..].join("\n"));
            }
        }
    }
}

/// The prefixes that are registered at the Map-Server on the loopback address `server`.
fn registered_at(server: IpAddr) -> Vec<String> {
    let (_, body) = block_on(admin::get(SocketAddr::new(server, 9342), "/status")).unwrap();
    let status: map_server::status::Status = serde_json::from_str(&body).unwrap();
    status.registrations.items.into_iter().map(|registration| registration.prefix).collect()
}

pub(crate) fn eventually(what: &str, mut holds: impl FnMut() -> bool) {
    let deadline = Instant::now() + Duration::from_secs(30);
    while !holds() {
        assert!(Instant::now() < deadline, "it never came true that {what}");
        std::thread::sleep(Duration::from_millis(50));
    }
}

pub(crate) fn block_on<T>(work: impl Future<Output = T>) -> T {
    tokio::runtime::Builder::new_current_thread().enable_all().build().unwrap().block_on(work)
}

/// The mapping that an ITR gets within its usual three tries.
pub(crate) fn look_up(resolver: &str, eid: &str) -> Option<Record> {
    block_on(async {
        let mut itr = Itr::new(resolver.parse().unwrap(), None).await.unwrap();
        itr.lookup(eid.parse().unwrap()).await.ok()?.best().cloned()
    })
}
