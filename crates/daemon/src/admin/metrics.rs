//! Prometheus's text format.
//!
//! Nodes count in plain integers of their own, which cost a packet nothing, and hand the values
//! over only when they are asked.

use std::collections::BTreeMap;
use std::fmt;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use lisp_tree_node::DropCounts;

/// A count for code that runs outside a node's lock.
#[derive(Debug, Default)]
pub struct Counter(AtomicU64);

impl Counter {
    /// Counts one more.
    #[inline]
    pub fn increment(&self) {
        self.0.fetch_add(1, Relaxed);
    }

    /// The count.
    pub fn get(&self) -> u64 {
        self.0.load(Relaxed)
    }
}

/// The samples of one scrape. Each name gets the prefix `lisp_tree_`.
///
/// Values with the same name and labels add up, so each worker can report its own.
#[derive(Debug, Default)]
pub struct Metrics(BTreeMap<&'static str, Family>);

#[derive(Debug)]
struct Family {
    kind: &'static str,
    help: &'static str,
    samples: BTreeMap<String, f64>,
}

type Labels<'a> = &'a [(&'static str, &'a str)];

impl Metrics {
    /// Adds a count that only rises. Its name ends in `_total`.
    pub fn counter(&mut self, name: &'static str, help: &'static str, labels: Labels, value: u64) {
        *self.sample("counter", name, help, labels) += value as f64;
    }

    /// Adds a value that can fall too.
    pub fn gauge(&mut self, name: &'static str, help: &'static str, labels: Labels, value: f64) {
        *self.sample("gauge", name, help, labels) += value;
    }

    /// Adds a counter with one sample for each reason in `drops`, under the label `reason`.
    #[doc(hidden)]
    pub fn drops(&mut self, name: &'static str, help: &'static str, drops: &DropCounts) {
        for (reason, count) in drops.iter() {
            self.counter(name, help, &[("reason", reason)], count);
        }
    }

    fn sample(
        &mut self,
        kind: &'static str,
        name: &'static str,
        help: &'static str,
        labels: Labels,
    ) -> &mut f64 {
        let label = |(key, value): &(&str, &str)| {
            let value = value.replace('\\', r"\\").replace('"', "\\\"").replace('\n', r"\n");
            format!("{key}=\"{value}\"")
        };
        let labels = labels.iter().map(label).collect::<Vec<_>>().join(",");
        let family = self.0.entry(name).or_insert(Family { kind, help, samples: BTreeMap::new() });
        family.samples.entry(labels).or_default()
    }
}

impl fmt::Display for Metrics {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        for (name, Family { kind, help, samples }) in &self.0 {
            writeln!(f, "# HELP lisp_tree_{name} {help}\n# TYPE lisp_tree_{name} {kind}")?;
            for (labels, value) in samples {
                match labels.is_empty() {
                    true => writeln!(f, "lisp_tree_{name} {value}")?,
                    false => writeln!(f, "lisp_tree_{name}{{{labels}}} {value}")?,
                }
            }
        }
        Ok(())
    }
}
