//! Managed trees on loopback, with real agents, servers and ETRs.

mod access;
mod changes;
mod keys;
mod lab;
#[cfg(target_os = "linux")]
mod namespace;
#[cfg(target_os = "linux")]
mod nat;
mod peers;
mod process;
mod sites;
#[cfg(target_os = "linux")]
mod stock;
mod zones;
