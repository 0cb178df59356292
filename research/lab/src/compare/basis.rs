//! What a comparison measures, and what it models.

use lisp_tree_report::{Basis, Provenance};

/// Where the nodes ran.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Setting {
    /// The resolvers were already running, on a real network.
    Deployment,
    Testbed,
    TestbedWithFaults,
}

impl Setting {
    /// The basis of `quantities` that were timed or counted in this setting.
    pub(super) fn measured(self, quantities: &str) -> Provenance {
        let measured = Provenance::new(Basis::Measured, &format!("{quantities}, on real sockets"));
        match self {
            Self::Deployment => measured,
            Self::Testbed => measured.and(Basis::Modelled, "the links' delays"),
            Self::TestbedWithFaults => {
                measured.and(Basis::Modelled, "the links' delays and faults")
            }
        }
    }

    /// The basis of the table of look-ups.
    pub(super) fn lookups(self) -> Provenance {
        match self {
            Self::Deployment => self.measured("failures and latency"),
            _ => self.measured("failures, latency, stretch and hops"),
        }
    }

    /// The basis of a whole comparison.
    pub(super) fn all(self, addresses_are_drawn: bool) -> Provenance {
        let mut all = self.lookups();
        if self != Self::Deployment {
            all = all.and(Basis::Measured, "messages, bytes and load");
        }
        if addresses_are_drawn { all.and(Basis::Modelled, "the addresses") } else { all }
    }
}
