//! The product's resolver and servers, exchanging real messages on virtual time.

use std::net::{IpAddr, SocketAddr};
use std::time::Duration;

use eid_tree::{Delegation, Etrs, Holdings, Origin, PrefixMap};
use lisp_tree_daemon::{Node, Now, Route, Transport};
use lisp_wire::{
    CONTROL_PORT, IpEid, LocatorSet, MapReply, MapRequest, Message, Prefix, Query, Record,
};
use lts_server::parts::Responder;
use map_resolver::{Config, Resolver, Roots};

use super::layout::Layout;
use super::wire::{Delivery, Host, Progress, Wire};
use crate::system::Answer;
use crate::world::World;
use crate::{Error, Nanos};

/// Look-ups overlap, yet each is worked out whole and a node's clock may not go back. So within
/// one, the clock runs this many times slower. Replicas keep their order, and nothing times out.
const SLOWDOWN: Nanos = 100_000;
const MAPPING_TTL_MINUTES: u32 = 1440;

pub(super) struct Nodes<'a> {
    world: &'a World,
    layout: &'a Layout,
    resolver: Resolver,
    config: Config,
    /// By server. Each is made when it is first asked, and serves for all its replicas.
    responders: Vec<Option<Box<dyn Node>>>,
    /// By server.
    pub(super) received: Vec<Received>,
    wire: Wire,
    clock: Nanos,
    nonce: u64,
    buffer: Vec<u8>,
}

/// The messages that one server received.
#[derive(Clone, Copy, Default)]
pub(super) struct Received {
    /// DNS queries for an EID.
    pub(super) queries: u64,
    /// DNS queries for a `delegated=` record.
    pub(super) side_queries: u64,
    pub(super) map_requests: u64,
}

impl Received {
    fn count_query(&mut self, origin: &Origin, query: &[u8]) {
        let question = dns_wire::Message::parse(query).ok().and_then(|it| it.question);
        match question.and_then(|it| origin.node(&it.name)?.prefix()) {
            Some(eid) if eid.is_host() => self.queries += 1,
            _ => self.side_queries += 1,
        }
    }
}

impl<'a> Nodes<'a> {
    /// `config` has the resolver's settings; its addresses do not matter.
    pub(super) fn new(
        world: &'a World,
        layout: &'a Layout,
        mut config: Config,
    ) -> Result<Self, Error> {
        if layout.replicas.len().max(world.sites.len()) > Host::MOST {
            return Err(Error::Tree(format!("it has more than {} servers or sites", Host::MOST)));
        }
        config.addresses = vec![Host::Resolver.address()];
        let roots = Roots::new(addresses(layout, layout.root), Vec::new());
        let resolver = Resolver::new(&config, &roots).map_err(|it| Error::Tree(it.to_string()))?;
        Ok(Self {
            world,
            layout,
            resolver: resolver.seeded(world.seed),
            config,
            responders: layout.servers.iter().map(|_| None).collect(),
            received: vec![Received::default(); layout.servers.len()],
            wire: Wire::default(),
            clock: 0,
            nonce: 0,
            buffer: Vec::new(),
        })
    }

    /// Sends the ITR's Map-Request, and runs until no message is left.
    /// Gives the prefix of the mapping too, if one came back.
    pub(super) fn look_up(&mut self, time: Nanos, eid: Prefix) -> (Answer, Option<Prefix>) {
        let (world, layout, start) = (self.world, self.layout, self.clock.max(time));
        let [itr, resolver] =
            [Host::Itr, Host::Resolver].map(|it| SocketAddr::new(it.address(), CONTROL_PORT));
        self.nonce += 1;
        self.buffer.clear();
        MapRequest::encapsulated(
            self.nonce,
            itr,
            IpEid::new(eid, Default::default()),
            Query::MAX_HOPS,
            &mut self.buffer,
        );
        self.wire.send(Route::udp(itr, resolver), &self.buffer);

        let place = |host| match host {
            Host::Itr | Host::Resolver => world.itr(),
            Host::Replica(replica) => layout.replicas[replica].1,
            Host::Etr(site) => world.sites[site].place,
        };
        let one_way = |from, to| world.latency.one_way(place(from), place(to));
        let (mut progress, mut reply, mut through_etr) = (Progress::default(), None, None);
        while let Some(delivery) = self.wire.next(progress, one_way) {
            progress = delivery.progress;
            let from = delivery.route.peer;
            if reply.is_none() && from.port() == CONTROL_PORT && from != resolver {
                through_etr = Some(progress.hops).filter(|&hops| hops > 0);
            }
            self.clock = start.saturating_add(progress.elapsed / SLOWDOWN);
            reply = reply.or(self.deliver(delivery).map(|mapping| (progress, mapping)));
        }
        let (Progress { elapsed, hops }, mapping) = reply.unwrap_or((progress, None));
        // A side query may make the resolver wait longer, but it is no part of the request's path.
        let hops = through_etr.unwrap_or(hops);
        (Answer { latency: elapsed, hops, mapped: mapping.is_some() }, mapping)
    }

    /// Hands a message over. If it is the ITR's reply, tells which prefix that maps.
    fn deliver(&mut self, Delivery { route, message, .. }: Delivery) -> Option<Option<Prefix>> {
        let node: &mut dyn Node = match Host::at(route.local.ip()) {
            Host::Itr => return Some(mapped_prefix(&message)),
            Host::Resolver => &mut self.resolver,
            Host::Etr(_) => return self.take_request(route, &message).and(None),
            Host::Replica(replica) => {
                let (layout, server) = (self.layout, self.layout.replicas[replica].0);
                if route.local.port() == CONTROL_PORT {
                    self.received[server].map_requests += 1;
                    return self.take_request(route, &message).and(None);
                }
                if route.local.port() == self.config.dns_port {
                    self.received[server].count_query(&self.config.origin, &message);
                }
                let new = || responder(self.world, layout, server, &self.config);
                &mut **self.responders[server].get_or_insert_with(new)
            }
        };
        let steady = Duration::from_nanos(self.clock);
        let now = Now { steady, wall: steady };
        if node.deadline().is_some_and(|due| due <= steady) {
            node.wake(now, &mut self.wire);
        }
        node.receive(now, route, &message, &mut self.wire);
        None
    }

    /// An ETR, or a Map-Server for it, replies with the site's whole prefix, as routers do.
    fn take_request(&mut self, route: Route, message: &[u8]) -> Option<()> {
        let query = Query::decode(message, route.peer).ok()?;
        let eid = query.request.eids.first()?.ip()?;
        let site = self.world.scopes.all()[self.world.scopes.find(eid.address())? as usize].site;
        let etr = Host::Etr(site as usize).address();
        if route.local.ip() != etr && !self.layout.proxied[site as usize] {
            self.wire.send(Route::udp(route.local, (etr, CONTROL_PORT).into()), message);
            return Some(());
        }
        let mut locators = LocatorSet::default();
        locators.push_ip(etr, 1, 100, true);
        let prefix = IpEid::new(self.world.sites[site as usize].prefix, eid.form());
        let record = Record::new(prefix, MAPPING_TTL_MINUTES, locators.as_locators());
        self.buffer.clear();
        MapReply::new(query.request.nonce, [record]).encode(&mut self.buffer);
        self.wire.send(Route::udp(route.local, query.reply_addresses().next()?), &self.buffer);
        Some(())
    }
}

fn mapped_prefix(message: &[u8]) -> Option<Prefix> {
    let Ok(Message::Reply(reply)) = Message::decode(message) else { return None };
    reply.records.first().filter(|record| !record.locators.is_empty())?.eid.ip()?.prefix().ok()
}

fn addresses(layout: &Layout, server: usize) -> Vec<IpAddr> {
    layout.servers[server].replicas.clone().map(|it| Host::Replica(it).address()).collect()
}

fn responder(world: &World, layout: &Layout, number: usize, config: &Config) -> Box<dyn Node> {
    let (server, own) = (&layout.servers[number], addresses(layout, number));
    let mut sites = PrefixMap::default();
    for &site in &server.sites {
        let etr = [Host::Etr(site).address()];
        let etrs = if layout.proxied[site] { &own[..] } else { &etr };
        sites.insert(world.sites[site].prefix, Etrs::from_slice(etrs));
    }
    let delegation = |(other, prefixes): &(usize, Vec<Prefix>)| {
        Delegation::new(addresses(layout, *other), prefixes.clone())
    };
    let delegations = server.delegations.iter().map(delegation).collect();
    let holdings = Holdings::new(config.origin.clone(), own, &server.prefixes, delegations)
        .expect("a layout has no conflicts")
        .listing_replicas(config.shortcut && server.is_map_server);
    Box::new(Responder::derived(holdings, sites, None, config.dns_port))
}
