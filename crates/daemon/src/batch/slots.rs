//! What both ways of sending and receiving share.

use std::io;
use std::net::SocketAddr;

use smallvec::SmallVec;

/// The most datagrams in one call.
pub(crate) const BATCH: usize = 64;
/// The room for one received datagram. Longer ones are cut short. The odd size keeps the slots
/// on different cache lines.
pub(super) const SLOT: usize = 16 * 1024 + 192;

/// The sender and length of each datagram, in the order of their slots.
pub(super) type Received = SmallVec<[(SocketAddr, usize); BATCH]>;

/// Is told the peer of each datagram that the system refuses to send, and why.
pub(super) type OnFailure<'a> = &'a dyn Fn(SocketAddr, io::Error);
