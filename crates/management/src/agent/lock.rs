//! Keeps two runs of `apply` apart. The lock lapses, so a run that is killed blocks nobody for long.

use std::time::{Duration, Instant};

use crate::api::LOCK_SECONDS;

#[derive(Default)]
pub(super) struct Lock {
    /// Who has it, and until when.
    lease: Option<(String, Instant)>,
}

#[derive(Debug, PartialEq, thiserror::Error)]
#[error("another `apply`, from {0}, has the node; if that was killed, wait {LOCK_SECONDS} s")]
pub(super) struct Locked(String);

impl Lock {
    pub(super) fn holder(&self, now: Instant) -> Option<&str> {
        self.lease.as_ref().filter(|(_, until)| now < *until).map(|(holder, _)| &**holder)
    }

    /// Takes the lock, or renews it.
    pub(super) fn acquire(&mut self, holder: &str, now: Instant) -> Result<(), Locked> {
        if let Some(other) = self.holder(now).filter(|&other| other != holder) {
            return Err(Locked(other.into()));
        }
        self.lease = Some((holder.into(), now + Duration::from_secs(LOCK_SECONDS)));
        Ok(())
    }

    pub(super) fn release(&mut self, holder: &str) {
        self.lease.take_if(|(present, _)| present == holder);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_its_holder_or_time_ends_a_lock() {
        let start = Instant::now();
        let after = |seconds| start + Duration::from_secs(seconds);
        let mut lock = Lock::default();
        lock.acquire("a", start).unwrap();
        lock.release("b");
        lock.acquire("a", after(100)).unwrap();
        assert_eq!(lock.acquire("b", after(219)), Err(Locked("a".into())));
        lock.acquire("b", after(220)).unwrap();
        lock.release("b");
        assert_eq!(lock.holder(after(221)), None);
    }
}
