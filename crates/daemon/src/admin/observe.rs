//! What the endpoint asks of a server.

use lisp_tree_node::DropCounts;
use serde_json::Value;

use super::metrics::Metrics;
use super::query::Query;
use crate::problems::Problem;

/// What a server shows of itself. The calls come on a thread that may block.
pub trait Observe: Send + Sync + 'static {
    /// Adds the server's counters and gauges to `metrics`.
    fn metrics(&self, metrics: &mut Metrics);

    /// The state that `query` asks for, as a JSON object, or what is wrong with `query`.
    /// Each list that can grow goes through [`Query::page`]. Keys must never appear.
    fn status(&self, query: &Query) -> Result<Value, String>;

    /// What needs an operator now, such as a store that cannot be written. None means healthy.
    fn problems(&self) -> Vec<String> {
        Vec::new()
    }

    /// More [`problems`](Self::problems), each with a name and a cure.
    #[doc(hidden)]
    fn named_problems(&self) -> Vec<Problem> {
        Vec::new()
    }

    /// The messages that the server's workers have dropped, for `/metrics` and `/status`.
    #[doc(hidden)]
    fn drops(&self) -> DropCounts {
        DropCounts::default()
    }
}
