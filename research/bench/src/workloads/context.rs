//! What all workloads use: the load's socket, the floor, and the results so far.

use std::net::{Ipv4Addr, SocketAddrV4};
use std::path::PathBuf;

use tempfile::TempDir;

use crate::client::{Client, Exchange};
use crate::measure::Subject;
use crate::process::Process;
use crate::{Options, Results};

/// The address of the floor: a bare UDP echo, which no server can beat.
pub(super) const FLOOR: SocketAddrV4 = SocketAddrV4::new(Ipv4Addr::new(127, 250, 250, 2), 10007);

/// What the workloads of one run share.
pub(super) struct Bench<'a> {
    pub(super) options: &'a Options,
    pub(super) client: Client,
    pub(super) floor: Process,
    pub(super) results: Results,
    pub(super) folder: TempDir,
}

impl Bench<'_> {
    /// The floor, with the requests of `load`.
    pub(super) fn floor<'a>(&self, load: impl Iterator<Item = Exchange> + 'a) -> Subject<'a> {
        Subject::new("floor", self.floor.processes(), load.map(|exchange| exchange.echoed(FLOOR)))
    }

    pub(super) fn path(&self, name: &str) -> PathBuf {
        self.folder.path().join(name)
    }
}

pub(super) fn megabytes(bytes: u64) -> f64 {
    bytes as f64 / 1e6
}
