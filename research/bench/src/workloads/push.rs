//! How long a change takes to reach all who have subscribed to a prefix (RFC 9437).

use std::collections::VecDeque;
use std::net::{Ipv4Addr, SocketAddr, SocketAddrV4};
use std::time::Instant;

use anyhow::Result;
use lisp_tree_report::{Distribution, count};
use lisp_wire::RegistrationKind::{Notify, NotifyAck};
use lisp_wire::{CONTROL_PORT, InstanceForm, IpEid, MapRequest, Query, XtrId};

use super::context::Bench;
use crate::client::{BURST, Client, Exchange};
use crate::expect::{Binding, Expect};
use crate::figures::{Cost, Row};
use crate::tree::{RegisterOptions, Setup, Sites, Tree};

const MOVES: u64 = 5;

/// Subscribers that share a socket. They are so few that its buffer holds all their Map-Notifies.
struct Group {
    client: Client,
    /// The nonce of each subscriber's Map-Request.
    nonces: Vec<u64>,
}

impl Group {
    /// Each group has its own `address`, since Map-Notifies go to the control port.
    fn subscribe(
        tree: &Tree,
        address: Ipv4Addr,
        binding: Binding,
        numbers: &[u64],
    ) -> Result<Self> {
        let client = Client::bind(SocketAddrV4::new(address, CONTROL_PORT))?;
        let mut group = Self { client, nonces: numbers.iter().map(|number| number << 8).collect() };
        let itr = SocketAddr::from(group.client.address()?);
        let mut exchanges = group.notifies(tree, binding, 0);
        for (exchange, &nonce) in exchanges.iter_mut().zip(&group.nonces) {
            let eid = IpEid::new(binding.prefix, InstanceForm::default());
            let mut request = MapRequest::new(nonce, itr.ip(), eid);
            let xtr_id = XtrId { xtr: u128::from(nonce).to_be_bytes(), site: 0 };
            request.subscribe = true;
            request.xtr_id = Some(xtr_id);
            request.encapsulate(itr, Query::MAX_HOPS, &mut exchange.request);
        }
        group.client.burst(exchanges)?;
        Ok(group)
    }

    /// The Map-Notify that each subscriber must get after `moves` moves. The requests are empty.
    fn notifies(&self, tree: &Tree, binding: Binding, moves: u64) -> VecDeque<Exchange> {
        let to = SocketAddrV4::new(tree.address, CONTROL_PORT);
        let expect = |nonce| Expect::Bytes(tree.push_message(Notify, nonce + moves, binding));
        self.nonces
            .iter()
            .map(|nonce| Exchange { to, request: Vec::new(), expect: expect(nonce) })
            .collect()
    }

    fn acknowledge(&self, tree: &Tree, binding: Binding, moves: u64) -> Result<()> {
        let to = SocketAddrV4::new(tree.address, CONTROL_PORT).into();
        for nonce in &self.nonces {
            self.client
                .socket
                .inner
                .send_to(&tree.push_message(NotifyAck, nonce + moves, binding), &to)?;
        }
        Ok(())
    }
}

pub(super) fn run(bench: &mut Bench<'_>) -> Result<()> {
    let Sites { tree, bindings } =
        bench.start_sites(Setup { sign: false, has_subscribers: true, ..bench.setup() }, 1)?;
    let mut binding = bindings[0];
    let numbers = Vec::from_iter(0..bench.options.prefixes as u64 / 10);
    // A look-up after each group's acknowledgements keeps them from overflowing the server's socket.
    let settle = |client: &mut Client, group: &Group, binding: Binding, moves| {
        group.acknowledge(&tree, binding, moves)?;
        client.run([Exchange::lookup(tree.address, binding.prefix.first(), binding)])
    };
    let mut groups = Vec::new();
    let mut times = Distribution::default();
    for (address, numbers) in
        (bench.subnet.subscribers().to_bits() + 1..).zip(numbers.chunks(BURST))
    {
        let group = Group::subscribe(&tree, address.into(), binding, numbers)?;
        settle(&mut bench.client, &group, binding, 0)?;
        groups.push(group);
    }
    for moves in 1..=MOVES {
        binding.locator = bench.subnet.locator(moves as usize);
        let awaited: Vec<_> =
            groups.iter().map(|group| group.notifies(&tree, binding, moves)).collect();
        let start = Instant::now();
        bench.client.run([tree.register(0, &[binding], RegisterOptions::PROXIED)])?;
        for (group, awaited) in groups.iter_mut().zip(awaited) {
            group.client.collect(awaited)?;
        }
        times.record(start.elapsed().as_secs_f64() * 1e3);
        for group in &groups {
            settle(&mut bench.client, group, binding, moves)?;
        }
    }
    let work = format!("Map-Register to the last of {} subscribers", count(numbers.len() as u64));
    let median = Cost::new("lisp-tree", times.quantile(0.5));
    bench.results.rows.push(Row::new(("push.last", &work), "ms", [median], None));
    Ok(())
}
