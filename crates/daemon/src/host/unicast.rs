//! Which addresses name one host.

use std::net::IpAddr;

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
