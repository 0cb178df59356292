//! From a captured frame to the little that the ITR needs of it.

use std::net::IpAddr;

use etherparse::{EtherType, IpNumber, LaxNetSlice, LaxSlicedPacket};
use lisp_wire::Prefix;

use super::Record;
use crate::Nanos;
use crate::batch::Header;

/// What stands before the IP header.
#[derive(Clone, Copy)]
pub(super) enum Link {
    /// A header of `length` bytes, with an EtherType at `ether_type`.
    Typed { ether_type: usize, length: usize },
    /// A header of this many bytes, which may be 0.
    Fixed(usize),
}

impl Link {
    pub(super) const ETHERNET: Self = Self::Typed { ether_type: 12, length: 14 };

    /// By its number in the tcpdump registry.
    pub(super) fn of_pcap(link_type: i32) -> Result<Self, String> {
        match link_type & 0xffff {
            1 => Ok(Self::ETHERNET),
            113 => Ok(Self::Typed { ether_type: 14, length: 16 }), // Linux cooked
            276 => Ok(Self::Typed { ether_type: 0, length: 20 }),  // Linux cooked, version 2
            0 | 9 | 50 | 104 | 108 => Ok(Self::Fixed(4)),          // loopback, PPP, HDLC
            12 | 14 | 101 | 228 | 229 => Ok(Self::Fixed(0)),       // raw IP
            other => Err(format!(
                "has link type {other}; use Ethernet, Linux cooked, loopback, PPP, HDLC or raw IP"
            )),
        }
    }

    pub(super) fn record(self, time: Nanos, frame: &[u8]) -> Record {
        self.header(frame).map_or(Record::NotIp, |header| Record::Packet(time, header))
    }

    fn header(self, frame: &[u8]) -> Option<Header> {
        let sliced = match self {
            Self::Fixed(length) => LaxSlicedPacket::from_ip(frame.get(length..)?).ok()?,
            Self::Typed { ether_type, length } => {
                let kind = u16::from_be_bytes(*frame.get(ether_type..)?.first_chunk()?);
                LaxSlicedPacket::from_ether_type(EtherType(kind), frame.get(length..)?)
            }
        };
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
