//! One study, run once for each of several seeds.

use std::fmt;

use serde::ser::SerializeMap;
use serde::{Serialize, Serializer};
use serde_json::{Map, Value};

use crate::estimate::CONFIDENCE;
use crate::{Estimate, Page};

/// The results of one run, which can be shown together with those of other seeds.
pub trait Study: Serialize + Sized {
    /// The tables and figures of `runs`, which differ only in their seed. There is at least one.
    fn page_of(runs: &[Self]) -> Page;
}

/// The runs of one [`Study`]. `Display` gives tables of their means.
///
/// Its JSON has `runs`, and `means` in the shape of a run, with an [`Estimate`] for each number.
#[derive(Clone, Debug)]
pub struct Repeated<S> {
    seeds: Vec<u64>,
    runs: Vec<S>,
}

impl<S: Study> Repeated<S> {
    /// Starts with the first run.
    pub fn new(seed: u64, run: S) -> Self {
        Self { seeds: vec![seed], runs: vec![run] }
    }

    /// Adds a run that differs from the first only in its seed.
    pub fn push(&mut self, seed: u64, run: S) {
        self.seeds.push(seed);
        self.runs.push(run);
    }

    /// The first run.
    pub fn first(&self) -> &S {
        &self.runs[0]
    }

    /// The tables and figures of all runs.
    pub fn page(&self) -> Page {
        let page = S::page_of(&self.runs);
        let [first, .., last] = self.seeds[..] else { return page };
        let explanation = format!(
            "{first} to {last}: each number is a mean ± its 95% confidence interval, and \
             distributions pool all seeds. The lines above describe seed {first}"
        );
        page.one_more_fact("Seeds", explanation)
    }
}

impl<S: Study> fmt::Display for Repeated<S> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.page().text())
    }
}

impl<S: Study> Serialize for Repeated<S> {
    fn serialize<T: Serializer>(&self, serializer: T) -> Result<T::Ok, T::Error> {
        let runs: Result<Vec<_>, _> = self.runs.iter().map(serde_json::to_value).collect();
        let runs = runs.map_err(serde::ser::Error::custom)?;
        let mut map = serializer.serialize_map(None)?;
        map.serialize_entry("seeds", &self.seeds)?;
        map.serialize_entry("confidence", &CONFIDENCE)?;
        map.serialize_entry("basis", &runs[0]["basis"])?;
        map.serialize_entry("means", &means(runs.iter().collect()))?;
        map.serialize_entry("runs", &self.runs)?;
        map.end()
    }
}

/// Merges the values that several runs have in one place. Text on which they differ becomes null.
fn means(mut values: Vec<&Value>) -> Value {
    values.retain(|value| !value.is_null());
    // The zeros in the summary of an empty distribution are no measurements.
    if values.iter().any(|value| value["count"] != 0) {
        values.retain(|value| value["count"] != 0);
    }
    match values.first().copied() {
        Some(Value::Number(_)) => {
            let estimate = Estimate::of(values.iter().filter_map(|value| value.as_f64()));
            serde_json::json!(estimate)
        }
        Some(Value::Array(_)) => {
            let lengths = values.iter().filter_map(|value| value.as_array()).map(Vec::len);
            let item = |index| means(values.iter().map(|value| &value[index]).collect());
            (0..lengths.max().unwrap_or(0)).map(item).collect()
        }
        Some(Value::Object(_)) => {
            let keys = values.iter().filter_map(|value| value.as_object()).flat_map(Map::keys);
            let mut merged = Map::new();
            for key in keys.filter(|key| *key != "seed") {
                let member = || means(values.iter().map(|value| &value[key]).collect());
                merged.entry(key).or_insert_with(member);
            }
            merged.into()
        }
        Some(first) if values.iter().all(|value| *value == first) => first.clone(),
        _ => Value::Null,
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn each_number_becomes_an_estimate_over_the_runs_that_have_it() {
        let one =
            json!({"seed": 1, "name": "a", "itr": "x", "load": [4], "ms": {"count": 0, "max": 0}});
        let two = json!({"seed": 2, "name": "a", "itr": "y", "load": [4, 6], "ms": {"count": 1, "max": 9}});
        let alone = |mean: f64| json!({"mean": mean, "margin": null, "runs": 1});
        let expected = json!({
            "name": "a",
            "itr": null,
            "load": [{"mean": 4.0, "margin": 0.0, "runs": 2}, alone(6.0)],
            "ms": {"count": alone(1.0), "max": alone(9.0)},
        });
        assert_eq!(means(vec![&one, &two]), expected);
    }
}
