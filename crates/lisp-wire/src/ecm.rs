use std::net::{IpAddr, Ipv6Addr, SocketAddr};

use crate::reader::{DecodeError, Reader, flag};

pub(crate) const TYPE: u8 = 8;
const SECURITY: u8 = 0x08;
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
    /// The control message inside.
    pub payload: &'a [u8],
}

impl<'a> Ecm<'a> {
    pub(crate) fn read(mut reader: Reader<'a>) -> Result<Self, DecodeError> {
        let [flags, ..] = reader.array::<4>()?;
        if flags & SECURITY != 0 {
            return Err(DecodeError::Unsupported("LISP-SEC"));
        }
        let first = *reader.0.first().ok_or(DecodeError::Truncated)?;
        let (protocol, hops, source, destination): (u8, u8, IpAddr, IpAddr) = match first >> 4 {
            4 => {
                let [.., hops, protocol, _, _] = reader.array::<12>()?;
                let (source, destination) = (reader.array::<4>()?, reader.array::<4>()?);
                let options = (usize::from(first & 0x0f) * 4).checked_sub(IPV4_HEADER);
                reader.take(options.ok_or(DecodeError::NotUdp)?)?;
                (protocol, hops, source.into(), destination.into())
            }
            6 => {
                let [.., protocol, hops] = reader.array::<8>()?;
                (protocol, hops, reader.array::<16>()?.into(), reader.array::<16>()?.into())
            }
            _ => return Err(DecodeError::NotUdp),
        };
        if protocol != UDP {
            return Err(DecodeError::NotUdp);
        }
        let source = SocketAddr::new(source, reader.u16()?);
        let destination = SocketAddr::new(destination, reader.u16()?);
        let length = usize::from(reader.u16()?).checked_sub(UDP_HEADER);
        let _checksum = reader.u16()?;
        let payload = reader.take(length.ok_or(DecodeError::NotUdp)?)?;
        Ok(Self { source, destination, hops, ddt: flags & DDT != 0, payload })
    }

    /// Appends the message to `out`.
    pub fn encode(&self, out: &mut Vec<u8>) {
        let payload = |out: &mut Vec<u8>| out.extend_from_slice(self.payload);
        Self::wrap(self.source, self.destination, self.hops, self.ddt, out, payload);
    }

    /// Appends an ECM around whatever `payload` appends.
    pub(crate) fn wrap(
        source: SocketAddr,
        destination: SocketAddr,
        hops: u8,
        ddt: bool,
        out: &mut Vec<u8>,
        payload: impl FnOnce(&mut Vec<u8>),
    ) {
        out.extend([TYPE << 4 | flag(ddt, DDT), 0, 0, 0]);
        let ip = out.len();
        let addresses = match (source.ip(), destination.ip()) {
            (IpAddr::V4(source), IpAddr::V4(destination)) => {
                out.extend([0x45, 0, 0, 0, 0, 0, 0, 0, hops, UDP, 0, 0]);
                out.extend([source.octets(), destination.octets()].as_flattened());
                ip + 12
            }
            (source, destination) => {
                out.extend([0x60, 0, 0, 0, 0, 0, UDP, hops]);
                out.extend(
                    [as_ipv6(source).octets(), as_ipv6(destination).octets()].as_flattened(),
                );
                ip + 8
            }
        };
        let udp = out.len();
        out.extend([source.port().to_be_bytes(), destination.port().to_be_bytes()].as_flattened());
        out.extend([0; 4]);
        payload(out);

        let udp_length = (out.len() - udp) as u16;
        put(out, udp + 4, udp_length);
        // The addresses end the IP header, so they and the datagram are one run of bytes.
        let sum = checksum(&out[addresses..], u32::from(UDP) + u32::from(udp_length));
        put(out, udp + 6, if sum == 0 { u16::MAX } else { sum });
        if udp - ip == IPV6_HEADER {
            put(out, ip + 4, udp_length);
        } else {
            put(out, ip + 2, udp_length.wrapping_add(IPV4_HEADER as u16));
            let sum = checksum(&out[ip..udp], 0);
            put(out, ip + 10, sum);
        }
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
