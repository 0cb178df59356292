//! The bound on the questions that one question may lead to.

use std::sync::Arc;
use std::sync::atomic::{AtomicU32, Ordering};

/// How many questions for DNSKEY, DS and `delegated=` records one question may lead to.
const MAX_QUESTIONS: u32 = 80;

/// The count of questions that a walk and all its prerequisites have asked. It is allocated only
/// when the first prerequisite is needed, which a warm look-up never does.
#[derive(Clone, Debug, Default)]
pub(super) struct Budget(Option<Arc<AtomicU32>>);

impl Budget {
    /// Counts one more question, and gives the budget for its walk, unless none is left.
    pub(super) fn spend(&mut self) -> Option<Self> {
        let spent = self.0.get_or_insert_default().fetch_add(1, Ordering::Relaxed);
        (spent < MAX_QUESTIONS).then(|| self.clone())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn prerequisites_of_prerequisites_spend_the_same_budget() {
        let mut first = Budget::default();
        let chain = std::iter::successors(first.spend(), |budget| budget.clone().spend());
        assert_eq!(chain.count(), MAX_QUESTIONS as usize);
        assert!(first.spend().is_none());
    }
}
