//! Which site prefixes have changed lately.

use std::collections::VecDeque;

use lisp_wire::Prefix;

/// A secondary that is further behind gets its changes from a comparison of whole zones.
const MAX_ENTRIES: usize = 1 << 14;

/// The site prefixes that have changed, each under the revision that its change has made.
#[derive(Debug, Default)]
pub struct ChangeLog {
    entries: VecDeque<(u64, Prefix)>,
    /// Every change after this revision is among the entries.
    complete_after: u64,
}

impl ChangeLog {
    /// Notes that `prefix` has come, gone or changed.
    pub fn note(&mut self, revision: u64, prefix: Prefix) {
        if self.entries.len() == MAX_ENTRIES
            && let Some((forgotten, _)) = self.entries.pop_front()
        {
            self.complete_after = forgotten;
        }
        self.entries.push_back((revision, prefix));
    }

    /// Notes a change that may show anywhere, such as a reload or the renewal of signatures.
    pub fn note_all(&mut self, revision: u64) {
        self.entries.clear();
        self.complete_after = revision;
    }

    /// The prefixes that have changed after `revision`, if all of them are known.
    pub fn after(&self, revision: u64) -> Option<Vec<Prefix>> {
        if revision < self.complete_after {
            return None;
        }
        let first = self.entries.partition_point(|&(made, _)| made <= revision);
        let mut prefixes: Vec<_> = self.entries.range(first..).map(|&(_, prefix)| prefix).collect();
        prefixes.sort_unstable();
        prefixes.dedup();
        Some(prefixes)
    }
}
