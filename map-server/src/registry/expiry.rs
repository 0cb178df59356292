//! Forgetting what routers no longer register.

use std::collections::BTreeMap;

use lisp_tree_daemon::Now;

use super::Registry;

/// How many prefixes are looked at between two batches of packets.
const STEP: usize = 4096;

/// When to look at each registered prefix again, in seconds of steady time.
///
/// A refresh does not touch this: the prefix is found alive at its old time, and queued again.
#[derive(Default)]
pub(super) struct Reminders {
    /// The entries' places. One that has passed to another prefix only costs a needless look.
    due: BTreeMap<u32, Vec<u32>>,
    count: usize,
}

impl Reminders {
    pub(super) fn add(&mut self, at: u32, place: u32) {
        self.due.entry(at).or_default().push(place);
        self.count += 1;
    }

    fn pop(&mut self, now: u32) -> Option<u32> {
        let mut first = self.due.first_entry().filter(|first| *first.key() <= now)?;
        let place = first.get_mut().pop();
        if first.get().is_empty() {
            first.remove();
        }
        self.count -= 1;
        place
    }
}

impl Registry {
    /// Drops some of the claims that have expired, and tells whether that was all of them.
    pub(crate) fn expire(&mut self, now: Now) -> bool {
        // A prefix that is withdrawn and registered again leaves a reminder behind each time.
        if self.reminders.count > 2 * self.registered + STEP {
            self.reminders = Reminders::default();
            for (prefix, entry) in self.entries.iter() {
                if let Some((at, place)) = entry.first_expiry().zip(self.entries.place(prefix)) {
                    self.reminders.add(at, place);
                }
            }
        }
        let second = now.steady.as_secs() as u32;
        for _ in 0..STEP {
            let Some(place) = self.reminders.pop(second) else { return true };
            let Some((prefix, entry)) = self.entries.at(place) else { continue };
            match entry.first_expiry() {
                Some(at) if at > second => self.reminders.add(at, place),
                Some(_) => {
                    tracing::info!(%prefix, site = &*self.sites[entry.site as usize].name, "registration expired");
                    let alive = entry.claims_after(second);
                    self.counts.expired += 1;
                    self.change(prefix, entry.site, alive, now);
                }
                None => {}
            }
        }
        false
    }
}
