//! Batched UDP, for the load and for the floor.

use std::cell::RefCell;
use std::io::{IoSlice, IoSliceMut};
use std::net::SocketAddrV4;
use std::os::fd::AsRawFd;

use anyhow::{Context, Result};
use nix::errno::Errno;
use nix::sys::socket::{
    ControlMessage, MsgFlags, MultiHeaders, SockaddrIn, recvmmsg, sendmmsg, sendmsg,
};
use socket2::{Domain, Type};

/// Datagrams in one system call: the servers' own batch size.
pub(crate) const BATCH: usize = 64;
const SLOT: usize = 2048 + 64;
const BUFFER_BYTES: usize = 4 << 20;

/// The sender and length of each datagram of a batch.
type Received = Vec<(SockaddrIn, usize)>;

thread_local! {
    /// Headers hold raw pointers, so a socket that had its own could not go to another thread.
    static HEADERS: RefCell<MultiHeaders<SockaddrIn>> = RefCell::new(MultiHeaders::preallocate(BATCH, None));
}

pub(crate) struct Socket {
    pub(crate) inner: socket2::Socket,
    slots: Vec<u8>,
    received: Received,
}

impl Socket {
    pub(crate) fn bind(address: SocketAddrV4) -> Result<Self> {
        let inner = socket2::Socket::new(Domain::IPV4, Type::DGRAM, None)?;
        inner.set_recv_buffer_size(BUFFER_BYTES)?;
        inner.set_send_buffer_size(BUFFER_BYTES)?;
        let busy = || format!("cannot listen on {address}; is another bench running?");
        inner.bind(&address.into()).with_context(busy)?;
        Ok(Self { inner, slots: vec![0; BATCH * SLOT], received: Vec::new() })
    }

    /// Takes the queued datagrams. If `blocking`, it waits for one, up to the socket's timeout.
    pub(crate) fn receive(&mut self, blocking: bool) -> Result<impl Iterator<Item = &[u8]>> {
        let flags = if blocking { MsgFlags::MSG_WAITFORONE } else { MsgFlags::MSG_DONTWAIT };
        self.received.clear();
        loop {
            let result = HEADERS.with_borrow_mut(|headers| {
                let mut chunks = self.slots.chunks_mut(SLOT);
                let mut slots: [_; BATCH] =
                    std::array::from_fn(|_| [IoSliceMut::new(chunks.next().unwrap_or_default())]);
                let batch = recvmmsg(self.inner.as_raw_fd(), headers, &mut slots, flags, None)?;
                self.received
                    .extend(batch.flat_map(|datagram| Some((datagram.address?, datagram.bytes))));
                Ok(())
            });
            match result {
                Ok(()) => {}
                Err(Errno::EINTR) => continue,
                Err(Errno::EAGAIN) => {}
                Err(error) => return Err(error.into()),
            }
            return Ok(datagrams(&self.received, &self.slots).map(|(_, bytes)| bytes));
        }
    }

    /// Sends the datagrams that lie end to end in `bytes`, each of `length`, with UDP segmentation
    /// offload. That costs about as much as one, so one core can offer more than another can answer.
    pub(crate) fn flood(&self, to: SocketAddrV4, bytes: &[u8], length: u16) -> Result<()> {
        let segments = [ControlMessage::UdpGsoSegments(&length)];
        let to = SockaddrIn::from(to);
        let socket = self.inner.as_raw_fd();
        let bytes = [IoSlice::new(bytes)];
        sendmsg(socket, &bytes, &segments, MsgFlags::empty(), Some(&to))?;
        Ok(())
    }
}

fn datagrams<'a>(
    received: &'a Received,
    slots: &'a [u8],
) -> impl Iterator<Item = (SockaddrIn, &'a [u8])> {
    received.iter().zip(slots.chunks(SLOT)).map(|(&(peer, length), slot)| (peer, &slot[..length]))
}

/// The floor: one thread that sends each datagram back, with `recvmmsg` and `sendmmsg`.
/// It calls `ready` once it listens, and returns only with an error.
pub fn echo(address: SocketAddrV4, ready: impl FnOnce()) -> Result<()> {
    let mut socket = Socket::bind(address)?;
    let mut headers = MultiHeaders::preallocate(BATCH, None);
    ready();
    loop {
        drop(socket.receive(true)?);
        let mut slices = [[IoSlice::new(&[])]; BATCH];
        let mut peers = [None; BATCH];
        for (index, (peer, bytes)) in datagrams(&socket.received, &socket.slots).enumerate() {
            slices[index] = [IoSlice::new(bytes)];
            peers[index] = Some(peer);
        }
        let sender = socket.inner.as_raw_fd();
        let count = socket.received.len();
        sendmmsg(sender, &mut headers, &slices[..count], &peers[..count], [], MsgFlags::empty())?;
    }
}
