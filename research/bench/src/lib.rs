//! What LISP-TREE's servers cost.
//!
//! [`run`] starts each server in a process of its own, loads it on this machine, checks every reply,
//! and reads its CPU time and memory from the kernel. Costs are set against the floor, a bare UDP
//! [`echo`] that gets the same requests in the same seconds. It needs Linux.

#![cfg(target_os = "linux")]

mod client;
mod dnsperf;
mod expect;
mod figures;
mod measure;
mod options;
mod population;
mod process;
mod results;
mod socket;
mod subnet;
mod tree;
mod workloads;

pub use options::{Options, Peer, Workload, is_bench_address};
pub use results::Results;
pub use socket::echo;
pub use workloads::run;
