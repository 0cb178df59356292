//! The addresses of one run.

use std::fmt;
use std::net::{IpAddr, Ipv4Addr, SocketAddrV4};

use lisp_wire::CONTROL_PORT;

pub(crate) const DNS_PORT: u16 = 10053;

/// The /16 that holds the load and every server.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Subnet([u8; 2]);

impl Subnet {
    pub(crate) const LOOPBACK: Self = Self([127, 250]);
    /// RFC 2544 sets it aside for benchmarks. Unlike loopback, it is subject to the rate limits.
    pub(crate) const NON_LOOPBACK: Self = Self([198, 18]);

    pub(crate) fn of(address: Ipv4Addr) -> Self {
        let [first, second, ..] = address.octets();
        Self([first, second])
    }

    pub(crate) fn host(self, third: u8, fourth: u8) -> Ipv4Addr {
        let [first, second] = self.0;
        Ipv4Addr::new(first, second, third, fourth)
    }

    /// The load. It has the control port, since a Map-Notify is sent to no other.
    pub(crate) fn router(self) -> SocketAddrV4 {
        SocketAddrV4::new(self.host(250, 1), CONTROL_PORT)
    }

    /// The floor: a bare UDP echo, which no server can beat.
    pub(crate) fn floor(self) -> SocketAddrV4 {
        SocketAddrV4::new(self.host(250, 2), 10007)
    }

    pub(crate) fn lts(self) -> SocketAddrV4 {
        SocketAddrV4::new(self.host(250, 3), DNS_PORT)
    }

    pub(crate) fn unbound(self, number: u8) -> SocketAddrV4 {
        SocketAddrV4::new(self.host(249, number), DNS_PORT)
    }

    /// The start of the /22 in which groups of subscribers count their addresses up.
    pub(crate) fn subscribers(self) -> Ipv4Addr {
        self.host(252, 0)
    }

    /// One of 65,536 locators in the next /16. Nothing is ever sent to them.
    pub(crate) fn locator(self, number: usize) -> IpAddr {
        let [first, second] = self.0;
        let [high, low] = (number as u16).to_be_bytes();
        Ipv4Addr::new(first, second + 1, high, low).into()
    }
}

impl fmt::Display for Subnet {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}/16", self.host(0, 0))
    }
}
