//! How long a change takes to reach all who have subscribed to a prefix (RFC 9437).

use std::collections::VecDeque;
use std::net::SocketAddrV4;
use std::time::Instant;

use anyhow::{Context, Result};
use lisp_tree_report::{Distribution, count};
use lisp_wire::RegistrationKind::{Notify, NotifyAck};
use lisp_wire::{CONTROL_PORT, InstanceForm, IpEid, MapRequest, Query, XtrId};

use super::Bench;
use crate::client::{BURST, Client, Exchange, ROUTER};
use crate::expect::{Binding, Expect};
use crate::population::locator;
use crate::results::{Cost, Row};
use crate::stage::{Manner, Sites, Stage};

const MOVES: u64 = 5;

/// As many subscribers as one socket has room for the Map-Notifies of.
struct Group {
    client: Client,
    /// The nonce of each one's request.
    nonces: Vec<u64>,
}

impl Group {
    fn subscribe(stage: &Stage, binding: Binding, numbers: &[u64]) -> Result<Self> {
        let client = Client::bind(SocketAddrV4::new(*ROUTER.ip(), 0))?;
        let mut group = Self { client, nonces: numbers.iter().map(|number| number << 8).collect() };
        let itr = group.client.socket.inner.local_addr()?.as_socket().context("not IP")?;
        let mut exchanges = group.notifies(stage, binding, 0);
        for (exchange, &nonce) in exchanges.iter_mut().zip(&group.nonces) {
            let eid = IpEid::new(binding.prefix, InstanceForm::default());
            let mut request = MapRequest::new(nonce, itr.ip(), eid);
            let xtr_id = XtrId { xtr: u128::from(nonce).to_be_bytes(), site: 0 };
            (request.subscribe, request.xtr_id) = (true, Some(xtr_id));
            request.encapsulate(itr, Query::MAX_HOPS, &mut exchange.request);
        }
        group.client.burst(exchanges)?;
        Ok(group)
    }

    /// What each must hear after `moves`, with no request yet.
    fn notifies(&self, stage: &Stage, binding: Binding, moves: u64) -> VecDeque<Exchange> {
        let to = SocketAddrV4::new(stage.address, CONTROL_PORT);
        let expect = |nonce| Expect::Bytes(stage.push_message(Notify, nonce + moves, binding));
        self.nonces
            .iter()
            .map(|nonce| Exchange { to, request: Vec::new(), expect: expect(nonce) })
            .collect()
    }

    fn acknowledge(&self, stage: &Stage, binding: Binding, moves: u64) -> Result<()> {
        let to = SocketAddrV4::new(stage.address, CONTROL_PORT).into();
        for nonce in &self.nonces {
            self.client
                .socket
                .inner
                .send_to(&stage.push_message(NotifyAck, nonce + moves, binding), &to)?;
        }
        Ok(())
    }
}

impl Bench<'_> {
    pub(super) fn push(&mut self) -> Result<()> {
        let Sites { stage, bindings } =
            Sites::start(&self.options.program, &mut self.client, 100, (1, 1), false)?;
        let (mut binding, numbers) =
            (bindings[0], Vec::from_iter(0..self.options.prefixes as u64 / 10));
        // A look-up after each group's acknowledgements keeps them from overflowing the server's socket.
        let settle = |client: &mut Client, group: &Group, binding: Binding, moves| {
            group.acknowledge(&stage, binding, moves)?;
            client.run([Exchange::lookup(stage.address, binding.prefix.first(), binding)])
        };
        let (mut groups, mut times) = (Vec::new(), Distribution::default());
        for numbers in numbers.chunks(BURST) {
            let group = Group::subscribe(&stage, binding, numbers)?;
            settle(&mut self.client, &group, binding, 0)?;
            groups.push(group);
        }
        for moves in 1..=MOVES {
            binding.locator = locator(moves as usize);
            let awaited: Vec<_> =
                groups.iter().map(|it| it.notifies(&stage, binding, moves)).collect();
            let start = Instant::now();
            self.client.run([stage.register(0, &[binding], Manner::PROXIED)])?;
            for (group, awaited) in groups.iter_mut().zip(awaited) {
                group.client.collect(awaited)?;
            }
            times.record(start.elapsed().as_secs_f64() * 1e3);
            groups.iter().try_for_each(|group| settle(&mut self.client, group, binding, moves))?;
        }
        let work =
            format!("Map-Register to the last of {} subscribers", count(numbers.len() as u64));
        let median = Cost::new("lisp-tree", times.quantile(0.5));
        self.results.rows.push(Row::new(("push.last", &work), "ms", [median], None));
        Ok(())
    }
}
