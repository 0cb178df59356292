//! The system's list of UDP sockets. Only Linux shows it; elsewhere it is empty.

use std::collections::BTreeMap;
use std::net::{IpAddr, SocketAddr};
use std::time::Instant;

use parking_lot::Mutex;

/// A reading of the overflows serves for this many times as long as it took.
const REUSE_FACTOR: u32 = 100;

/// One UDP socket, of any process.
#[derive(Debug, PartialEq, Eq)]
pub(super) struct UdpEntry {
    pub(super) local: SocketAddr,
    /// How many datagrams the system has dropped because the socket's buffer was full.
    pub(super) overflows: u64,
}

/// The UDP sockets of this thread's network namespace.
pub(super) fn udp_sockets() -> Vec<UdpEntry> {
    // The list can change while it is read, and then shows a socket twice.
    let mut by_inode = BTreeMap::new();
    for path in ["/proc/thread-self/net/udp", "/proc/thread-self/net/udp6"] {
        let text = std::fs::read_to_string(path).unwrap_or_default();
        by_inode.extend(text.lines().filter_map(parse_line));
    }
    by_inode.into_values().collect()
}

/// The overflows of the sockets for which `is_wanted`, together.
///
/// Under `up` the list has a socket for each site, and reading it can take a tenth of a second. The
/// nodes of a process therefore share a reading.
pub(super) fn overflows(is_wanted: impl Fn(SocketAddr) -> bool) -> u64 {
    static LATEST: Mutex<Option<Overflowed>> = Mutex::new(None);
    let mut latest = LATEST.lock();
    latest.take_if(|latest| latest.valid_until <= Instant::now());
    let sockets = latest.get_or_insert_with(Overflowed::read).sockets.iter();
    sockets.filter(|entry| is_wanted(entry.local)).map(|entry| entry.overflows).sum()
}

/// The sockets that have lost datagrams.
struct Overflowed {
    sockets: Vec<UdpEntry>,
    valid_until: Instant,
}

impl Overflowed {
    fn read() -> Self {
        let start = Instant::now();
        let sockets = udp_sockets().into_iter().filter(|entry| entry.overflows > 0).collect();
        Self { sockets, valid_until: Instant::now() + start.elapsed() * REUSE_FACTOR }
    }
}

/// A socket's inode and entry, from a line in the format of proc_net(5).
fn parse_line(line: &str) -> Option<(u64, UdpEntry)> {
    let fields: Vec<_> = line.split_whitespace().collect();
    let (address, port) = fields.get(1)?.split_once(':')?;
    let local = SocketAddr::new(parse_address(address)?, u16::from_str_radix(port, 16).ok()?);
    let inode = fields.get(9)?.parse().ok()?;
    Some((inode, UdpEntry { local, overflows: fields.get(12)?.parse().ok()? }))
}

/// An address is printed as 32-bit words in the machine's byte order.
fn parse_address(hex: &str) -> Option<IpAddr> {
    let mut bytes = Vec::new();
    for start in (0..hex.len()).step_by(8) {
        bytes.extend(u32::from_str_radix(hex.get(start..start + 8)?, 16).ok()?.to_ne_bytes());
    }
    match <[u8; 4]>::try_from(&bytes[..]) {
        Ok(v4) => Some(v4.into()),
        Err(_) => Some(<[u8; 16]>::try_from(bytes).ok()?.into()),
    }
}

#[cfg(all(test, target_os = "linux"))]
mod tests {
    use super::*;

    #[test]
    fn a_socket_is_listed_with_the_datagrams_that_did_not_fit() {
        let socket = std::net::UdpSocket::bind("127.249.0.9:0").unwrap();
        socket2::SockRef::from(&socket).set_recv_buffer_size(1).unwrap();
        let local = socket.local_addr().unwrap();
        for _ in 0..100 {
            socket.send_to(&[0; 1000], local).unwrap();
        }
        let entry = udp_sockets().into_iter().find(|entry| entry.local == local).unwrap();
        assert!((90..100).contains(&entry.overflows), "{entry:?}");
    }
}
