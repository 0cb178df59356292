//! Managed trees on loopback, with real agents, servers and ETRs.

mod access;
mod changes;
mod keys;
mod lab;
mod peers;
mod sites;
