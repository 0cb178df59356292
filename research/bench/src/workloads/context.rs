//! What all workloads use: the load's socket, the floor, and the results so far.

use std::path::PathBuf;

use anyhow::Result;
use tempfile::TempDir;

use crate::client::{Client, Exchange};
use crate::measure::Subject;
use crate::process::Process;
use crate::subnet::Subnet;
use crate::tree::{Setup, Sites};
use crate::{Options, Results};

/// About as many as in the published evaluation of OpenLISP's control plane.
pub(super) const PREFIXES_PER_SITE: usize = 50;

/// What the workloads of one run share.
pub(super) struct Bench<'a> {
    pub(super) options: &'a Options,
    pub(super) subnet: Subnet,
    pub(super) client: Client,
    pub(super) floor: Process,
    pub(super) results: Results,
    pub(super) folder: TempDir,
}

impl<'a> Bench<'a> {
    /// The floor, with the requests of `load`.
    pub(super) fn floor<'b>(&self, load: impl Iterator<Item = Exchange> + 'b) -> Subject<'b> {
        let floor = self.subnet.floor();
        Subject::new(
            "floor",
            self.floor.processes(),
            load.map(move |exchange| exchange.echoed(floor)),
        )
    }

    /// A signed tree with one worker in each node.
    pub(super) fn setup(&self) -> Setup<'a> {
        Setup {
            program: &self.options.program,
            subnet: self.subnet,
            number: 100,
            sign: true,
            threads: 1,
            has_subscribers: false,
        }
    }

    pub(super) fn start_sites(&mut self, setup: Setup<'_>, prefixes: usize) -> Result<Sites> {
        Sites::start(setup, &mut self.client, prefixes / PREFIXES_PER_SITE, prefixes)
    }

    pub(super) fn path(&self, name: &str) -> PathBuf {
        self.folder.path().join(name)
    }
}

pub(super) fn megabytes(bytes: u64) -> f64 {
    bytes as f64 / 1e6
}
