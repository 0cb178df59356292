//! What to measure, and at which sizes.

use std::net::{SocketAddrV4, UdpSocket};
use std::path::PathBuf;
use std::str::FromStr;
use std::time::Duration;

use anyhow::Context;

use crate::subnet::Subnet;

/// A group of measurements.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Workload {
    /// An LTS's signed referrals and answers, and its memory.
    Lts,
    /// A Map-Server's proxy replies, signed answers and refreshes.
    MapServer,
    /// A Map-Server with very many hosts: its memory, and the cost of a change.
    Hosts,
    /// A Map-Resolver's warm look-ups.
    Resolver,
    /// The time from a Map-Register to the last of a tenth as many subscribers as there are prefixes.
    Push,
    /// How `zonegen --sign` grows with the table.
    Zonegen,
    /// A whole signed tree under `up`.
    Up,
    /// Reply rate against offered rate.
    Overload,
    /// Latency against the number of sites and prefixes.
    Latency,
    /// A Map-Resolver's look-ups that have new signatures to check.
    FirstLookup,
    /// Proxy replies and refreshes among as many prefixes as there are hosts, with the load on another core.
    Apart,
    /// A Map-Server with two workers, against one with one.
    Workers,
}

impl Workload {
    /// Each workload, and what the command line calls it.
    pub const ALL: &[(&str, Self)] = &[
        ("lts", Self::Lts),
        ("map-server", Self::MapServer),
        ("hosts", Self::Hosts),
        ("resolver", Self::Resolver),
        ("first-lookup", Self::FirstLookup),
        ("apart", Self::Apart),
        ("workers", Self::Workers),
        ("push", Self::Push),
        ("zonegen", Self::Zonegen),
        ("up", Self::Up),
        ("overload", Self::Overload),
        ("latency", Self::Latency),
    ];
}

/// Another DNS server that runs on this machine, written `NAME=ADDR:PORT,PID`.
#[derive(Clone, Debug)]
pub struct Peer {
    pub(crate) name: String,
    pub(crate) address: SocketAddrV4,
    pub(crate) process: u32,
}

impl FromStr for Peer {
    type Err = anyhow::Error;

    fn from_str(text: &str) -> anyhow::Result<Self> {
        let parse = || {
            let (name, rest) = text.split_once('=')?;
            let (address, process) = rest.split_once(',')?;
            let address = address.parse().ok().filter(|&address| is_bench_address(address))?;
            let process = process.parse().ok().filter(|&id: &u32| id > 1)?;
            Some(Self { name: name.into(), address, process })
        };
        parse()
            .context("write a name, a loopback address and a process ID: NSD=127.0.0.1:5300,4711")
    }
}

/// Whether `address` is on loopback, or is one of this machine's in the range for benchmarks.
#[doc(hidden)]
pub fn is_bench_address(address: SocketAddrV4) -> bool {
    let address = *address.ip();
    let is_local = || UdpSocket::bind((address, 0)).is_ok();
    address.is_loopback() || (Subnet::of(address) == Subnet::NON_LOOPBACK && is_local())
}

/// The settings of one run.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Options {
    /// The `lisp-tree` command that is measured.
    pub program: PathBuf,
    /// What to measure.
    pub workloads: Vec<Workload>,
    /// How many messages each figure rests on.
    pub messages: usize,
    /// How many prefixes a Map-Server has, and a made-up table. At most 500,000.
    pub prefixes: usize,
    /// How many hosts register for [`Workload::Hosts`]. At most 2,000,000.
    pub hosts: usize,
    /// How many addresses [`Workload::Up`] looks up.
    pub lookups: usize,
    /// How long the tree runs before those look-ups.
    pub hold: Duration,
    /// A routing table in place of the made-up one.
    pub table: Option<PathBuf>,
    /// IANA's CSV files, which divide the table among registries.
    pub registries: Vec<PathBuf>,
    /// A folder of signed zones for the LTS, in place of the largest that the table gives.
    pub zones: Option<PathBuf>,
    /// Other servers of those zones.
    pub peers: Vec<Peer>,
    /// Also load the servers of [`Workload::Lts`] with the program `dnsperf`.
    pub dnsperf: bool,
    /// Set [`Workload::FirstLookup`] against the program `unbound`.
    pub unbound: bool,
    /// Use 198.18.0.0/16, which this machine must have, so that the rate limits are at work.
    pub non_loopback: bool,
}

impl Options {
    /// Every workload, at small sizes.
    pub fn quick(program: PathBuf) -> Self {
        Self {
            program,
            workloads: Workload::ALL.iter().map(|&(_, workload)| workload).collect(),
            messages: 100_000,
            prefixes: 10_000,
            hosts: 100_000,
            lookups: 5_000,
            hold: Duration::ZERO,
            table: None,
            registries: Vec::new(),
            zones: None,
            peers: Vec::new(),
            dnsperf: false,
            unbound: false,
            non_loopback: false,
        }
    }

    /// Every workload, at the sizes that the targets are set for.
    pub fn full(program: PathBuf) -> Self {
        Self {
            messages: 1_000_000,
            prefixes: 100_000,
            hosts: 1_000_000,
            lookups: 100_000,
            // Past the three minutes after which a registration that is not refreshed expires.
            hold: Duration::from_secs(200),
            ..Self::quick(program)
        }
    }
}
