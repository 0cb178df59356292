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
        let top = match &config.upstreams[..] {
            [] => roots.servers.iter().copied().collect(),
            upstreams => upstreams.iter().map(SocketAddr::ip).collect(),
        };
        let settings = Self {
            config: config.clone(),
            sources: Sources::new(config.addresses.clone()),
            top,
            anchor: roots.anchor.clone().into(),
            systems: Systems::new(&config.ddt)?,
            proxy_etrs: LocatorSet::of_ips(&config.proxy_etrs),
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
        match (&self.config.tls, self.config.mode) {
            (Some(_), _) => Via::Tls,
            (None, Mode::Recursive) => Via::Stub,
            (None, Mode::Iterative) => Via::Udp,
        }
    }

    /// The least time to wait for a response. Connections and recursion take several round trips.
    pub(crate) fn retry_interval(&self, via: Via) -> Duration {
        let round_trip = Duration::from_millis(self.config.limits.retry_ms.into());
        if via == Via::Udp { round_trip } else { round_trip * 2 }
    }
}
