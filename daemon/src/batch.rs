//! Many datagrams for each system call on Linux, and one at a time elsewhere.

use std::cell::RefCell;
use std::net::SocketAddr;

use smallvec::SmallVec;

#[cfg(target_os = "linux")]
use linux as system;
#[cfg(not(target_os = "linux"))]
use portable as system;

pub(crate) use system::{Socket, watch};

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

#[cfg(target_os = "linux")]
mod linux {
    use std::io::{self, IoSlice, IoSliceMut};
    use std::os::fd::AsRawFd;

    use nix::sys::socket::{
        MsgFlags, MultiHeaders, SockaddrIn, SockaddrIn6, SockaddrLike, recvmmsg, sendmmsg,
    };
    use tokio::io::Interest;
    use tokio::io::unix::AsyncFd;

    use super::{BATCH, Received, RefCell, SLOT, SmallVec, SocketAddr};

    pub(crate) type Socket = AsyncFd<std::net::UdpSocket>;

    /// tokio's own socket also asks when it can write, and each datagram sent would wake a thread.
    #[allow(deprecated, reason = "the fault needs a type that gives its descriptor away")]
    pub(crate) fn watch(socket: std::net::UdpSocket) -> io::Result<Socket> {
        AsyncFd::with_interest(socket, Interest::READABLE)
    }

    /// Headers for one address family: the kernel shrinks their address lengths to fit it.
    struct Headers<S> {
        receiving: MultiHeaders<S>,
        sending: MultiHeaders<S>,
    }

    thread_local! {
        static V4: RefCell<Headers<SockaddrIn>> = RefCell::new(Headers::new());
        static V6: RefCell<Headers<SockaddrIn6>> = RefCell::new(Headers::new());
    }

    impl<S: Copy + SockaddrLike + Into<SocketAddr>> Headers<S> {
        fn new() -> Self {
            let headers = || MultiHeaders::preallocate(BATCH, None);
            Self { receiving: headers(), sending: headers() }
        }

        fn receive(
            &mut self,
            socket: &Socket,
            slots: &mut [u8],
            received: &mut Received,
        ) -> io::Result<()> {
            let mut chunks = slots.chunks_mut(SLOT);
            let mut slots: [_; BATCH] =
                std::array::from_fn(|_| [IoSliceMut::new(chunks.next().unwrap_or_default())]);
            let results = recvmmsg(
                socket.as_raw_fd(),
                &mut self.receiving,
                slots.iter_mut(),
                MsgFlags::empty(),
                None,
            )?;
            received
                .extend(results.map_while(|result| Some((result.address?.into(), result.bytes))));
            // A short batch has drained the socket; saying so saves a call to find that out.
            if received.len() < BATCH { Err(io::ErrorKind::WouldBlock.into()) } else { Ok(()) }
        }

        fn send(
            &mut self,
            socket: &Socket,
            datagrams: &[(SocketAddr, &[u8])],
            address: impl Fn(SocketAddr) -> Option<S>,
        ) {
            let slices: SmallVec<[_; BATCH]> =
                datagrams.iter().map(|(_, bytes)| [IoSlice::new(bytes)]).collect();
            let peers: SmallVec<[_; BATCH]> =
                datagrams.iter().map(|&(peer, _)| address(peer)).collect();
            let mut done = 0;
            while done < slices.len() {
                let (slices, peers) = (&slices[done..], &peers[done..]);
                let sent = sendmmsg(
                    socket.as_raw_fd(),
                    &mut self.sending,
                    slices,
                    peers,
                    [],
                    MsgFlags::empty(),
                );
                // The call stops at a datagram that it cannot send. Skip that one alone.
                done += sent.map_or(1, |sent| sent.count().max(1));
            }
        }
    }

    pub(super) fn receive(socket: &Socket, ipv4: bool, slots: &mut [u8], received: &mut Received) {
        let _ = socket.try_io(Interest::READABLE, |_| match ipv4 {
            true => V4.with_borrow_mut(|headers| headers.receive(socket, slots, received)),
            false => V6.with_borrow_mut(|headers| headers.receive(socket, slots, received)),
        });
    }

    pub(super) fn send(socket: &Socket, datagrams: &[(SocketAddr, &[u8])]) {
        let v4 = |peer| if let SocketAddr::V4(peer) = peer { Some(peer.into()) } else { None };
        let v6 = |peer| if let SocketAddr::V6(peer) = peer { Some(peer.into()) } else { None };
        match datagrams.first() {
            Some((SocketAddr::V4(_), _)) => {
                V4.with_borrow_mut(|headers| headers.send(socket, datagrams, v4))
            }
            _ => V6.with_borrow_mut(|headers| headers.send(socket, datagrams, v6)),
        }
    }
}

#[cfg(any(test, not(target_os = "linux")))]
mod portable {
    use super::{Received, SLOT, SocketAddr};

    pub(crate) type Socket = tokio::net::UdpSocket;

    pub(crate) fn watch(socket: std::net::UdpSocket) -> std::io::Result<Socket> {
        Socket::from_std(socket)
    }

    pub(super) fn receive(socket: &Socket, _ipv4: bool, slots: &mut [u8], received: &mut Received) {
        let datagrams = slots.chunks_mut(SLOT).map_while(|slot| socket.try_recv_from(slot).ok());
        received.extend(datagrams.map(|(length, peer)| (peer, length)));
    }

    pub(super) fn send(socket: &Socket, datagrams: &[(SocketAddr, &[u8])]) {
        for &(peer, bytes) in datagrams {
            let _ = socket2::SockRef::from(socket).send_to(bytes, &peer.into());
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    macro_rules! check {
        ($path:ident) => {
            let socket = std::net::UdpSocket::bind("127.0.0.1:0").unwrap();
            socket.set_nonblocking(true).unwrap();
            let (own, socket) = (socket.local_addr().unwrap(), $path::watch(socket).unwrap());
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
