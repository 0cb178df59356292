//! A config that has been checked, in the form that look-ups use.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};
use std::sync::Arc;
use std::time::Duration;

use dns_wire::dnssec::Ds;
use eid_tree::Node;
use lisp_tree_daemon::{RateLimiter, Sources, is_unicast};
use lisp_tree_node::Via;
use lisp_wire::LocatorSet;
use smallvec::SmallVec;

use crate::config::error::Error;
use crate::config::file::{Config, Mode};
use crate::config::roots::Roots;
use crate::config::systems::Systems;

/// The addresses of a server's replicas.
pub(crate) type Servers = SmallVec<[IpAddr; 2]>;

/// One walk's chain of trust must fit the caches.
const FEWEST_ZONES: usize = 64;

#[derive(Clone, Debug)]
pub(crate) struct Settings {
    pub(crate) config: Config,
    pub(crate) sources: Sources,
    /// The root's replicas, or the upstreams.
    pub(crate) top: Servers,
    pub(crate) anchor: Arc<[Ds]>,
    pub(crate) systems: Systems,
    pub(crate) proxy_etrs: LocatorSet,
    /// Shared by the workers.
    pub(crate) limiter: Arc<RateLimiter>,
}

impl Settings {
    pub(crate) fn new(config: &Config, roots: &Roots) -> Result<Self, Error> {
        Self::with_sources(config, roots, Sources::new(config.addresses.clone()))
    }

    /// Settings for a resolver that sends from `sources`, such as those that its machine has.
    pub(crate) fn with_sources(
        config: &Config,
        roots: &Roots,
        sources: Sources,
    ) -> Result<Self, Error> {
        let top = match &config.upstreams[..] {
            [] => roots.servers.iter().copied().collect(),
            upstreams => upstreams.iter().map(SocketAddr::ip).collect(),
        };
        // RFC 9301 section 5.5: locators ascend, with IPv4 before IPv6.
        let mut proxy_etrs = config.proxy_etrs.clone();
        proxy_etrs.sort_unstable();
        let settings = Self {
            config: config.clone(),
            sources,
            top,
            anchor: roots.anchor.clone().into(),
            systems: Systems::new(&config.ddt)?,
            proxy_etrs: LocatorSet::of_ips(&proxy_etrs),
            limiter: Arc::new(RateLimiter::new(&config.rate_limit)),
        };
        settings.mistake().map_or(Ok(settings), |mistake| Err(Error::Settings(mistake.into())))
    }

    fn mistake(&self) -> Option<&'static str> {
        let Config { addresses, upstreams, limits, threads, ddt, proxy_etrs, .. } = &self.config;
        let is_repeated = |(at, ip)| self.top[..at].contains(ip);
        let checks = [
            (addresses.is_empty(), "addresses is empty; list the resolver's own"),
            (
                self.top.is_empty() && ddt.is_empty(),
                "the resolver has nobody to ask; set root_hints or upstreams",
            ),
            (
                !upstreams.is_empty() && !self.is_recursive(),
                "upstreams follow the referrals themselves; set mode = \"recursive\"",
            ),
            (
                !upstreams.is_empty() && self.top.iter().enumerate().any(is_repeated),
                "two upstreams have one address; list each host once",
            ),
            (
                self.config.require_signed && !self.validates(),
                "require_signed needs a trust_anchor",
            ),
            (
                !self.top.is_empty()
                    && self.top.iter().all(|&server| self.source(Node::Origin, server).is_none()),
                "no root or upstream can be reached from addresses; add one of their family",
            ),
            (
                ddt.iter().any(|ddt| self.reachable(&ddt.roots).next().is_none()),
                "a ddt has no root that can be reached from addresses; check its roots",
            ),
            (
                proxy_etrs.len() > 32 || !proxy_etrs.iter().all(|&ip| is_unicast(ip)),
                "proxy_etrs must be at most 32 unicast addresses",
            ),
            (
                self.config.rtrs.len() > 32 || !self.config.rtrs.iter().all(|&ip| is_unicast(ip)),
                "rtrs must be at most 32 unicast addresses",
            ),
            (
                !self.config.itr.is_empty() && !self.validates(),
                "itr keys need a trust_anchor: LISP-SEC signs only what has been validated",
            ),
            (
                self.config.require_signed && (self.config.shortcut || !ddt.is_empty()),
                "require_signed cannot hold with shortcut or ddt, whose replies are not validated",
            ),
            (!(1..=1024).contains(threads), "threads must be from 1 to 1024"),
            (limits.zones < FEWEST_ZONES, "limits.zones must be at least 64"),
            (
                limits.pending == 0 || limits.pending_per_zone == 0,
                "limits.pending and limits.pending_per_zone must be at least 1",
            ),
            (!(1..=5000).contains(&limits.retry_ms), "limits.retry_ms must be from 1 to 5000"),
        ];
        checks.into_iter().find_map(|(wrong, mistake)| wrong.then_some(mistake))
    }

    /// Whether what was learned under these settings still holds under `other`.
    pub(crate) fn same_tree(&self, other: &Self) -> bool {
        let old = &self.config;
        let new = &other.config;
        self.top == other.top
            && self.anchor == other.anchor
            && old.origin == new.origin
            && old.dns_port == new.dns_port
            && old.mode == new.mode
            && old.limits == new.limits
            && old.exceptions == new.exceptions
            && old.ddt == new.ddt
    }

    /// Whether `sender` may use the resolver.
    pub(crate) fn allows(&self, sender: IpAddr) -> bool {
        let allow = &self.config.allow;
        allow.is_empty() || allow.iter().any(|network| network.contains(&sender))
    }

    /// Whether an ITR is sent a site's whole prefix with its holes (RFC 9301 section 5.5).
    pub(crate) fn replies_whole(&self) -> bool {
        self.config.exceptions == 0 && !self.config.narrow
    }

    /// Whether the resolver has an address of the family of `peer`.
    pub(crate) fn has_family_of(&self, peer: IpAddr) -> bool {
        let is_alike = |own: &IpAddr| own.is_ipv4() == peer.is_ipv4();
        self.sources.addresses().iter().any(is_alike) || self.sources.toward(peer).is_some()
    }

    pub(crate) fn is_recursive(&self) -> bool {
        self.config.mode == Mode::Recursive
    }

    pub(crate) fn validates(&self) -> bool {
        !self.anchor.is_empty()
    }

    /// Those of `peers` that the resolver can and may send to.
    pub(crate) fn reachable(&self, peers: &[IpAddr]) -> impl Iterator<Item = IpAddr> {
        peers.iter().copied().filter(|&peer| self.sources.toward(peer).is_some())
    }

    /// The address from which to ask `server` about `zone`, if it may be asked.
    pub(crate) fn source(&self, zone: Node, server: IpAddr) -> Option<IpAddr> {
        // The operator may name an upstream on loopback; a referral may not.
        let configured = zone == Node::Origin && server.is_loopback() && is_unicast(server);
        let loopback = match server {
            IpAddr::V4(_) => Ipv4Addr::LOCALHOST.into(),
            IpAddr::V6(_) => Ipv6Addr::LOCALHOST.into(),
        };
        self.sources.toward(server).or(configured.then_some(loopback))
    }

    /// Where `server` takes queries about `zone`.
    pub(crate) fn endpoint(&self, zone: Node, server: IpAddr) -> SocketAddr {
        let Config { upstreams, tls, dns_port, .. } = &self.config;
        let upstream =
            upstreams.iter().find(|upstream| zone == Node::Origin && upstream.ip() == server);
        let port = tls.as_ref().map_or(*dns_port, |tls| tls.port);
        upstream.copied().unwrap_or(SocketAddr::new(server, port))
    }

    /// How a query travels at first.
    pub(crate) fn via(&self) -> Via {
        if self.config.tls.is_some() {
            Via::Tls
        } else if self.config.upstreams.is_empty() {
            Via::Udp
        } else {
            Via::Stub
        }
    }

    /// The least time to wait for the answer to one datagram.
    pub(crate) fn retry_interval(&self) -> Duration {
        Duration::from_millis(self.config.limits.retry_ms.into())
    }

    /// The least time to wait for a DNS response. Connections and recursion take several round trips.
    pub(crate) fn query_interval(&self, via: Via) -> Duration {
        let is_one_round_trip = via == Via::Udp && !self.is_recursive();
        self.retry_interval() * if is_one_round_trip { 1 } else { 2 }
    }
}
