//! Choosing a source address by the system's route to the peer.

use std::hash::BuildHasher;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, UdpSocket};
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

const CACHE_SLOTS: usize = 4096;
/// The bits of a cache entry that hold an index into the addresses. The rest are the peer's hash.
const INDEX_BITS: u64 = 0xffff;

/// Several addresses of one family, and a cache of which one reaches each recent peer.
#[derive(Debug)]
pub(super) struct Routes {
    /// Each address, with the one that its sockets are bound to. There is at least one.
    own: Vec<(IpAddr, IpAddr)>,
    hasher: foldhash::quality::RandomState,
    cache: Box<[AtomicU64]>,
}

impl Routes {
    pub(super) fn new(own: Vec<(IpAddr, IpAddr)>) -> Self {
        let cache = (0..CACHE_SLOTS).map(|_| AtomicU64::new(0)).collect();
        Self { own, hasher: Default::default(), cache }
    }

    pub(super) fn source_toward(&self, peer: IpAddr) -> IpAddr {
        let hash = self.hasher.hash_one(peer);
        let slot = &self.cache[hash as usize % CACHE_SLOTS];
        let mut entry = slot.load(Relaxed);
        if entry & !INDEX_BITS != hash & !INDEX_BITS {
            entry = (hash & !INDEX_BITS) | (self.look_up(peer) as u64 & INDEX_BITS);
            slot.store(entry, Relaxed);
        }
        self.own[(entry & INDEX_BITS) as usize].0
    }

    /// The system may prefer an address that is not the node's, such as the first one of the
    /// interface. The node's address nearest to that is most likely on the same link.
    fn look_up(&self, peer: IpAddr) -> usize {
        let preferred = system_source(peer).unwrap_or(peer);
        let indices = 0..self.own.len();
        indices.min_by_key(|&index| differing_bits(self.own[index].1, preferred)).unwrap_or(0)
    }
}

/// The address that the system would send to `peer` from. Connecting a UDP socket sends nothing.
fn system_source(peer: IpAddr) -> std::io::Result<IpAddr> {
    let any: IpAddr = match peer {
        IpAddr::V4(_) => Ipv4Addr::UNSPECIFIED.into(),
        IpAddr::V6(_) => Ipv6Addr::UNSPECIFIED.into(),
    };
    let socket = UdpSocket::bind((any, 0))?;
    socket.connect((peer, 4342))?;
    Ok(socket.local_addr()?.ip())
}

/// How many bits follow the longest prefix that the two addresses share.
fn differing_bits(first: IpAddr, second: IpAddr) -> u32 {
    let bits = |address| match address {
        IpAddr::V4(v4) => u128::from(v4.to_bits()),
        IpAddr::V6(v6) => v6.to_bits(),
    };
    u128::BITS - (bits(first) ^ bits(second)).leading_zeros()
}
