//! What every LISP-TREE server shares: everything between its protocol logic and the system.
//!
//! A server finds its addresses (`host`), and has its [`Node`] driven on UDP sockets by
//! [`Running`] (`driver`). TCP connections come in through `accept`. Responses pass the
//! [`RateLimiter`]. Operators read the [`admin`] endpoint and the [`logs`], and send [`Signals`].

mod accept;
pub mod admin;
mod batch;
mod driver;
mod error;
mod host;
pub mod logs;
mod problems;
mod rate_limit;
mod signals;
mod sockets;
pub mod stream;
pub mod systemd;

/// The older name of [`DnsClient`].
pub use driver::DnsClient as Carrier;
pub use driver::{DnsClient, Handle, Links, Network, Reply, Running};
pub use error::ListenError;
pub use host::{Nat, Sources, is_unicast, local_addresses, reply_address};
pub use rate_limit::{RateLimit, RateLimiter, Verdict};
pub use signals::{Signal, Signals};
pub use sockets::{listen_tcp, raise_file_limit};

// These only join the crates of lisp-tree, and may change in any release.
#[doc(hidden)]
pub use {
    accept::{Connections, Excess},
    host::Host,
    problems::{Problem, Problems},
};

// These were released at this path, before `lisp-tree-node` held them.
#[doc(no_inline)]
pub use lisp_tree_node::{
    Attempts, ClockCache, ClockCache as Recent, Node, Now, Packet, RoundTrips, Route, Transport,
    Via, VirtualNetwork, prefetch,
};
