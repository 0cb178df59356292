//! What every LISP-TREE server shares.
//!
//! The central trait is [`Node`]: protocol logic that takes a message and the time, and hands
//! what it sends to a [`Transport`]. [`Running`] drives a node on real sockets with tokio, and
//! [`VirtualNetwork`] drives many on virtual time.

mod accept;
mod addresses;
pub mod admin;
mod batch;
mod driver;
mod error;
pub mod logs;
mod outbox;
mod problems;
mod rate_limit;
mod signals;
mod sockets;
pub mod stream;
pub mod systemd;

pub use addresses::{Sources, is_unicast, local_addresses, reply_address};
pub use driver::{Handle, Running};
pub use error::ListenError;
pub use outbox::{DnsClient, Links, Network, Reply};
pub use rate_limit::{RateLimit, RateLimiter, Verdict};
pub use signals::{Signal, Signals};
pub use sockets::{listen_tcp, raise_file_limit};

// These only join the crates of lisp-tree, and may change in any release.
#[doc(hidden)]
pub use {
    accept::{Connections, Excess},
    problems::{Problem, Problems},
};

// These were released at this path, before `lisp-tree-node` held them.
#[doc(no_inline)]
pub use lisp_tree_node::{
    Attempts, ClockCache, ClockCache as Recent, Node, Now, Packet, RoundTrips, Route, Transport,
    Via, VirtualNetwork, prefetch,
};
/// The older name of [`DnsClient`].
pub use outbox::DnsClient as Carrier;
