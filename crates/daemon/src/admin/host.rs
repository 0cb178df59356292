//! What a node's machine adds to its pages.

use lisp_tree_node::DropCounts;
use serde_json::{Value, json};

use super::metrics::Metrics;
use super::observe::Observe;
use super::query::Query;
use crate::host::Host;
use crate::problems::Problem;

impl Observe for Host {
    fn metrics(&self, metrics: &mut Metrics) {
        let help = "Datagrams that the system dropped because the node did not read them in time";
        metrics.counter("socket_overflows_total", help, &[], self.overflows());
    }

    /// The present addresses replace those that the node started on.
    fn status(&self, _: &Query) -> Result<Value, String> {
        Ok(json!({ "addresses": self.addresses() }))
    }

    fn named_problems(&self) -> Vec<Problem> {
        Host::problems(self)
    }

    fn drops(&self) -> DropCounts {
        Host::drops(self)
    }
}
