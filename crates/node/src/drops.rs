//! Counts of dropped messages, by reason.

use std::collections::BTreeMap;
use std::fmt::Display;
use std::net::SocketAddr;

/// Why a node dropped a message. Each kind of node has an enum of these.
pub trait DropReason: Display {
    /// The reason in kebab-case, for metrics and JSON.
    fn name(&self) -> &'static str;
}

/// How many messages a node has dropped for each reason.
#[derive(Clone, Debug, Default)]
pub struct DropCounts(BTreeMap<&'static str, u64>);

impl DropCounts {
    /// Counts a dropped message from `peer`. It is logged at debug level, since any host can
    /// cause drops as fast as it can send.
    #[cold]
    pub fn record(&mut self, peer: SocketAddr, reason: &dyn DropReason) {
        tracing::debug!(%peer, reason = reason.name(), "dropped a message: {reason}");
        *self.0.entry(reason.name()).or_default() += 1;
    }

    /// The count for the reason called `name`.
    pub fn get(&self, name: &str) -> u64 {
        self.0.get(name).copied().unwrap_or(0)
    }

    /// Each reason's name and count, ordered by name.
    pub fn iter(&self) -> impl Iterator<Item = (&'static str, u64)> {
        self.0.iter().map(|(&name, &count)| (name, count))
    }
}
