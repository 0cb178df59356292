//! Reply rate against offered rate, up to twice what a server can take.

use std::net::SocketAddrV4;
use std::time::{Duration, Instant};

use anyhow::{Result, ensure};
use foldhash::{HashMap, HashSet};

use super::context::Bench;
use crate::client::Exchange;
use crate::expect::{Expect, mapping};
use crate::figures::{Curve, Rates};
use crate::measure::Pinned;
use crate::process::ProcessGroup;
use crate::socket::{BATCH, Socket};
use crate::tree::Setup;

/// How many different requests are sent, over and over.
const REQUESTS: usize = 512 * BATCH;
/// The points of a curve. The last is at twice saturation.
const STEPS: u32 = 8;
/// How many requests are in flight while saturation is found.
const WINDOW: u64 = 4 * BATCH as u64;
/// A server that is silent for this long has emptied its queue.
const QUIET: Duration = Duration::from_millis(100);

/// Requests of one length, ready to send, and what may come back.
struct Flood {
    to: SocketAddrV4,
    requests: Vec<u8>,
    length: u16,
    mappings: HashMap<u64, Expect>,
    echoes: HashSet<Vec<u8>>,
}

impl Flood {
    fn new(exchanges: impl Iterator<Item = Exchange>) -> Self {
        let exchanges: Vec<_> = exchanges.take(REQUESTS).collect();
        let to = exchanges[0].to;
        let length = exchanges[0].request.len() as u16;
        let mut requests = Vec::new();
        let mut mappings = HashMap::default();
        let mut echoes = HashSet::default();
        for Exchange { request, expect, .. } in exchanges {
            requests.extend_from_slice(&request);
            match expect {
                Expect::Mapping(nonce, _) => {
                    mappings.insert(nonce, expect);
                }
                _ => {
                    echoes.insert(request);
                }
            }
        }
        Self { to, requests, length, mappings, echoes }
    }

    /// Checks and counts the replies that wait.
    fn collect(&self, socket: &mut Socket) -> Result<u64> {
        let mut count = 0;
        for reply in socket.receive(false)? {
            let is_right = match mapping(reply) {
                Some((nonce, found)) => {
                    matches!(self.mappings.get(&nonce), Some(Expect::Mapping(_, wanted)) if *wanted == found)
                }
                None => self.echoes.contains(reply),
            };
            ensure!(is_right, "a wrong reply from {} under overload", self.to);
            count += 1;
        }
        Ok(count)
    }

    /// Sends for `time`, keeping up with `due`: the number of requests that should have left,
    /// given the seconds passed and the replies so far.
    fn offer(
        &self,
        socket: &mut Socket,
        time: Duration,
        due: impl Fn(f64, u64) -> u64,
    ) -> Result<Rates> {
        let mut batches = self.requests.chunks(BATCH * usize::from(self.length)).cycle();
        let start = Instant::now();
        let mut sent = 0;
        let mut replied = 0;
        while start.elapsed() < time {
            // Sending and receiving alternate. Otherwise this socket would overflow, and the
            // lost replies would count against the server.
            for _ in 0..4 {
                if sent < due(start.elapsed().as_secs_f64(), replied) {
                    socket.flood(self.to, batches.next().unwrap_or_default(), self.length)?;
                    sent += BATCH as u64;
                }
            }
            for _ in 0..4 {
                let count = self.collect(socket)?;
                replied += count;
                if count < BATCH as u64 {
                    break;
                }
            }
        }
        let seconds = start.elapsed().as_secs_f64();
        self.drain(socket)?;
        Ok(Rates { offered: sent as f64 / seconds, replied: replied as f64 / seconds })
    }

    fn drain(&self, socket: &mut Socket) -> Result<()> {
        let mut last = Instant::now();
        while last.elapsed() < QUIET {
            match self.collect(socket)? {
                0 => std::thread::sleep(Duration::from_millis(1)),
                _ => last = Instant::now(),
            }
        }
        Ok(())
    }
}

pub(super) fn run(bench: &mut Bench<'_>) -> Result<()> {
    let sites =
        bench.start_sites(Setup { sign: false, ..bench.setup() }, bench.options.prefixes)?;
    let root = sites.tree.start_root(&bench.options.program)?;
    let floor = bench.subnet.floor();
    let map_server = sites.tree.address;
    let server = sites.tree.map_server.processes();
    let load = || sites.draws().map(|index| sites.lookup(map_server, index));
    let echoes = || load().map(|exchange| exchange.echoed(floor));
    curve(bench, "floor", &bench.floor.processes(), echoes())?;
    curve(bench, "Map-Server", &server, load())?;

    for (name, recursive) in [("iterative tree", false), ("recursive tree", true)] {
        let resolver = sites.tree.start_resolver(&bench.options.program, recursive)?;
        let lookup = |index| sites.lookup(resolver.address, index);
        bench.client.run((0..sites.bindings.len()).map(lookup))?;
        // With two cores, the servers have to share the resolver's.
        let groups = [resolver.process.processes(), root.processes(), server.clone()];
        let all = ProcessGroup(groups.into_iter().flat_map(|processes| processes.0).collect());
        curve(bench, name, &all, sites.draws().map(lookup))?;
        // No late reply may reach the next measurement.
        drop(resolver.process);
        while bench.client.socket.receive(false)?.next().is_some() {}
    }
    Ok(())
}

fn curve(
    bench: &mut Bench<'_>,
    name: &'static str,
    server: &ProcessGroup,
    load: impl Iterator<Item = Exchange>,
) -> Result<()> {
    let flood = Flood::new(load);
    let _apart = Pinned::apart([server].into_iter())?;
    let socket = &mut bench.client.socket;
    let time = Duration::from_micros(2 * bench.options.messages as u64).max(QUIET / 4);
    let saturation = flood.offer(socket, time, |_, replied| replied + WINDOW)?.replied;
    let point = |step| {
        let rate = 2.0 * saturation * f64::from(step) / f64::from(STEPS);
        flood.offer(socket, time, |seconds, _| (seconds * rate) as u64)
    };
    let points = (1..=STEPS).map(point).collect::<Result<_>>()?;
    bench.results.overload.push(Curve { name, saturation, points });
    Ok(())
}
