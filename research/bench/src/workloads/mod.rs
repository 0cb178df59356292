//! The measurements, a file for each kind.

mod context;
mod first_lookup;
mod hosts;
mod latency;
mod lts;
mod messages;
mod overload;
mod push;
mod tables;
mod workers;

use std::fs;
use std::net::UdpSocket;

use anyhow::{Result, ensure};
use lisp_tree_report::count;
use tempfile::TempDir;

use self::context::Bench;
use crate::client::Client;
use crate::process::{Process, child_command};
use crate::subnet::Subnet;
use crate::{Options, Results, Workload};

/// Measures what `options` asks for, and calls `starting` with the name of each workload.
/// A reply that is wrong or missing is an error; a target that is missed is not.
pub fn run(options: &Options, mut starting: impl FnMut(&str)) -> Result<Results> {
    let Options { messages, prefixes, hosts, lookups, .. } = *options;
    ensure!(messages > 0 && lookups > 0, "there must be at least one message and one look-up");
    ensure!((100..=500_000).contains(&prefixes), "there must be 100 to 500,000 prefixes");
    ensure!((1000..=2_000_000).contains(&hosts), "there must be 1,000 to 2,000,000 hosts");
    let subnet = subnet(options)?;
    let client = Client::bind(subnet.router())?;
    let folder = TempDir::with_prefix("lisp-tree-")?;
    let mut echo = child_command(&options.program);
    echo.args(["bench", "--echo", &subnet.floor().to_string()]);
    let floor = Process::serve(&mut echo, &folder.path().join("floor.log"))?;

    let mut bench = Bench { options, subnet, client, floor, results: Results::default(), folder };
    bench.results.setting.insert("machine", machine());
    bench.results.setting.insert("addresses", subnet.to_string());
    let [messages, prefixes, hosts] = [messages, prefixes, hosts].map(|size| count(size as u64));
    let sizes = format!("{messages} messages, {prefixes} prefixes, {hosts} hosts");
    bench.results.setting.insert("sizes", sizes);
    for (name, workload) in Workload::ALL {
        if !options.workloads.contains(workload) {
            continue;
        }
        starting(name);
        match workload {
            Workload::Lts => lts::run(&mut bench),
            Workload::MapServer => messages::map_server(&mut bench),
            Workload::Hosts => hosts::run(&mut bench),
            Workload::Resolver => messages::resolver(&mut bench),
            Workload::FirstLookup => first_lookup::run(&mut bench),
            Workload::Apart => messages::apart(&mut bench),
            Workload::Workers => workers::run(&mut bench),
            Workload::Push => push::run(&mut bench),
            Workload::Zonegen => tables::zonegen(&mut bench),
            Workload::Up => tables::up(&mut bench),
            Workload::Overload => overload::run(&mut bench),
            Workload::Latency => latency::run(&mut bench),
        }?;
    }
    let load = fs::read_to_string("/proc/loadavg")?;
    let averages: Vec<_> = load.split(' ').take(3).collect();
    bench.results.setting.insert("load average", averages.join(" "));
    Ok(bench.results)
}

fn subnet(options: &Options) -> Result<Subnet> {
    if !options.non_loopback {
        return Ok(Subnet::LOOPBACK);
    }
    let subnet = Subnet::NON_LOOPBACK;
    ensure!(!options.workloads.contains(&Workload::Up), "the workload up runs only on loopback");
    ensure!(
        UdpSocket::bind((subnet.host(251, 251), 0)).is_ok(),
        "this machine lacks {subnet}; make a network namespace with `unshare -rn`, and there run \
         `ip link set lo up` and `ip address add {subnet} dev lo`"
    );
    Ok(subnet)
}

fn machine() -> String {
    let read = |path| fs::read_to_string(path).unwrap_or_default();
    let cpus = read("/proc/cpuinfo");
    let kernel = read("/proc/sys/kernel/osrelease");
    let model = cpus.lines().find_map(|line| line.strip_prefix("model name")?.split_once(": "));
    let model = model.map_or(std::env::consts::ARCH, |(_, model)| model);
    let cores = std::thread::available_parallelism().map_or(1, usize::from);
    format!("{model}, {cores} cores, Linux {}", kernel.trim())
}
