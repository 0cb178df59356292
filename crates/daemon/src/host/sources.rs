//! Which of its addresses a node sends from.

use std::net::{IpAddr, SocketAddr};
use std::sync::Arc;

use arc_swap::ArcSwap;

use super::nat::Nat;
use super::routes::Routes;
use super::unicast::is_unicast;

/// The addresses that a node has at one moment, prepared for choosing among them.
#[derive(Debug)]
pub(super) struct Selector {
    addresses: Vec<IpAddr>,
    nat: Nat,
    /// How the source is chosen toward IPv6, and toward IPv4.
    families: [Choice; 2],
    has_real: bool,
}

#[derive(Debug)]
enum Choice {
    Fixed(Option<IpAddr>),
    ByRoute(Routes),
}

impl Selector {
    /// Always sends from the first address of the peer's family that is not on loopback.
    fn fixed(addresses: Vec<IpAddr>, nat: Nat) -> Self {
        let first = |ipv4| {
            let family = addresses.iter().copied().filter(|own| own.is_ipv4() == ipv4);
            Choice::Fixed(family.min_by_key(|own| own.is_loopback()))
        };
        let families = [false, true].map(first);
        let has_real = addresses.iter().any(|own| !own.is_loopback());
        Self { addresses, nat, families, has_real }
    }

    /// Follows the system's routes, in each family of which the node has several addresses.
    pub(super) fn by_route(addresses: Vec<IpAddr>, nat: &Nat) -> Self {
        let mut selector = Self::fixed(addresses, nat.clone());
        for ipv4 in [false, true] {
            let is_real = |own: &IpAddr| own.is_ipv4() == ipv4 && !own.is_loopback();
            let real = selector.addresses.iter().copied().filter(is_real);
            let real: Vec<_> = real.map(|own| (own, nat.inside(own))).collect();
            if real.len() > 1 {
                selector.families[usize::from(ipv4)] = Choice::ByRoute(Routes::new(real));
            }
        }
        selector
    }

    #[inline]
    fn toward(&self, peer: IpAddr) -> Option<IpAddr> {
        if !is_unicast(peer) || (self.has_real && peer.is_loopback()) {
            return None;
        }
        match &self.families[usize::from(peer.is_ipv4())] {
            Choice::Fixed(source) => *source,
            Choice::ByRoute(routes) => Some(routes.source_toward(peer)),
        }
    }
}

/// A node's own addresses, as sources for packets to addresses that others have named.
#[derive(Clone, Debug)]
pub struct Sources {
    addresses: Vec<IpAddr>,
    selection: Selection,
}

#[derive(Clone, Debug)]
enum Selection {
    Fixed(Arc<Selector>),
    /// The node's `Host` replaces the selector as addresses and routes change.
    Live(Arc<ArcSwap<Selector>>),
}

impl Sources {
    /// The node that serves on `addresses`.
    pub fn new(addresses: Vec<IpAddr>) -> Self {
        let selector = Selector::fixed(addresses.clone(), Nat::default());
        Self { addresses, selection: Selection::Fixed(Arc::new(selector)) }
    }

    pub(super) fn live(at_start: Vec<IpAddr>, selector: Arc<ArcSwap<Selector>>) -> Self {
        Self { addresses: at_start, selection: Selection::Live(selector) }
    }

    /// The addresses that the node started on.
    pub fn addresses(&self) -> &[IpAddr] {
        &self.addresses
    }

    /// The address to reach `peer` from, unless the node cannot or must not send there.
    ///
    /// A node with a real address sends nothing to loopback: a locator or glue record could
    /// otherwise aim it at services that only its own machine should reach.
    #[inline]
    pub fn toward(&self, peer: IpAddr) -> Option<IpAddr> {
        self.with_selector(|selector| selector.toward(peer))
    }

    /// Whether the node serves on `address` now.
    #[doc(hidden)]
    pub fn is_own(&self, address: IpAddr) -> bool {
        self.with_selector(|selector| selector.addresses.contains(&address))
    }

    /// The address to bind a socket to, so that its packets come from `own`. Behind a NAT they
    /// differ. What goes through a `Transport` is translated without this.
    #[doc(hidden)]
    pub fn bind_address(&self, own: IpAddr) -> IpAddr {
        self.with_selector(|selector| selector.nat.inside(own))
    }

    #[inline]
    fn with_selector<R>(&self, work: impl FnOnce(&Selector) -> R) -> R {
        match &self.selection {
            Selection::Fixed(selector) => work(selector),
            Selection::Live(selector) => work(&selector.load()),
        }
    }
}

// A selector never changes, so a panic cannot leave one half changed.
impl std::panic::UnwindSafe for Sources {}
impl std::panic::RefUnwindSafe for Sources {}

/// Where to reply to a request that arrived at `local`: the source and the first of `candidates`
/// that can be reached. The address that was asked is preferred as the source.
pub fn reply_address(
    sources: &Sources,
    local: IpAddr,
    candidates: impl Iterator<Item = SocketAddr> + Clone,
) -> Option<(IpAddr, SocketAddr)> {
    let mut usable = candidates.filter(|peer| peer.port() != 0 && is_unicast(peer.ip()));
    let alike = |peer: &SocketAddr| {
        peer.is_ipv4() == local.is_ipv4() && peer.ip().is_loopback() == local.is_loopback()
    };
    let direct = usable.clone().find(alike).map(|peer| (local, peer));
    direct.or_else(|| usable.find_map(|peer| Some((sources.toward(peer.ip())?, peer))))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn ip(text: &str) -> IpAddr {
        text.parse().unwrap()
    }

    #[test]
    fn a_real_address_reaches_only_real_hosts() {
        let sources = Sources::new(vec![ip("127.0.0.1"), ip("192.0.2.1"), ip("2001:db8::1")]);
        for barred in [
            "127.0.0.2",
            "::1",
            "0.0.0.0",
            "::",
            "224.0.0.1",
            "ff02::1",
            "255.255.255.255",
            "::ffff:127.0.0.1",
        ] {
            assert_eq!(sources.toward(ip(barred)), None, "{barred}");
        }
        assert_eq!(sources.toward(ip("198.51.100.1")), Some(ip("192.0.2.1")));
        assert_eq!(sources.toward(ip("2001:db8::2")), Some(ip("2001:db8::1")));
    }

    #[test]
    fn a_reply_goes_to_a_locator_that_the_socket_can_reach() {
        let sources = Sources::new(vec![ip("192.0.2.1")]);
        let rlocs =
            ["2001:db8::2", "127.0.0.1", "192.0.2.2"].map(|rloc| SocketAddr::new(ip(rloc), 9));
        let reply = |count| reply_address(&sources, ip("192.0.2.1"), rlocs.into_iter().take(count));
        assert_eq!(reply(3), Some((ip("192.0.2.1"), rlocs[2])));
        assert_eq!(reply(2), None);
    }
}
