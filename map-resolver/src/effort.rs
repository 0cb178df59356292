//! What the fetches of one look-up share: its trace, and its allowance of further fetches.

use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;

use crate::{Event, Step};

/// How many fetches of keys, DS and `delegated=` records one look-up may cause.
const MAX_FETCHES: u8 = 80;

#[derive(Debug, Default)]
struct Shared {
    fetches: u8,
    /// When the look-up began, and its steps, if it is traced.
    trace: Option<(Duration, Vec<Step>)>,
}

/// The default is an untraced look-up, which allocates nothing until it needs a further fetch.
#[derive(Clone, Debug, Default)]
pub(crate) struct Effort(Option<Arc<Mutex<Shared>>>);

impl Effort {
    pub(crate) fn traced(start: Duration) -> Self {
        Self(Some(Arc::new(Mutex::new(Shared { fetches: 0, trace: Some((start, Vec::new())) }))))
    }

    /// A share for one more fetch, unless the allowance is spent.
    pub(crate) fn branch(&mut self) -> Option<Self> {
        let mut shared = self.0.get_or_insert_default().lock();
        shared.fetches = Some(shared.fetches + 1).filter(|&count| count <= MAX_FETCHES)?;
        drop(shared);
        Some(self.clone())
    }

    pub(crate) fn record(&self, now: Duration, event: impl FnOnce() -> Event) {
        if let Some(shared) = &self.0
            && let Some((start, steps)) = &mut shared.lock().trace
        {
            steps.push(Step { at: now.saturating_sub(*start), event: event() });
        }
    }

    pub(crate) fn take_steps(&self) -> Vec<Step> {
        let trace = self.0.as_ref().and_then(|shared| shared.lock().trace.take());
        trace.map_or_else(Vec::new, |(_, steps)| steps)
    }
}
