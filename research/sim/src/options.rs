//! The settings of a run.

use std::num::NonZeroUsize;
use std::path::PathBuf;
use std::time::Duration;

use lisp_wire::Prefix;

use crate::{LatencyUnit, Profile, System};

/// What to simulate. The default needs no files.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Options {
    /// The mapping systems to compare. The default is all but `TreeShortcut` and `TreeProxy`.
    pub systems: Vec<System>,
    /// The seed of every random choice.
    pub seed: u64,

    /// A routing table. Without it or a plan, the table is synthetic.
    pub table: Option<PathBuf>,
    /// Takes what there is of a table that is cut off.
    pub partial: bool,
    /// Keeps the table's prefixes that lie inside another.
    pub more_specifics: bool,
    /// A plan, in place of a table and the paper's tree.
    pub plan: Option<PathBuf>,
    /// The size of the synthetic table.
    pub synthetic_prefixes: usize,

    /// A packet or flow trace. Without it, the traffic is synthetic.
    pub trace: Option<PathBuf>,
    /// What synthetic traffic imitates.
    pub profile: Profile,
    /// Stops after this many packets.
    pub packets: Option<u64>,
    /// Stops after this much of the traffic. With neither limit, synthetic traffic lasts six hours.
    pub duration: Option<Duration>,

    /// A matrix, pings, coordinates or iPlane's folder. Without it, built-in cities.
    pub latency: Option<PathBuf>,
    /// The unit of the times in `latency`. Without it they are milliseconds, if that is plausible.
    pub latency_unit: Option<LatencyUnit>,
    /// Names and coordinates for the points of `latency`.
    pub places: Option<PathBuf>,

    /// The name of the point where the ITR stands. Without it, the one nearest to Brussels.
    pub itr: Option<String>,
    /// An address of the ITR's own site, or near it. It sets the ITR's place in ALT and the DHT.
    pub itr_eid: Prefix,
    /// How long an unused mapping stays in the cache.
    pub idle_timeout: Duration,
    /// The most mappings in the cache.
    pub cache_limit: Option<NonZeroUsize>,
    /// The most packets that wait for mappings.
    pub buffer_limit: Option<u64>,
}

impl Default for Options {
    fn default() -> Self {
        Self {
            systems: System::ALL
                .iter()
                .copied()
                .filter(|&system| !matches!(system, System::TreeShortcut | System::TreeProxy))
                .collect(),
            seed: 1,
            table: None,
            partial: false,
            more_specifics: false,
            plan: None,
            synthetic_prefixes: 5000,
            trace: None,
            profile: Profile::default(),
            packets: None,
            duration: None,
            latency: None,
            latency_unit: None,
            places: None,
            itr: None,
            itr_eid: Prefix::host(0, [130, 104, 0, 1].into()), // UCL, as in the paper
            idle_timeout: Duration::from_secs(180),
            cache_limit: None,
            buffer_limit: None,
        }
    }
}
