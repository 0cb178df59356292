//! The `lisp-tree` command among other DNS servers, and under faults.
//!
//! Each test has a network namespace of its own, with only loopback, and real processes in it.
#![cfg(target_os = "linux")]

mod check;
mod deployment;
mod differential;
mod dns;
mod faults;
mod interop;
mod load;
mod outage;
mod peers;
mod status;
mod stock;
mod transfers;
mod tree;
