//! When to check each registered prefix for expiry.

use std::collections::BTreeMap;

/// Timers for the registry's entries, by second of steady time.
///
/// A refresh does not touch its timer, which keeps refreshes cheap. The timer fires at the old
/// time, finds the prefix alive, and is set again.
#[derive(Default)]
pub(super) struct ExpiryTimers {
    /// The entries' places in the `PrefixMap`. A place that has passed to another prefix only
    /// costs a needless check.
    due: BTreeMap<u32, Vec<u32>>,
    len: usize,
}

impl ExpiryTimers {
    pub(super) fn len(&self) -> usize {
        self.len
    }

    pub(super) fn set(&mut self, second: u32, place: u32) {
        self.due.entry(second).or_default().push(place);
        self.len += 1;
    }

    /// Removes one timer that has fired by `second`, and returns its place.
    pub(super) fn pop(&mut self, second: u32) -> Option<u32> {
        let mut first = self.due.first_entry().filter(|first| *first.key() <= second)?;
        let place = first.get_mut().pop();
        if first.get().is_empty() {
            first.remove();
        }
        self.len -= 1;
        place
    }
}
