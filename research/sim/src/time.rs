//! Virtual time.

use std::time::Duration;

/// Virtual time and its spans. Whole numbers make every run repeatable.
pub(crate) type Nanos = u64;

pub(crate) fn nanos(span: Duration) -> Nanos {
    span.as_nanos().try_into().unwrap_or(Nanos::MAX)
}
