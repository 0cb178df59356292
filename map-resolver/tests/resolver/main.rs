//! The resolver with the real servers: on virtual time, and on sockets where they matter.

mod allocation;
mod authenticated;
mod ddt;
mod extras;
mod faults;
mod files;
mod forgeries;
mod holes;
mod plan;
mod properties;
mod replicas;
mod routers;
mod signing;
mod sockets;
mod walking;
mod world;

use std::net::IpAddr;
use std::time::Duration;

use lisp_wire::Prefix;
use map_resolver::Mode;

const MODES: [Mode; 2] = [Mode::Iterative, Mode::Recursive];
const SECOND: Duration = Duration::from_secs(1);

fn prefix(text: &str) -> Prefix {
    text.parse().unwrap()
}

fn ip(text: &str) -> IpAddr {
    text.parse().unwrap()
}

/// Each mode, unsigned and signed.
fn variants() -> impl Iterator<Item = (Mode, bool)> {
    MODES.into_iter().flat_map(|mode| [(mode, false), (mode, true)])
}
