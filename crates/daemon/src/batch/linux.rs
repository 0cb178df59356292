//! `recvmmsg` and `sendmmsg`.

use std::cell::RefCell;
use std::io::{self, IoSlice, IoSliceMut};
use std::net::{Shutdown, SocketAddr, UdpSocket};
use std::os::fd::{AsRawFd, RawFd};
use std::sync::Arc;
use std::task::{Context, Poll, Waker};

use nix::sys::socket::{
    MsgFlags, MultiHeaders, SockaddrIn, SockaddrIn6, SockaddrLike, recvmmsg, sendmmsg,
};
use parking_lot::Mutex;
use smallvec::SmallVec;
use tokio::io::Interest;
use tokio::io::unix::AsyncFd;

use super::slots::{BATCH, OnFailure, Received, SLOT};

/// The kernel calls into epoll for each datagram that a watched socket sends or gets. Before a batch
/// of this size it is cheaper to leave epoll, until the reader next has to wait.
const UNWATCHED: usize = BATCH / 2;

pub(crate) struct Socket {
    udp: Arc<UdpSocket>,
    watch: Mutex<Option<Watch>>,
}

/// A socket's place in epoll.
struct Watch {
    events: AsyncFd<Arc<UdpSocket>>,
    /// The reader, while it waits.
    waiting: Option<Waker>,
}

impl Socket {
    pub(crate) fn from_std(udp: UdpSocket) -> io::Result<Self> {
        Ok(Self { udp: Arc::new(udp), watch: Mutex::new(None) })
    }

    pub(crate) fn local_addr(&self) -> io::Result<SocketAddr> {
        self.udp.local_addr()
    }

    /// Lets [`wait_and_receive`] sleep. Every other call still returns at once.
    pub(crate) fn allow_waiting(&self) -> io::Result<()> {
        self.udp.set_nonblocking(false)
    }

    /// Makes [`wait_and_receive`] return at once, now and from now on.
    pub(crate) fn end_waiting(&self) {
        // Linux wakes the reader of an unconnected socket too, and then reports `NotConnected`.
        let _ = socket2::SockRef::from(&*self.udp).shutdown(Shutdown::Read);
    }

    /// Waits for datagrams. All must be taken before the next call.
    pub(crate) async fn readable(&self) -> io::Result<()> {
        std::future::poll_fn(|context| self.poll_readable(context)).await
    }

    fn poll_readable(&self, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        let mut watch = self.watch.lock();
        let watch = match &mut *watch {
            Some(watch) => watch,
            unwatched => {
                // tokio's own socket also asks when it can write, which would wake a thread.
                #[allow(
                    deprecated,
                    reason = "it is unsound only for a type that can give its descriptor away"
                )]
                let events = AsyncFd::with_interest(self.udp.clone(), Interest::READABLE)?;
                unwatched.insert(Watch { events, waiting: None })
            }
        };
        let poll = watch.events.poll_read_ready(context).map_ok(|mut ready| ready.clear_ready());
        watch.waiting = poll.is_pending().then(|| context.waker().clone());
        poll
    }

    fn unwatch(&self) {
        // The lock is held until epoll has forgotten the socket, or it would refuse it anew.
        let mut watch = self.watch.lock();
        if let Some(reader) = watch.take().and_then(|watch| watch.waiting) {
            reader.wake();
        }
    }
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
        socket: RawFd,
        flags: MsgFlags,
        slots: &mut [u8],
        received: &mut Received,
    ) -> io::Result<()> {
        let mut chunks = slots.chunks_mut(SLOT);
        let mut slots: [_; BATCH] =
            std::array::from_fn(|_| [IoSliceMut::new(chunks.next().unwrap_or_default())]);
        let results = recvmmsg(socket, &mut self.receiving, slots.iter_mut(), flags, None)?;
        received.extend(results.map_while(|result| Some((result.address?.into(), result.bytes))));
        Ok(())
    }

    fn send(
        &mut self,
        socket: RawFd,
        datagrams: &[(SocketAddr, &[u8])],
        address: impl Fn(SocketAddr) -> Option<S>,
        on_failure: OnFailure,
    ) {
        let slices: SmallVec<[_; BATCH]> =
            datagrams.iter().map(|(_, bytes)| [IoSlice::new(bytes)]).collect();
        let peers: SmallVec<[_; BATCH]> =
            datagrams.iter().map(|&(peer, _)| address(peer)).collect();
        let mut done = 0;
        while done < slices.len() {
            let flags = MsgFlags::MSG_DONTWAIT;
            // The call stops at a datagram that it cannot send, and fails if that is the first.
            match sendmmsg(socket, &mut self.sending, &slices[done..], &peers[done..], [], flags) {
                Ok(sent) => done += sent.count().max(1),
                Err(error) => {
                    on_failure(datagrams[done].0, error.into());
                    done += 1;
                }
            }
        }
    }
}

pub(super) fn receive(socket: &Socket, ipv4: bool, slots: &mut [u8], received: &mut Received) {
    receive_with_flags(socket, ipv4, MsgFlags::MSG_DONTWAIT, slots, received);
}

pub(super) fn wait_and_receive(
    socket: &Socket,
    ipv4: bool,
    slots: &mut [u8],
    received: &mut Received,
) {
    receive_with_flags(socket, ipv4, MsgFlags::MSG_WAITFORONE, slots, received);
}

fn receive_with_flags(
    socket: &Socket,
    ipv4: bool,
    flags: MsgFlags,
    slots: &mut [u8],
    received: &mut Received,
) {
    let socket = socket.udp.as_raw_fd();
    let _ = match ipv4 {
        true => V4.with_borrow_mut(|headers| headers.receive(socket, flags, slots, received)),
        false => V6.with_borrow_mut(|headers| headers.receive(socket, flags, slots, received)),
    };
}

pub(super) fn send(socket: &Socket, datagrams: &[(SocketAddr, &[u8])], on_failure: OnFailure) {
    if datagrams.len() >= UNWATCHED {
        socket.unwatch();
    }
    let socket = socket.udp.as_raw_fd();
    let v4 = |peer| if let SocketAddr::V4(peer) = peer { Some(peer.into()) } else { None };
    let v6 = |peer| if let SocketAddr::V6(peer) = peer { Some(peer.into()) } else { None };
    match datagrams.first() {
        Some((SocketAddr::V4(_), _)) => {
            V4.with_borrow_mut(|headers| headers.send(socket, datagrams, v4, on_failure))
        }
        _ => V6.with_borrow_mut(|headers| headers.send(socket, datagrams, v6, on_failure)),
    }
}
