//! The product's resolver and servers, exchanging real messages on virtual time.

use std::net::{IpAddr, SocketAddr};
use std::time::Duration;

use eid_tree::{Delegation, Etrs, Holdings, Origin, PrefixMap, ProxyMapping};
use lisp_tree_authority::Responder;
use lisp_tree_node::{Node, Now, Packet, Route};
use lisp_wire::{
    Action, CONTROL_PORT, IpEid, LocatorSet, MapReply, MapRequest, Message, Prefix, Query, Record,
};
use map_resolver::{Config, Resolver, Roots};

use super::host::Host;
use super::layout::Layout;
use super::paths::{Paths, Progress};
use crate::Error;
use crate::model::Answer;
use crate::time::Nanos;
use crate::world::World;

/// How much slower the nodes' clock runs within a look-up.
///
/// Look-ups overlap in time, but each is run to its end before the next, and a node's clock may
/// not go back. A slowed clock still ranks replicas by their delay, and lets nothing time out.
const SLOWDOWN: Nanos = 100_000;
const MAPPING_TTL_MINUTES: u32 = 1440;
/// Room for a Map-Request or a Map-Reply of one record.
const MESSAGE_CAPACITY: usize = 160;

pub(super) struct Nodes<'a> {
    world: &'a World,
    layout: &'a Layout,
    resolver: Resolver,
    config: Config,
    /// For each site, whether its Map-Server replies for it.
    proxied: Vec<bool>,
    /// One for each server, shared by its replicas. Each is made when it is first asked.
    responders: Vec<Option<Box<dyn Node>>>,
    /// What each server has received.
    pub(super) received: Vec<Received>,
    paths: Paths<'a>,
    /// What the last host to get a message sent in response.
    sent: Vec<Packet>,
    clock: Nanos,
    nonce: u64,
}

/// A site as its Map-Server publishes it.
struct Site {
    etr: IpAddr,
    is_proxied: bool,
}

impl eid_tree::Site for Site {
    fn etrs(&self, map_server: &[IpAddr]) -> Etrs {
        Etrs::from_slice(if self.is_proxied { map_server } else { std::slice::from_ref(&self.etr) })
    }

    fn proxy_mapping(&self) -> Option<ProxyMapping> {
        self.is_proxied.then(|| ProxyMapping {
            ttl_minutes: MAPPING_TTL_MINUTES,
            version: 0,
            action: Action::NONE,
            locators: LocatorSet::of_ips(&[self.etr]),
        })
    }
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
        let question = dns_wire::Message::parse(query).ok().and_then(|message| message.question);
        match question.and_then(|question| origin.node(&question.name)?.prefix()) {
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
        // The simulated ITR caches one scope for each reply, and no holes.
        config.narrow = true;
        let roots = Roots::new(addresses(layout, layout.root), Vec::new());
        let resolver =
            Resolver::new(&config, &roots).map_err(|error| Error::Tree(error.to_string()))?;
        Ok(Self {
            world,
            layout,
            resolver: resolver.seeded(world.seed),
            config,
            proxied: layout.proxied.clone(),
            responders: layout.servers.iter().map(|_| None).collect(),
            received: vec![Received::default(); layout.servers.len()],
            paths: Paths::new(world, layout),
            sent: Vec::new(),
            clock: 0,
            nonce: 0,
        })
    }

    pub(super) fn proxy_all_sites(&mut self) {
        self.proxied.fill(true);
    }

    /// Sends the ITR's Map-Request, and runs until no message is left. Also returns the prefix of
    /// the mapping, if one came back.
    pub(super) fn look_up(&mut self, time: Nanos, eid: Prefix) -> (Answer, Option<Prefix>) {
        let start = self.clock.max(time);
        let itr = SocketAddr::new(Host::Itr.address(), CONTROL_PORT);
        let resolver = SocketAddr::new(Host::Resolver.address(), CONTROL_PORT);
        self.nonce += 1;
        let mut request = Vec::with_capacity(MESSAGE_CAPACITY);
        let eid = IpEid::new(eid, Default::default());
        MapRequest::encapsulated(self.nonce, itr, eid, Query::MAX_HOPS, &mut request);
        self.paths.send(Progress::default(), (Route::udp(itr, resolver), request));

        let mut last = Progress::default();
        let mut reply = None;
        let mut hops_through_etr = None;
        while let Some((progress, (route, message))) = self.paths.next_arrival() {
            last = progress;
            self.clock = start.saturating_add(progress.elapsed / SLOWDOWN);
            if reply.is_none() {
                if route.peer.port() == CONTROL_PORT && route.peer != resolver {
                    hops_through_etr = (progress.hops > 0).then_some(progress.hops);
                }
                if Host::at(route.local.ip()) == Host::Itr {
                    reply = Some((progress, mapped_prefix(&message)));
                }
            }
            self.deliver(route, &message);
            for packet in self.sent.drain(..) {
                self.paths.send(progress, packet);
            }
        }
        let (Progress { elapsed, hops }, mapping) = reply.unwrap_or((last, None));
        // A side query may make the resolver wait longer, but it is no part of the request's path.
        let hops = hops_through_etr.unwrap_or(hops);
        (Answer { latency: elapsed, hops, mapped: mapping.is_some() }, mapping)
    }

    /// Gives a message to its host, and collects in `sent` what that host sends.
    fn deliver(&mut self, route: Route, message: &[u8]) {
        let node: &mut dyn Node = match Host::at(route.local.ip()) {
            Host::Itr => return,
            Host::Resolver => &mut self.resolver,
            Host::Etr(_) => {
                self.sent.extend(self.answer_map_request(route, message));
                return;
            }
            Host::Replica(replica) => {
                let (server, _) = self.layout.replicas[replica];
                if route.local.port() == CONTROL_PORT {
                    self.received[server].map_requests += 1;
                    self.sent.extend(self.answer_map_request(route, message));
                    return;
                }
                if route.local.port() == self.config.dns_port {
                    self.received[server].count_query(&self.config.origin, message);
                }
                let new =
                    || responder(self.world, self.layout, server, &self.proxied, &self.config);
                &mut **self.responders[server].get_or_insert_with(new)
            }
        };
        let steady = Duration::from_nanos(self.clock);
        let now = Now { steady, wall: steady };
        if node.deadline().is_some_and(|due| due <= steady) {
            node.wake(now, &mut self.sent);
        }
        node.receive(now, route, message, &mut self.sent);
    }

    /// What an ETR or a Map-Server sends for a Map-Request, unless no site has the EID.
    ///
    /// A Map-Server forwards the request to the ETR, or replies as its proxy. The Map-Reply has the
    /// site's whole prefix, as a router's does.
    fn answer_map_request(&self, route: Route, message: &[u8]) -> Option<Packet> {
        let query = Query::decode(message, route.peer).ok()?;
        let eid = query.request.eids.first()?.ip()?;
        let scope = self.world.scopes.find(eid.address())?;
        let site = self.world.scopes.all()[scope as usize].site as usize;
        let etr = Host::Etr(site).address();
        if route.local.ip() != etr && !self.proxied[site] {
            return Some((Route::udp(route.local, (etr, CONTROL_PORT).into()), message.to_vec()));
        }
        let mut locators = LocatorSet::default();
        locators.push_ip(etr, 1, 100, true);
        let prefix = IpEid::new(self.world.sites[site].prefix, eid.form());
        let record = Record::new(prefix, MAPPING_TTL_MINUTES, locators.as_locators());
        let mut reply = Vec::with_capacity(MESSAGE_CAPACITY);
        MapReply::new(query.request.nonce, [record]).encode(&mut reply);
        let itr = query.reply_addresses().next()?;
        Some((Route::udp(route.local, itr), reply))
    }
}

fn mapped_prefix(message: &[u8]) -> Option<Prefix> {
    let Ok(Message::Reply(reply)) = Message::decode(message) else { return None };
    reply.records.first().filter(|record| !record.locators.is_empty())?.eid.ip()?.prefix().ok()
}

fn addresses(layout: &Layout, server: usize) -> Vec<IpAddr> {
    layout.servers[server]
        .replicas
        .clone()
        .map(|replica| Host::Replica(replica).address())
        .collect()
}

fn responder(
    world: &World,
    layout: &Layout,
    number: usize,
    proxied: &[bool],
    config: &Config,
) -> Box<dyn Node> {
    let server = &layout.servers[number];
    let own = addresses(layout, number);
    let mut sites = PrefixMap::default();
    for &site in &server.sites {
        let registered = Site { etr: Host::Etr(site).address(), is_proxied: proxied[site] };
        sites.insert(world.sites[site].prefix, registered);
    }
    let delegation = |(other, prefixes): &(usize, Vec<Prefix>)| {
        Delegation::new(addresses(layout, *other), prefixes.clone())
    };
    let delegations = server.delegations.iter().map(delegation).collect();
    let holdings = Holdings::new(config.origin.clone(), own, &server.prefixes, delegations)
        .expect("a layout has no conflicts")
        .listing_replicas(config.shortcut && server.is_map_server);
    Box::new(Responder::derived_from(holdings, sites, None, config.dns_port))
}
