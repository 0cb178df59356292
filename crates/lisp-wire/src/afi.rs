//! Address Family Identifiers, which stand before each address in a message.

use std::net::IpAddr;

use smallvec::SmallVec;

pub(crate) const NONE: u16 = 0;
pub(crate) const IPV4: u16 = 1;
pub(crate) const IPV6: u16 = 2;
pub(crate) const MAC: u16 = 6;
pub(crate) const NAME: u16 = 17;
pub(crate) const LCAF: u16 = 16387;
pub(crate) const MAC_48: u16 = 16389;

/// `address` with its AFI.
pub(crate) fn ip_bytes(address: IpAddr) -> SmallVec<[u8; 18]> {
    let mut bytes = [0; 18];
    let mut write = |afi: u16, octets: &[u8]| {
        bytes[..2].copy_from_slice(&afi.to_be_bytes());
        bytes[2..][..octets.len()].copy_from_slice(octets);
        2 + octets.len()
    };
    let length = match address {
        IpAddr::V4(address) => write(IPV4, &address.octets()),
        IpAddr::V6(address) => write(IPV6, &address.octets()),
    };
    SmallVec::from_buf_and_len(bytes, length)
}
