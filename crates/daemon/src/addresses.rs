//! Which addresses a node may use, and may send to.

use std::net::{IpAddr, SocketAddr, UdpSocket};

use crate::error::ListenError;

/// Whether `address` names one host. IPv4 dressed as IPv6 does not: it could hide any IPv4 address.
#[inline]
pub fn is_unicast(address: IpAddr) -> bool {
    match address {
        IpAddr::V4(v4) => !(v4.octets()[0] == 0 || v4.is_multicast() || v4.is_broadcast()),
        IpAddr::V6(v6) => {
            !(v6.is_unspecified() || v6.is_multicast() || v6.to_ipv4_mapped().is_some())
        }
    }
}

/// The addresses to serve on: `only`, or else those of `configured` that this machine has.
pub fn local_addresses(
    configured: &[IpAddr],
    only: Option<IpAddr>,
) -> Result<Vec<IpAddr>, ListenError> {
    if let Some(&address) = configured.iter().find(|&&address| !is_unicast(address)) {
        return Err(ListenError::NotUnicast(address));
    }
    let local: Vec<_> = match only {
        Some(only) if configured.contains(&only) => vec![only],
        Some(only) => return Err(ListenError::NotConfigured(only, configured.to_vec())),
        None => configured.iter().copied().filter(|&ip| UdpSocket::bind((ip, 0)).is_ok()).collect(),
    };
    if local.is_empty() { Err(ListenError::NoneLocal(configured.to_vec())) } else { Ok(local) }
}

/// A node's own addresses, as sources for packets to addresses that others have named.
#[derive(Clone, Debug)]
pub struct Sources {
    addresses: Vec<IpAddr>,
    /// The best of them toward IPv6, and toward IPv4.
    best: [Option<IpAddr>; 2],
    has_real: bool,
}

impl Sources {
    /// The node that serves on `addresses`.
    pub fn new(addresses: Vec<IpAddr>) -> Self {
        let best = [false, true].map(|ipv4| {
            let family = addresses.iter().copied().filter(|own| own.is_ipv4() == ipv4);
            family.min_by_key(|own| own.is_loopback())
        });
        Self { best, has_real: addresses.iter().any(|own| !own.is_loopback()), addresses }
    }

    /// The addresses.
    pub fn addresses(&self) -> &[IpAddr] {
        &self.addresses
    }

    /// The address to reach `peer` from, unless the node cannot or must not send there.
    ///
    /// A node with a real address sends nothing to loopback: a locator or glue record could
    /// otherwise aim it at services that only its own machine should reach.
    #[inline]
    pub fn toward(&self, peer: IpAddr) -> Option<IpAddr> {
        let is_allowed = is_unicast(peer) && !(self.has_real && peer.is_loopback());
        self.best[usize::from(peer.is_ipv4())].filter(|_| is_allowed)
    }
}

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
