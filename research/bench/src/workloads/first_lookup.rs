//! Look-ups whose signatures the resolver has not seen before, beside Unbound's.

use std::fs;
use std::net::{SocketAddrV4, TcpStream};
use std::path::Path;
use std::time::Duration;

use anyhow::{Result, ensure};
use dns_wire::dnssec::Ds;
use lisp_wire::Family;

use super::context::Bench;
use crate::client::{BURST, Exchange};
use crate::expect::{Binding, Content};
use crate::figures::Row;
use crate::measure::{Pinned, Subject, take_turns};
use crate::population::{self, inside};
use crate::process::{Process, child_command};
use crate::subnet::DNS_PORT;
use crate::tree::{RECORDS_PER_REGISTER, RegisterOptions, Tree};

const ROUND: usize = 4 * BURST;

/// One kind of registration.
struct Case {
    id: &'static str,
    work: &'static str,
    length: u8,
}

/// A host's answer has one signature. A prefix's comes from a wildcard, and so has a signed NSEC
/// record too.
const CASES: [Case; 2] = [
    Case { id: "first-lookup.host", work: "First look-up: a host", length: 32 },
    Case { id: "first-lookup.prefix", work: "First look-up: a /24", length: 24 },
];

pub(super) fn run(bench: &mut Bench<'_>) -> Result<()> {
    CASES.iter().try_for_each(|case| measure_case(bench, case))
}

fn measure_case(bench: &mut Bench<'_>, case: &Case) -> Result<()> {
    let program = &bench.options.program;
    let messages = (bench.options.messages / 50).clamp(1, 100_000);
    let space = population::space(Family::V4);
    let tree = Tree::start(bench.setup(), &[space], &[vec![space]])?;
    let prefixes = population::prefixes(messages + ROUND.min(messages), case.length);
    let bind = |(index, prefix)| Binding { prefix, locator: bench.subnet.locator(index) };
    let bindings: Vec<_> = prefixes.into_iter().enumerate().map(bind).collect();
    let register = |chunk| tree.register(0, chunk, RegisterOptions::PROXIED);
    bench.client.run(bindings.chunks(RECORDS_PER_REGISTER).map(register))?;

    let _root = tree.start_root(program)?;
    let resolver = tree.start_resolver(program, false)?;
    let lookup = |&binding: &Binding| {
        Exchange::lookup(resolver.address, inside(binding.prefix, rand::random()), binding)
    };
    let own = Subject::new("lisp-tree", resolver.process.processes(), bindings.iter().map(lookup));
    let mut subjects = vec![own, bench.floor(bindings.iter().map(lookup))];
    let mut unbounds = Vec::new();
    if bench.options.unbound {
        for (number, name, minimises) in [(1, "Unbound", true), (2, "Unbound, whole names", false)]
        {
            let address = bench.subnet.unbound(number);
            let config = bench.path(&format!("unbound-{number}.conf"));
            fs::write(&config, unbound_config(address, &tree, &tree.ds(space), minimises))?;
            let unbound = start_unbound(&config, address)?;
            let tree = &tree;
            let load = bindings.iter().map(move |&binding| query(tree, address, binding));
            subjects.push(Subject::new(name, unbound.processes(), load));
            unbounds.push(unbound);
        }
    }

    let map_server = tree.map_server.processes();
    let servers = subjects.iter().map(Subject::processes).chain([&map_server]);
    let _shared = Pinned::sharing_a_core(servers)?;
    let costs = take_turns(&mut bench.client, subjects, messages, ROUND)?;
    let row = |suffix, other: usize, target| {
        let costs = [costs[0].clone(), costs.get(other)?.clone()];
        Some(Row::new((&format!("{}{suffix}", case.id), case.work), "µs", costs, target))
    };
    let rows = [row("", 1, None), row("-unbound", 2, Some(0.1)), row("-unbound-whole", 3, None)];
    bench.results.rows.extend(rows.into_iter().flatten());
    Ok(())
}

/// The answer names the Map-Server, as the proxy.
fn query(tree: &Tree, unbound: SocketAddrV4, binding: Binding) -> Exchange {
    let address = inside(binding.prefix, rand::random());
    let binding = Binding { locator: tree.address.into(), ..binding };
    Exchange::query(unbound, tree.name(address), Content::Validated { address, binding })
}

/// Unbound follows referrals only to port 53, so it starts at the Map-Server's zone, as it would
/// with that referral cached. It `minimises` by default: it asks for one label after another.
fn unbound_config(address: SocketAddrV4, tree: &Tree, ds: &Ds, minimises: bool) -> String {
    format!(
        "server:
  interface: {ip}@{port}
  outgoing-interface: {ip}
  access-control: 0.0.0.0/0 allow
  username: \"\"
  chroot: \"\"
  directory: \"\"
  pidfile: \"\"
  use-syslog: no
  do-not-query-localhost: no
  qname-minimisation: {minimises}
  trust-anchor: \"{ds}\"
stub-zone:
  name: \"{zone}\"
  stub-addr: {map_server}@{DNS_PORT}
stub-zone:
  name: \".\"
  stub-addr: {map_server}@{DNS_PORT}
",
        ip = address.ip(),
        port = address.port(),
        minimises = if minimises { "yes" } else { "no" },
        zone = ds.zone(),
        map_server = tree.address,
    )
}

fn start_unbound(config: &Path, address: SocketAddrV4) -> Result<Process> {
    let mut command = child_command(Path::new("unbound"));
    let unbound =
        Process::spawn(command.args(["-d", "-c"]).arg(config), &config.with_extension("log"))?;
    let listens = (0..500).any(|_| {
        std::thread::sleep(Duration::from_millis(20));
        TcpStream::connect(address).is_ok()
    });
    ensure!(listens, "Unbound did not start: {}", unbound.last_log_line());
    Ok(unbound)
}
