//! Collecting the steps of a traced look-up.

use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;

use crate::report::trace::{Event, Step};

#[derive(Debug)]
struct Trace {
    started: Duration,
    steps: Mutex<Vec<Step>>,
}

/// Where the parts that work for one look-up record their steps. The default records nothing
/// and allocates nothing.
#[derive(Clone, Debug, Default)]
pub(crate) struct Tracer(Option<Arc<Trace>>);

impl Tracer {
    /// A tracer that records, with times counted from `started`.
    pub(crate) fn recording(started: Duration) -> Self {
        Self(Some(Arc::new(Trace { started, steps: Mutex::default() })))
    }

    pub(crate) fn is_recording(&self) -> bool {
        self.0.is_some()
    }

    /// Adds a step. `event` is not called unless the look-up is traced.
    pub(crate) fn record(&self, now: Duration, event: impl FnOnce() -> Event) {
        if let Some(trace) = &self.0 {
            let step = Step { at: now.saturating_sub(trace.started), event: event() };
            trace.steps.lock().push(step);
        }
    }

    pub(crate) fn take_steps(&self) -> Vec<Step> {
        match &self.0 {
            Some(trace) => std::mem::take(&mut trace.steps.lock()),
            None => Vec::new(),
        }
    }
}
