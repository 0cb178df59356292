//! The Encapsulated Control Message, and the IP and UDP headers inside it.

use std::net::{IpAddr, Ipv6Addr, SocketAddr};

use crate::auth_data::EcmAuthData;
use crate::reader::{DecodeError, Reader, flag};

/// The UDP port of the LISP control plane.
pub const CONTROL_PORT: u16 = 4342;

pub(crate) const TYPE: u8 = 8;
pub(crate) const SECURITY: u8 = 0x08;
const DDT: u8 = 0x04;
const UDP: u8 = 17;
const UDP_HEADER: usize = 8;
const IPV4_HEADER: usize = 20;
const IPV6_HEADER: usize = 40;

/// An Encapsulated Control Message (RFC 9301 section 5.8).
///
/// Routers send wrong and zero inner checksums, so none is checked. Those written are right.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Ecm<'a> {
    /// The inner source. Its port is where a reply goes; its address may mean nothing.
    pub source: SocketAddr,
    /// The inner destination.
    pub destination: SocketAddr,
    /// The inner TTL or hop limit.
    pub hops: u8,
    /// The D bit: a DDT client wants a Map-Referral (RFC 8111 section 5).
    pub ddt: bool,
    /// What the S bit announces: the sender uses LISP-SEC, and takes only a protected reply.
    #[doc(hidden)]
    pub auth_data: Option<EcmAuthData<'a>>,
    /// The control message inside.
    pub payload: &'a [u8],
}

impl<'a> Ecm<'a> {
    pub(crate) fn read(mut reader: Reader<'a>) -> Result<Self, DecodeError> {
        let [flags, ..] = reader.array::<4>()?;
        let is_protected = flags & SECURITY != 0;
        let auth_data = if is_protected { Some(EcmAuthData::read(&mut reader)?) } else { None };
        let IpHeader { protocol, hops, source, destination } = IpHeader::read(&mut reader)?;
        if protocol != UDP {
            return Err(DecodeError::NotUdp);
        }
        let source = SocketAddr::new(source, reader.u16()?);
        let destination = SocketAddr::new(destination, reader.u16()?);
        let length = usize::from(reader.u16()?).checked_sub(UDP_HEADER);
        let _checksum = reader.u16()?;
        let payload = reader.take(length.ok_or(DecodeError::NotUdp)?)?;
        Ok(Self { source, destination, hops, ddt: flags & DDT != 0, auth_data, payload })
    }

    /// Appends the message to `out`.
    pub fn encode(&self, out: &mut Vec<u8>) {
        write_header(self.ddt, self.auth_data, out);
        let payload = |out: &mut Vec<u8>| out.extend_from_slice(self.payload);
        write_datagram(self.source, self.destination, self.hops, out, payload);
    }
}

/// The fields that matter of the inner IPv4 or IPv6 header.
struct IpHeader {
    protocol: u8,
    hops: u8,
    source: IpAddr,
    destination: IpAddr,
}

impl IpHeader {
    #[inline]
    fn read(reader: &mut Reader<'_>) -> Result<Self, DecodeError> {
        let first = *reader.0.first().ok_or(DecodeError::Truncated)?;
        match first >> 4 {
            4 => {
                let [.., hops, protocol, _, _] = reader.array::<12>()?;
                let source = reader.array::<4>()?.into();
                let destination = reader.array::<4>()?.into();
                let options = (usize::from(first & 0x0f) * 4).checked_sub(IPV4_HEADER);
                reader.take(options.ok_or(DecodeError::NotUdp)?)?;
                Ok(Self { protocol, hops, source, destination })
            }
            6 => {
                let [.., protocol, hops] = reader.array::<8>()?;
                let source = reader.array::<16>()?.into();
                let destination = reader.array::<16>()?.into();
                Ok(Self { protocol, hops, source, destination })
            }
            _ => Err(DecodeError::NotUdp),
        }
    }
}

/// Appends what stands before an ECM's inner IP header.
pub(crate) fn write_header(ddt: bool, auth_data: Option<EcmAuthData<'_>>, out: &mut Vec<u8>) {
    out.extend([TYPE << 4 | flag(auth_data.is_some(), SECURITY) | flag(ddt, DDT), 0, 0, 0]);
    if let Some(auth_data) = auth_data {
        out.extend_from_slice(auth_data.as_bytes());
    }
}

/// Appends IP and UDP headers around whatever `payload` appends.
pub(crate) fn write_datagram(
    source: SocketAddr,
    destination: SocketAddr,
    hops: u8,
    out: &mut Vec<u8>,
    payload: impl FnOnce(&mut Vec<u8>),
) {
    let ip_start = out.len();
    let addresses_start = match (source.ip(), destination.ip()) {
        (IpAddr::V4(source), IpAddr::V4(destination)) => {
            out.extend([0x45, 0, 0, 0, 0, 0, 0, 0, hops, UDP, 0, 0]);
            out.extend([source.octets(), destination.octets()].as_flattened());
            ip_start + 12
        }
        (source, destination) => {
            out.extend([0x60, 0, 0, 0, 0, 0, UDP, hops]);
            out.extend([as_ipv6(source).octets(), as_ipv6(destination).octets()].as_flattened());
            ip_start + 8
        }
    };
    let udp_start = out.len();
    out.extend([source.port().to_be_bytes(), destination.port().to_be_bytes()].as_flattened());
    out.extend([0; 4]);
    payload(out);

    let udp_length = (out.len() - udp_start) as u16;
    put(out, udp_start + 4, udp_length);
    // The addresses end the IP header, so they and the datagram are one run of bytes.
    let sum = checksum(&out[addresses_start..], u32::from(UDP) + u32::from(udp_length));
    put(out, udp_start + 6, if sum == 0 { u16::MAX } else { sum });
    if udp_start - ip_start == IPV6_HEADER {
        put(out, ip_start + 4, udp_length);
    } else {
        put(out, ip_start + 2, udp_length.wrapping_add(IPV4_HEADER as u16));
        let sum = checksum(&out[ip_start..udp_start], 0);
        put(out, ip_start + 10, sum);
    }
}

fn as_ipv6(address: IpAddr) -> Ipv6Addr {
    match address {
        IpAddr::V4(address) => address.to_ipv6_mapped(),
        IpAddr::V6(address) => address,
    }
}

fn put(out: &mut [u8], at: usize, value: u16) {
    out[at..at + 2].copy_from_slice(&value.to_be_bytes());
}

/// The Internet checksum (RFC 1071) of `bytes`, starting from `seed`.
fn checksum(bytes: &[u8], seed: u32) -> u16 {
    let (words, odd) = bytes.as_chunks();
    let mut sum = u64::from(seed) + odd.first().map_or(0, |&byte| u64::from(byte) << 8);
    sum += words.iter().map(|&word| u64::from(u16::from_be_bytes(word))).sum::<u64>();
    while sum > 0xffff {
        sum = (sum & 0xffff) + (sum >> 16);
    }
    !(sum as u16)
}
