//! Many datagrams for each system call on Linux, and one at a time elsewhere.

#[cfg(target_os = "linux")]
mod linux;
#[cfg(any(test, not(target_os = "linux")))]
mod portable;
mod slots;

use std::cell::RefCell;
use std::net::SocketAddr;

use smallvec::SmallVec;

#[cfg(target_os = "linux")]
use linux as system;
#[cfg(not(target_os = "linux"))]
use portable as system;

pub(crate) use slots::BATCH;
use slots::{OnFailure, Received, SLOT};
pub(crate) use system::Socket;

/// Gives the datagrams that wait at `socket` to `handle`, and tells whether more may wait.
pub(crate) fn receive(
    socket: &Socket,
    local: SocketAddr,
    handle: impl FnOnce(&[(SocketAddr, &[u8])]),
) -> bool {
    receive_with(
        |slots, received| system::receive(socket, local.is_ipv4(), slots, received),
        handle,
    )
}

/// Like [`receive`], but sleeps until there is a datagram. See [`Socket::allow_waiting`].
#[cfg(target_os = "linux")]
pub(crate) fn wait_and_receive(
    socket: &Socket,
    local: SocketAddr,
    handle: impl FnOnce(&[(SocketAddr, &[u8])]),
) -> bool {
    let ipv4 = local.is_ipv4();
    receive_with(|slots, received| linux::wait_and_receive(socket, ipv4, slots, received), handle)
}

fn receive_with(
    fill: impl FnOnce(&mut [u8], &mut Received),
    handle: impl FnOnce(&[(SocketAddr, &[u8])]),
) -> bool {
    thread_local!(static SLOTS: RefCell<Vec<u8>> = RefCell::new(vec![0; BATCH * SLOT]));
    SLOTS.with_borrow_mut(|slots| {
        let mut received = Received::new();
        fill(slots, &mut received);
        let datagrams = received.iter().zip(slots.chunks(SLOT));
        let datagrams = datagrams.map(|(&(peer, length), slot)| (peer, &slot[..length]));
        handle(&datagrams.collect::<SmallVec<[_; BATCH]>>());
        received.len() == BATCH
    })
}

/// Sends up to [`BATCH`] datagrams without waiting.
pub(crate) fn send(socket: &Socket, datagrams: &[(SocketAddr, &[u8])], on_failure: OnFailure) {
    system::send(socket, datagrams, on_failure);
}

#[cfg(test)]
mod tests {
    use super::*;

    macro_rules! check {
        ($path:ident) => {
            let socket = std::net::UdpSocket::bind("127.0.0.1:0").unwrap();
            socket.set_nonblocking(true).unwrap();
            let own = socket.local_addr().unwrap();
            let socket = $path::Socket::from_std(socket).unwrap();
            let nowhere = SocketAddr::new(own.ip(), 0);
            let failed = RefCell::new(Vec::new());
            let note = |peer, _| failed.borrow_mut().push(peer);
            $path::send(&socket, &[(own, b"one"), (nowhere, b"lost"), (own, b"three")], &note);
            assert_eq!(failed.into_inner(), [nowhere]);
            let mut slots = vec![0; BATCH * SLOT];
            let mut received = Received::new();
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
