//! Whether numbers were measured, modelled or fitted.

use std::collections::BTreeMap;
use std::fmt;

use serde::Serialize;

/// Where a number comes from.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Basis {
    /// Timed or counted on real sockets, or read from a real data set.
    Measured,
    /// Made up, simulated, or given by a formula.
    Modelled,
    /// Follows from an input that was tuned to give it, so it is no finding.
    Fitted,
}

impl Basis {
    fn name(self) -> &'static str {
        match self {
            Self::Measured => "Measured",
            Self::Modelled => "Modelled",
            Self::Fitted => "Fitted",
        }
    }
}

/// The [`Basis`] of each quantity in a table, a figure or a whole study.
///
/// `Display` gives a sentence for each basis, and JSON a list of quantities for each.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize)]
#[must_use]
pub struct Provenance(BTreeMap<Basis, Vec<String>>);

impl Provenance {
    /// Starts with one basis for `quantities`, such as "latency and hops".
    pub fn new(basis: Basis, quantities: &str) -> Self {
        Self::default().and(basis, quantities)
    }

    /// Adds further quantities.
    pub fn and(mut self, basis: Basis, quantities: &str) -> Self {
        self.0.entry(basis).or_default().push(quantities.to_owned());
        self
    }

    /// The bases alone, short enough for each row of a CSV file: `measured and modelled`.
    pub(crate) fn brief(&self) -> String {
        let names: Vec<_> = self.0.keys().map(|basis| basis.name().to_lowercase()).collect();
        names.join(" and ")
    }
}

impl fmt::Display for Provenance {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut sentences = Vec::new();
        for (basis, quantities) in &self.0 {
            sentences.push(format!("{}: {}.", basis.name(), quantities.join("; ")));
        }
        f.write_str(&sentences.join(" "))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn quantities_are_grouped_by_their_basis() {
        let provenance = Provenance::new(Basis::Fitted, "misses")
            .and(Basis::Measured, "bytes")
            .and(Basis::Measured, "hops");
        assert_eq!(provenance.to_string(), "Measured: bytes; hops. Fitted: misses.");
        assert_eq!(provenance.brief(), "measured and fitted");
        let json = serde_json::to_string(&provenance).unwrap();
        assert_eq!(json, r#"{"measured":["bytes","hops"],"fitted":["misses"]}"#);
    }
}
