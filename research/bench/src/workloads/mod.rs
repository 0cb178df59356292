//! The measurements, a file for each kind.

mod hosts;
mod latency;
mod lts;
mod messages;
mod overload;
mod push;
mod tables;

use std::fs;
use std::net::{Ipv4Addr, SocketAddrV4};
use std::path::PathBuf;

use anyhow::{Result, ensure};
use lisp_tree_report::count;
use tempfile::TempDir;

use crate::client::{Client, Exchange, ROUTER};
use crate::contest::Entrant;
use crate::process::{Process, tethered};
use crate::{Options, Results, Workload};

const FLOOR: SocketAddrV4 = SocketAddrV4::new(Ipv4Addr::new(127, 250, 250, 2), 10007);

/// One run.
struct Bench<'a> {
    options: &'a Options,
    client: Client,
    floor: Process,
    results: Results,
    folder: TempDir,
}

/// Measures what `options` asks for, and calls `starting` with the name of each workload.
/// A reply that is wrong or missing is an error; a target that is missed is not.
pub fn run(options: &Options, mut starting: impl FnMut(&str)) -> Result<Results> {
    let Options { messages, prefixes, hosts, lookups, .. } = *options;
    ensure!(messages > 0 && lookups > 0, "there must be at least one message and one look-up");
    ensure!((100..=500_000).contains(&prefixes), "there must be 100 to 500,000 prefixes");
    ensure!((1000..=2_000_000).contains(&hosts), "there must be 1,000 to 2,000,000 hosts");
    let (client, folder) = (Client::bind(ROUTER)?, TempDir::with_prefix("lisp-tree-")?);
    let mut echo = tethered(&options.program);
    echo.args(["bench", "--echo", &FLOOR.to_string()]);
    let floor = Process::serve(&mut echo, &folder.path().join("floor.log"))?;

    let mut bench = Bench { options, client, floor, results: Results::default(), folder };
    bench.results.setting.insert("machine", machine());
    let [messages, prefixes, hosts] = [messages, prefixes, hosts].map(|size| count(size as u64));
    bench
        .results
        .setting
        .insert("sizes", format!("{messages} messages, {prefixes} prefixes, {hosts} hosts"));
    for (name, workload) in Workload::ALL.iter().filter(|it| options.workloads.contains(&it.1)) {
        starting(name);
        match workload {
            Workload::Lts => bench.lts(),
            Workload::MapServer => bench.map_server(),
            Workload::Hosts => bench.hosts(),
            Workload::Resolver => bench.resolver(),
            Workload::Push => bench.push(),
            Workload::Zonegen => bench.zonegen(),
            Workload::Up => bench.up(),
            Workload::Overload => bench.overload(),
            Workload::Latency => bench.latency(),
        }?;
    }
    let load = fs::read_to_string("/proc/loadavg")?;
    bench
        .results
        .setting
        .insert("load average", load.split(' ').take(3).collect::<Vec<_>>().join(" "));
    Ok(bench.results)
}

impl Bench<'_> {
    /// The floor, with the requests of `load`.
    fn floor<'a>(&self, load: impl Iterator<Item = Exchange> + 'a) -> Entrant<'a> {
        Entrant::new("floor", self.floor.family(), load.map(|exchange| exchange.echoed(FLOOR)))
    }

    fn path(&self, name: &str) -> PathBuf {
        self.folder.path().join(name)
    }
}

fn machine() -> String {
    let read = |path| fs::read_to_string(path).unwrap_or_default();
    let (cpus, kernel) = (read("/proc/cpuinfo"), read("/proc/sys/kernel/osrelease"));
    let model = cpus.lines().find_map(|line| line.strip_prefix("model name")?.split_once(": "));
    let model = model.map_or(std::env::consts::ARCH, |(_, model)| model);
    let cores = std::thread::available_parallelism().map_or(1, usize::from);
    format!("{model}, {cores} cores, Linux {}", kernel.trim())
}

fn megabytes(bytes: u64) -> f64 {
    bytes as f64 / 1e6
}
