//! Protocol logic without I/O.
//!
//! A [`Node`] takes a message and the time, and hands what it sends to a [`Transport`].
//! [`VirtualNetwork`] drives many nodes on virtual time, and `lisp-tree-daemon` drives one on
//! real sockets.

mod cache;
mod drops;
mod in_flight;
mod node;
mod replicas;
mod virtual_network;

pub use cache::{ClockCache, prefetch};
pub use drops::{DropCounts, DropReason, LastDrop};
pub use in_flight::Packet;
#[doc(hidden)]
pub use in_flight::{Arrival, InFlight};
pub use node::{Node, Now, Route, Transport, Via};
pub use replicas::{Attempts, RoundTrips};
pub use virtual_network::VirtualNetwork;
