//! The `lisp-tree` command among other DNS servers, and under faults.
//!
//! Each test has a network namespace of its own, with real processes in it. Some add further
//! namespaces as `machines`, since loopback is exempt from the rate limit.
#![cfg(target_os = "linux")]

mod addresses;
mod check;
mod deployment;
mod differential;
mod dns;
mod faults;
mod interop;
mod load;
mod machines;
mod monitoring;
mod outage;
mod peers;
mod soak;
mod status;
mod stock;
mod throttling;
mod transfers;
mod tree;
