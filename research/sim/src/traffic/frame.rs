//! From a captured frame to the little that the ITR needs of it.

use std::net::IpAddr;

use etherparse::{EtherType, IpNumber, LaxNetSlice, LaxSlicedPacket};
use lisp_wire::Prefix;

use super::source::Record;
use crate::batch::Header;
use crate::time::Nanos;

// EtherTypes of the encapsulations that are taken off here. etherparse reads all others.
const VLAN: [u16; 3] = [0x8100, 0x88a8, 0x9100];
const MPLS: [u16; 2] = [0x8847, 0x8848];
const PPPOE_SESSION: u16 = 0x8864;
// PPP's protocol numbers.
const PPP_IP: [u16; 2] = [0x0021, 0x0057];
const PPP_MPLS: [u16; 2] = [0x0281, 0x0283];

/// What stands before the IP header.
#[derive(Clone, Copy)]
pub(super) enum Link {
    /// A header of `length` bytes, with an EtherType at `ether_type`.
    Typed { ether_type: usize, length: usize },
    /// A header of this many bytes, which may be 0.
    Fixed(usize),
    /// PPP or Cisco HDLC: an address, a control byte and a protocol.
    Serial,
    /// A PPPoE session header and PPP's protocol (RFC 2516).
    Pppoe,
    /// A stack of MPLS labels (RFC 3032).
    Mpls,
}

impl Link {
    pub(super) const ETHERNET: Self = Self::Typed { ether_type: 12, length: 14 };

    /// By its number in the tcpdump registry.
    pub(super) fn of_pcap(link_type: i32) -> Result<Self, String> {
        match link_type & 0xffff {
            1 => Ok(Self::ETHERNET),
            113 => Ok(Self::Typed { ether_type: 14, length: 16 }), // Linux cooked
            276 => Ok(Self::Typed { ether_type: 0, length: 20 }),  // Linux cooked, version 2
            0 | 108 => Ok(Self::Fixed(4)),                         // loopback
            9 | 50 | 104 => Ok(Self::Serial),
            51 => Ok(Self::Pppoe),
            219 => Ok(Self::Mpls),
            12 | 14 | 101 | 228 | 229 => Ok(Self::Fixed(0)), // raw IP
            other => Err(format!(
                "has link type {other}; use Ethernet, Linux cooked, loopback, PPP, \
                 PPPoE, HDLC, MPLS or raw IP"
            )),
        }
    }

    pub(super) fn record(self, time: Nanos, frame: &[u8]) -> Record {
        self.header(frame).map_or(Record::NotIp, |header| Record::Timed(time, header))
    }

    /// Takes off one encapsulation after another, down to the IP packet.
    fn ip_packet(self, mut frame: &[u8]) -> Option<LaxSlicedPacket<'_>> {
        let mut link = self;
        loop {
            (link, frame) = match link {
                Self::Fixed(length) => return LaxSlicedPacket::from_ip(frame.get(length..)?).ok(),
                Self::Typed { ether_type, length } => {
                    let payload = frame.get(length..)?;
                    match u16_at(frame, ether_type)? {
                        kind if VLAN.contains(&kind) => {
                            (Self::Typed { ether_type: 2, length: 4 }, payload)
                        }
                        kind if MPLS.contains(&kind) => (Self::Mpls, payload),
                        PPPOE_SESSION => (Self::Pppoe, payload),
                        kind => {
                            return Some(LaxSlicedPacket::from_ether_type(
                                EtherType(kind),
                                payload,
                            ));
                        }
                    }
                }
                Self::Serial => {
                    let protocol = u16_at(frame, 2)?;
                    let is_mpls = MPLS.contains(&protocol) || PPP_MPLS.contains(&protocol);
                    (if is_mpls { Self::Mpls } else { Self::Fixed(0) }, frame.get(4..)?)
                }
                Self::Pppoe => after_ppp_protocol(frame.get(6..)?)?,
                Self::Mpls => after_labels(frame)?,
            };
        }
    }

    fn header(self, frame: &[u8]) -> Option<Header> {
        let sliced = self.ip_packet(frame)?;
        let (address, size): (IpAddr, u32) = match sliced.net.as_ref()? {
            LaxNetSlice::Ipv4(ip) => {
                (ip.header().destination().into(), ip.header().total_len().into())
            }
            LaxNetSlice::Ipv6(ip) => {
                (ip.header().destination().into(), 40 + u32::from(ip.header().payload_length()))
            }
            LaxNetSlice::Arp(_) => return None,
        };
        let is_tcp = sliced.ip_payload()?.ip_number == IpNumber::TCP;
        Some(Header { destination: Prefix::host(0, address), size, is_tcp })
    }
}

fn u16_at(bytes: &[u8], offset: usize) -> Option<u16> {
    Some(u16::from_be_bytes(*bytes.get(offset..)?.first_chunk()?))
}

/// What follows PPP's protocol field, unless that is a control protocol.
fn after_ppp_protocol(ppp: &[u8]) -> Option<(Link, &[u8])> {
    // An odd first byte is a protocol that was compressed to one byte (RFC 1661 section 6.5).
    let (protocol, payload) = match *ppp.first()? {
        short if short % 2 == 1 => (u16::from(short), &ppp[1..]),
        _ => (u16_at(ppp, 0)?, &ppp[2..]),
    };
    if PPP_IP.contains(&protocol) {
        return Some((Link::Fixed(0), payload));
    }
    PPP_MPLS.contains(&protocol).then_some((Link::Mpls, payload))
}

/// What follows the last MPLS label. Labels name no protocol, so the first four bits must tell.
fn after_labels(stack: &[u8]) -> Option<(Link, &[u8])> {
    let last = stack.chunks_exact(4).position(|label| label[2] & 1 == 1)?;
    let payload = &stack[4 * (last + 1)..];
    match payload.first()? >> 4 {
        4 | 6 => Some((Link::Fixed(0), payload)),
        // The control word of an Ethernet pseudowire (RFC 4385).
        0 => Some((Link::ETHERNET, payload.get(4..)?)),
        _ => None,
    }
}
