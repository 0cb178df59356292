//! What every LISP-TREE server shares.
//!
//! The central trait is [`Node`]: protocol logic that takes a message and the time, and hands
//! what it sends to a [`Transport`]. [`Running`] drives a node on real sockets with tokio, and
//! [`VirtualNetwork`] drives many on virtual time.

mod addresses;
pub mod admin;
mod batch;
mod driver;
mod error;
pub mod logs;
mod node;
mod outbox;
mod rate_limit;
mod recent;
mod replicas;
mod signals;
mod sockets;
pub mod stream;
pub mod systemd;
mod virtual_network;

pub use addresses::{Sources, is_unicast, local_addresses, reply_address};
pub use driver::{Handle, Running};
pub use error::ListenError;
pub use node::{Node, Now, Route, Transport, Via};
pub use outbox::{Carrier, Links, Network, Reply};
pub use rate_limit::{RateLimit, RateLimiter, Verdict};
pub use recent::{Recent, prefetch};
pub use replicas::{Attempts, RoundTrips};
pub use signals::{Signal, Signals};
pub use sockets::{listen_tcp, raise_file_limit};
pub use virtual_network::{Packet, VirtualNetwork};
