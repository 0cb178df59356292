//! The addresses of a simulated tree's hosts.

use std::net::{IpAddr, Ipv4Addr};

const FIRST_REPLICA: u32 = 3;
const FIRST_ETR: u32 = 1 << 22;

/// A host of the tree. All have loopback addresses, to which the servers apply no rate limit.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Host {
    Itr,
    Resolver,
    Replica(usize),
    Etr(usize),
}

impl Host {
    /// How many replicas, or sites, there are addresses for.
    pub(super) const MOST: usize = (FIRST_ETR - FIRST_REPLICA) as usize;

    pub(super) fn address(self) -> IpAddr {
        let number = match self {
            Self::Itr => 1,
            Self::Resolver => 2,
            Self::Replica(replica) => FIRST_REPLICA + replica as u32,
            Self::Etr(site) => FIRST_ETR + site as u32,
        };
        Ipv4Addr::from_bits(127 << 24 | number).into()
    }

    pub(super) fn at(address: IpAddr) -> Self {
        let IpAddr::V4(address) = address else { return Self::Itr };
        match address.to_bits() & 0xff_ffff {
            0..=1 => Self::Itr,
            2 => Self::Resolver,
            number @ FIRST_REPLICA..FIRST_ETR => Self::Replica((number - FIRST_REPLICA) as usize),
            number => Self::Etr((number - FIRST_ETR) as usize),
        }
    }
}
