//! The changes that the store has yet to write, and the Map-Notifies that wait for them.

use std::sync::mpsc::SyncSender;

use foldhash::HashSet;
use lisp_tree_node::{Packet, Route};
use lisp_wire::{Group, Prefix};

use crate::drops::Dropped;
use crate::register::NonceKey;
use crate::registration::EidKey;
use crate::shares::Shares;
use crate::sites::SiteId;

/// A disk this far behind is not waited for; the store is written anew when it can be.
const MAX_ITEMS: usize = 1 << 20;
/// The bytes of waiting Map-Notifies that the sites share. Past a site's share its Map-Notify is
/// dropped, and its router registers again.
const MAX_WAITING_BYTES: u64 = 16 << 20;
/// What may wait for each site whatever the others do: two full datagrams.
const GUARANTEED_BYTES: u64 = 4 << 10;

/// Something that has a row in the store.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Item {
    Prefix(Prefix),
    Group(Group),
    /// The last nonce of one router of the site that has this name.
    Nonce(Box<str>, NonceKey),
    Serial,
    /// Until when registrations may be missing.
    Recovery,
}

impl From<EidKey> for Item {
    fn from(key: EidKey) -> Self {
        match key {
            EidKey::Prefix(prefix) => Self::Prefix(prefix),
            EidKey::Group(group) => Self::Group(group),
        }
    }
}

/// When a Map-Notify may leave.
#[derive(Debug, PartialEq)]
pub(crate) enum Departure {
    Now,
    /// The journal has kept it, and the store's thread will send it.
    AfterCommit,
}

/// What the store's thread is to write in one commit.
pub(crate) enum Batch {
    Changes(HashSet<Item>),
    /// The store was out of step, and all its rows are to be replaced.
    Everything,
}

#[derive(Default)]
enum Phase {
    /// All that was taken from the journal is on disk.
    #[default]
    Idle,
    /// The store's thread has taken changes, and has not yet committed them.
    Committing,
    /// The store is out of step, for this reason. Nothing is noted and nothing waits.
    Failed(String),
}

pub(crate) struct Journal {
    /// Wakes the store's thread. A server without a store has none, and then notes nothing.
    writer: Option<SyncSender<()>>,
    phase: Phase,
    items: HashSet<Item>,
    waiting: Vec<Packet>,
    /// A reload may renumber the sites, which miscounts them only until the next commit.
    waiting_bytes: Shares<SiteId>,
}

impl Default for Journal {
    fn default() -> Self {
        Self {
            writer: None,
            phase: Phase::default(),
            items: HashSet::default(),
            waiting: Vec::new(),
            waiting_bytes: Shares::new(MAX_WAITING_BYTES, GUARANTEED_BYTES),
        }
    }
}

impl Journal {
    pub(crate) fn attach(&mut self, writer: SyncSender<()>) {
        self.writer = Some(writer);
    }

    /// Hangs up on the store's thread, which then writes what is left and ends.
    pub(crate) fn detach(&mut self) {
        self.writer = None;
    }

    /// Why the store is out of step, if it is.
    pub(crate) fn problem(&self) -> Option<&str> {
        match &self.phase {
            Phase::Failed(problem) => Some(problem),
            _ => None,
        }
    }

    fn wake_writer(&self) {
        if let Some(writer) = &self.writer {
            // A full channel means that a wake-up is already on its way.
            let _ = writer.try_send(());
        }
    }

    /// Notes that the row of `item` must be written again.
    pub(crate) fn note(&mut self, item: Item) {
        if self.writer.is_none() || self.problem().is_some() {
            return;
        }
        self.items.insert(item);
        if self.items.len() > MAX_ITEMS {
            self.phase = Phase::Failed("the disk cannot keep up with the registrations".into());
        }
        self.wake_writer();
    }

    /// Keeps `notify` until all changes so far are on disk, unless they are. The Map-Notify for
    /// a refresh waits too, since the refresh may repeat a change that is not yet written.
    pub(crate) fn schedule(
        &mut self,
        site: SiteId,
        route: Route,
        notify: &[u8],
    ) -> Result<Departure, Dropped> {
        let is_behind = match self.phase {
            Phase::Idle => !self.items.is_empty(),
            Phase::Committing => true,
            Phase::Failed(_) => false,
        };
        if !is_behind || self.writer.is_none() {
            return Ok(Departure::Now);
        }
        let bytes = (notify.len() + size_of::<Packet>()) as u64;
        if !self.waiting_bytes.admits(site, bytes) {
            return Err(Dropped::StoreBehind);
        }
        self.waiting_bytes.add(site, bytes);
        self.waiting.push((route, notify.to_vec()));
        self.wake_writer();
        Ok(Departure::AfterCommit)
    }

    fn take_waiting(&mut self) -> Vec<Packet> {
        self.waiting_bytes.clear();
        std::mem::take(&mut self.waiting)
    }

    /// Hands the store's thread what to write, and the Map-Notifies to send after that.
    pub(crate) fn begin_commit(&mut self) -> (Batch, Vec<Packet>) {
        let items = std::mem::take(&mut self.items);
        let has_failed = self.problem().is_some();
        if has_failed || !items.is_empty() {
            self.phase = Phase::Committing;
        }
        let batch = if has_failed { Batch::Everything } else { Batch::Changes(items) };
        (batch, self.take_waiting())
    }

    /// Notes that the batch is on disk.
    pub(crate) fn end_commit(&mut self) {
        if let Phase::Committing = self.phase {
            self.phase = Phase::Idle;
        }
    }

    /// Notes that the store cannot be written. Returns the Map-Notifies, which now need not wait.
    pub(crate) fn fail(&mut self, problem: String) -> Vec<Packet> {
        self.phase = Phase::Failed(problem);
        self.items = HashSet::default();
        self.take_waiting()
    }
}

#[cfg(test)]
mod tests {
    use std::sync::mpsc::sync_channel;

    use super::*;

    const NOTIFY: [u8; 1400] = [0; 1400];

    /// Schedules Map-Notifies for `site` until one is dropped, and tells how many wait.
    fn flood(journal: &mut Journal, site: usize) -> usize {
        let address = "192.0.2.1:4342".parse().unwrap();
        let route = Route::udp(address, address);
        let mut waiting = 0;
        loop {
            match journal.schedule(SiteId::new(site), route, &NOTIFY) {
                Ok(Departure::AfterCommit) => waiting += 1,
                other => {
                    assert_eq!(other, Err(Dropped::StoreBehind));
                    return waiting;
                }
            }
        }
    }

    #[test]
    fn sites_that_flood_a_slow_store_leave_room_for_the_notifies_of_others() {
        let (writer, _wake_ups) = sync_channel(1);
        let mut journal = Journal::default();
        journal.attach(writer);
        journal.note(Item::Serial);
        let waiting: Vec<_> = (0..20).map(|site| flood(&mut journal, site)).collect();
        assert_eq!(waiting[0], (8 << 20) / (NOTIFY.len() + size_of::<Packet>()));
        assert_eq!(waiting[19], 2);

        let (_, released) = journal.begin_commit();
        assert_eq!(released.len(), waiting.iter().sum::<usize>());
        assert_eq!(flood(&mut journal, 19), waiting[0], "a commit frees every share");
    }
}
