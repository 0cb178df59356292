//! What a look-up reports: its outcome, the cause of a failure, and its trace.

pub(crate) mod failure;
pub(crate) mod outcome;
pub(crate) mod serialize;
pub(crate) mod trace;
pub(crate) mod tracer;
