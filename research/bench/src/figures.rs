//! The single figures that a run reports.

use serde::Serialize;

/// The time or memory that one server used for a piece of work.
#[derive(Clone, Debug, Serialize)]
pub(crate) struct Cost {
    pub(crate) name: String,
    pub(crate) value: f64,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) kernel_share: Option<f64>,
    /// Shows whether two servers had equally full batches.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) messages_per_wakeup: Option<f64>,
}

impl Cost {
    pub(crate) fn new(name: impl Into<String>, value: f64) -> Self {
        Self { name: name.into(), value, kernel_share: None, messages_per_wakeup: None }
    }
}

/// One figure.
#[derive(Clone, Debug, Serialize)]
pub(crate) struct Row {
    pub(crate) id: String,
    pub(crate) work: String,
    pub(crate) unit: &'static str,
    pub(crate) cost: Cost,
    /// The costs that `cost` is compared with, the lowest first.
    pub(crate) against: Vec<Cost>,
    /// `cost` over the first of `against`.
    pub(crate) ratio: Option<f64>,
    /// The most that the ratio may be, or without a ratio the cost.
    pub(crate) target: Option<f64>,
    pub(crate) met: Option<bool>,
}

impl Row {
    /// The first of `costs`, against the best of the others.
    pub(crate) fn new(
        (id, work): (&str, &str),
        unit: &'static str,
        costs: impl IntoIterator<Item = Cost>,
        target: Option<f64>,
    ) -> Self {
        let mut against = Vec::from_iter(costs);
        let cost = against.remove(0);
        against.sort_by(|a, b| a.value.total_cmp(&b.value));
        let ratio = against.first().map(|best| cost.value / best.value);
        let met = target.map(|target| ratio.unwrap_or(cost.value) <= target);
        Self { id: id.into(), work: work.into(), unit, cost, against, ratio, target, met }
    }
}

/// One server's reply rate under a rising load. Rates count messages a second.
#[derive(Clone, Debug, Serialize)]
pub(crate) struct Curve {
    pub(crate) name: &'static str,
    /// The rate with requests always waiting, but none lost.
    pub(crate) saturation: f64,
    pub(crate) points: Vec<Rates>,
}

#[derive(Clone, Copy, Debug, Serialize)]
pub(crate) struct Rates {
    pub(crate) offered: f64,
    pub(crate) replied: f64,
}

/// Round trips of one message at a time, for one size of Map-Server.
#[derive(Clone, Debug, Serialize)]
pub(crate) struct Latency {
    pub(crate) sites: usize,
    pub(crate) prefixes: usize,
    pub(crate) work: &'static str,
    pub(crate) median_us: f64,
    pub(crate) p99_us: f64,
}

impl Latency {
    pub(crate) const WORKS: [&str; 4] =
        ["resolver look-up", "Map-Register", "proxy reply", "floor"];
}
