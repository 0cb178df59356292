//! How far a long job has come.

use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Mutex, PoisonError};

/// A counter that a job advances and another thread reads. Clones share it.
#[derive(Clone, Debug, Default)]
pub struct Progress(Arc<Shared>);

#[derive(Debug, Default)]
struct Shared {
    stage: Mutex<Stage>,
    done: AtomicU64,
}

/// One part of a job.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Stage {
    /// What is counted, such as "zones written".
    pub counts: &'static str,
    /// The count at which the stage ends, if that is known.
    pub total: Option<u64>,
}

impl Progress {
    /// Starts a stage, with a count of 0.
    pub fn begin(&self, counts: &'static str, total: Option<u64>) {
        let mut stage = self.0.stage.lock().unwrap_or_else(PoisonError::into_inner);
        *stage = Stage { counts, total };
        self.0.done.store(0, Ordering::Relaxed);
    }

    /// Adds to the count.
    pub fn advance(&self, count: u64) {
        self.0.done.fetch_add(count, Ordering::Relaxed);
    }

    /// The current stage and its count.
    pub fn read(&self) -> (Stage, u64) {
        let stage = self.0.stage.lock().unwrap_or_else(PoisonError::into_inner);
        (*stage, self.0.done.load(Ordering::Relaxed))
    }
}
