//! What waits for the disk.

use std::sync::mpsc::SyncSender;

use foldhash::HashSet;
use lisp_tree_daemon::{Packet, Route};
use lisp_wire::{Group, Prefix};

use crate::site::NonceKey;

/// A disk this far behind is not waited for; the store is written anew when it can be.
const MAX_ITEMS: usize = 1 << 20;
/// Past this many bytes a Map-Notify is dropped, and the router registers again.
const MAX_HELD_BYTES: usize = 16 << 20;

/// Something that the store keeps.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Item {
    Prefix(Prefix),
    Group(Group),
    /// The last nonce of one router of the site that has this name.
    Nonce(Box<str>, NonceKey),
    Serial,
}

/// The changes that the store has yet to take, and the Map-Notifies that wait for them.
#[derive(Default)]
pub(crate) struct Journal {
    /// Wakes the writer. Without one, nothing is noted and nothing waits.
    pub(super) writer: Option<SyncSender<()>>,
    pub(super) items: HashSet<Item>,
    pub(super) held: Vec<Packet>,
    pub(super) held_bytes: usize,
    /// The writer has taken items, and not yet committed them.
    pub(super) writing: bool,
    /// Why the store is out of step, if it is.
    pub(crate) problem: Option<String>,
}

impl Journal {
    pub(crate) fn note(&mut self, item: Item) {
        let Some(writer) = self.writer.as_ref().filter(|_| self.problem.is_none()) else { return };
        self.items.insert(item);
        if self.items.len() > MAX_ITEMS {
            self.problem = Some("the disk cannot keep up with the registrations".into());
        }
        let _ = writer.try_send(());
    }

    /// Keeps `notify` until all changes so far are on disk, unless they are. A refresh waits too:
    /// it may repeat a change that is still on its way.
    pub(crate) fn holds_back(&mut self, route: Route, notify: &[u8]) -> bool {
        let is_behind = self.problem.is_none() && (self.writing || !self.items.is_empty());
        let Some(writer) = self.writer.as_ref().filter(|_| is_behind) else { return false };
        if self.held_bytes < MAX_HELD_BYTES {
            self.held_bytes += notify.len() + size_of::<Packet>();
            self.held.push((route, notify.to_vec()));
        }
        let _ = writer.try_send(());
        true
    }
}
