//! Runs a [`Node`](lisp_tree_node::Node) on tokio.
//!
//! A datagram is read by `reader` or `reader_thread`, handled by the node under the lock of
//! `worker`, and answered through `outbox`. Queries leave from `query_ports`, and what cannot leave
//! is named in `dropped`.

mod dropped;
mod network;
mod outbox;
mod query_ports;
mod reader;
#[cfg(target_os = "linux")]
mod reader_thread;
mod running;
mod tasks;
mod worker;

pub use self::network::{DnsClient, Links, Network, Reply};
pub use self::running::{Handle, Running};
