//! What a second worker adds to the cost of each message.

use std::net::SocketAddrV4;
use std::thread;

use anyhow::{Result, anyhow};

use super::context::Bench;
use crate::client::{BURST, Client, Exchange};
use crate::figures::Row;
use crate::measure::{Pinned, ROUND, Subject, take_turns};
use crate::population::inside;
use crate::tree::{Setup, Sites};

/// The kernel chooses a worker by the sender's port. With this many, both get a fair part.
const SOCKETS_PER_THREAD: usize = 16;
const LOAD_THREADS: usize = 2;
const MAX_PREFIXES: usize = 20_000;

/// Makes the request about a binding, for the socket at an address.
type Request = fn(&Sites, SocketAddrV4, usize) -> Exchange;

pub(super) fn run(bench: &mut Bench<'_>) -> Result<()> {
    // Each worker signs for itself, which takes long with many prefixes.
    let prefixes = bench.options.prefixes.min(MAX_PREFIXES);
    let two = bench.start_sites(Setup { number: 103, threads: 2, ..bench.setup() }, prefixes)?;
    let one = bench.start_sites(bench.setup(), prefixes)?;
    let source = SocketAddrV4::new(*bench.subnet.router().ip(), 0);
    for (id, work, request) in [
        ("workers.proxy-reply", "Two workers: proxy reply", proxy_request as Request),
        ("workers.answer", "Two workers: signed answer", |sites, _, index| sites.query(index)),
    ] {
        let mut subjects = Vec::new();
        for (name, sites) in [("two workers", &two), ("one worker", &one)] {
            let mut load = Load::new(sites, source, request)?;
            load.warm_up()?;
            let server = sites.tree.map_server.processes();
            subjects.push(Subject::with_own_load(name, server, move |count| load.send(count)));
        }
        let _shared = Pinned::sharing_two_cores(subjects.iter().map(Subject::processes))?;
        let costs = take_turns(&mut bench.client, subjects, bench.options.messages, 4 * ROUND)?;
        bench.results.rows.push(Row::new((id, work), "µs", costs, Some(1.15)));
    }
    Ok(())
}

fn proxy_request(sites: &Sites, itr: SocketAddrV4, index: usize) -> Exchange {
    let binding = sites.bindings[index];
    Exchange::lookup_from(itr, sites.tree.address, inside(binding.prefix, rand::random()), binding)
}

/// Threads that each send a burst from one socket after another, so that both workers run at once.
struct Load<'a> {
    sites: &'a Sites,
    request: Request,
    clients: Vec<Client>,
}

impl<'a> Load<'a> {
    fn new(sites: &'a Sites, source: SocketAddrV4, request: Request) -> Result<Self> {
        let mut clients = vec![Client::bind(source)?];
        for _ in 1..LOAD_THREADS * SOCKETS_PER_THREAD {
            clients.push(clients[0].sibling(source)?);
        }
        Ok(Self { sites, request, clients })
    }

    /// Each worker signs a record when it is first asked for it, so every binding is asked for
    /// from sockets that reach both. All of eight reach the same worker once in 128 runs.
    fn warm_up(&mut self) -> Result<()> {
        for client in &mut self.clients[..8] {
            let address = client.address()?;
            let indices = 0..self.sites.bindings.len();
            client.run(indices.map(|index| (self.request)(self.sites, address, index)))?;
        }
        Ok(())
    }

    fn send(&mut self, messages: usize) -> Result<()> {
        let Self { sites, request, ref mut clients } = *self;
        let send_part = |clients: &mut [Client], mut left: usize| {
            for turn in (0..clients.len()).cycle() {
                let count = left.min(BURST);
                if count == 0 {
                    break;
                }
                left -= count;
                let address = clients[turn].address()?;
                let draw = |_| request(sites, address, rand::random_range(..sites.bindings.len()));
                clients[turn].run((0..count).map(draw))?;
            }
            Ok(())
        };
        thread::scope(|scope| {
            let mut threads = Vec::new();
            for (number, clients) in clients.chunks_mut(SOCKETS_PER_THREAD).enumerate() {
                let part = (messages + number) / LOAD_THREADS;
                threads.push(scope.spawn(move || send_part(clients, part)));
            }
            let join = |thread: thread::ScopedJoinHandle<'_, Result<()>>| {
                thread.join().map_err(|_| anyhow!("a thread of the load has panicked"))?
            };
            threads.into_iter().try_for_each(join)
        })
    }
}
