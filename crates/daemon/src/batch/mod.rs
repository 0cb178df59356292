//! Many datagrams for each system call on Linux, and one at a time elsewhere.

#[cfg(target_os = "linux")]
mod linux;
#[cfg(any(test, not(target_os = "linux")))]
mod portable;

use std::cell::RefCell;
use std::net::SocketAddr;

use smallvec::SmallVec;

#[cfg(target_os = "linux")]
use linux as system;
#[cfg(not(target_os = "linux"))]
use portable as system;

pub(crate) use system::Socket;

/// The most datagrams in one call.
pub(crate) const BATCH: usize = 64;
/// Longer datagrams are cut short. The odd size keeps the slots on different cache lines.
const SLOT: usize = 16 * 1024 + 192;

/// The sender and length of each datagram, in the order of their slots.
type Received = SmallVec<[(SocketAddr, usize); BATCH]>;

/// Gives the datagrams that wait at `socket` to `handle`, and tells whether more may wait.
pub(crate) fn receive(
    socket: &Socket,
    local: SocketAddr,
    handle: impl FnOnce(&[(SocketAddr, &[u8])]),
) -> bool {
    thread_local!(static SLOTS: RefCell<Vec<u8>> = RefCell::new(vec![0; BATCH * SLOT]));
    SLOTS.with_borrow_mut(|slots| {
        let mut received = Received::new();
        system::receive(socket, local.is_ipv4(), slots, &mut received);
        let datagrams = received.iter().zip(slots.chunks(SLOT));
        let datagrams = datagrams.map(|(&(peer, length), slot)| (peer, &slot[..length]));
        handle(&datagrams.collect::<SmallVec<[_; BATCH]>>());
        received.len() == BATCH
    })
}

/// Sends up to [`BATCH`] datagrams without waiting. Those that the system refuses are lost.
pub(crate) fn send(socket: &Socket, datagrams: &[(SocketAddr, &[u8])]) {
    system::send(socket, datagrams);
}

#[cfg(test)]
mod tests {
    use super::*;

    macro_rules! check {
        ($path:ident) => {
            let socket = std::net::UdpSocket::bind("127.0.0.1:0").unwrap();
            socket.set_nonblocking(true).unwrap();
            let (own, socket) =
                (socket.local_addr().unwrap(), $path::Socket::from_std(socket).unwrap());
            let nowhere = SocketAddr::new(own.ip(), 0);
            $path::send(&socket, &[(own, b"one"), (nowhere, b"lost"), (own, b"three")]);
            let (mut slots, mut received) = (vec![0; BATCH * SLOT], Received::new());
            while received.len() < 2 {
                assert!(socket.readable().await.is_ok());
                $path::receive(&socket, true, &mut slots[..], &mut received);
            }
            assert_eq!(received[..], [(own, 3), (own, 5)]);
        };
    }

    #[tokio::test]
    async fn both_paths_skip_only_the_datagram_that_cannot_go() {
        check!(system);
        check!(portable);
    }
}
