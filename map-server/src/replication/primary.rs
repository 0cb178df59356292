//! Serving this replica's registrations to one other replica.

use std::time::Duration;

use dns_wire::{Name, Record};
use lisp_tree_node::Now;

use super::row;
use super::zone::{self, Page, PageFlags};
use crate::change_log::Version;
use crate::registration::{EidKey, Origin, ReplicaId};
use crate::state::State;

/// Rows are added to a response until it is this long. The last may be [`row::MAX_BYTES`] more.
pub(super) const FULL_RESPONSE: usize = 16_000;
/// The bytes that a record takes beside its data.
const RECORD_OVERHEAD: usize = 12;
const FIRST_NOTIFY_WAIT: Duration = Duration::from_millis(200);
const LAST_NOTIFY_WAIT: Duration = Duration::from_secs(zone::REFRESH_SECONDS as u64);
/// How long the list of a whole copy is kept after its latest page.
const SNAPSHOT_LIFETIME: Duration = Duration::from_secs(30);

/// The EIDs of a whole copy that is under way. Their rows are read as each page is asked for.
struct Snapshot {
    version: Version,
    eids: Vec<EidKey>,
    expires: Duration,
}

/// What this replica, as a primary, knows of one other.
pub(super) struct Primary {
    peer: ReplicaId,
    /// The version that the other replica was last sent.
    served: Option<Version>,
    snapshot: Option<Snapshot>,
    next_notify: Duration,
    notify_wait: Duration,
}

impl Primary {
    pub(super) fn new(peer: ReplicaId) -> Self {
        Self {
            peer,
            served: None,
            snapshot: None,
            next_notify: Duration::ZERO,
            notify_wait: FIRST_NOTIFY_WAIT,
        }
    }

    /// Tells whether to send a NOTIFY now. One is repeated until the changes have been fetched.
    pub(super) fn poll(&mut self, version: Version, now: Now) -> bool {
        self.snapshot.take_if(|snapshot| snapshot.expires <= now.steady);
        if self.served == Some(version) || now.steady < self.next_notify {
            return false;
        }
        self.next_notify = now.steady + self.notify_wait;
        self.notify_wait = (self.notify_wait * 2).min(LAST_NOTIFY_WAIT);
        true
    }

    /// The records that answer a transfer of `name` by a replica that has the version `known`.
    /// Where the log does not reach back to that, they are a page (RFC 1995 section 4).
    pub(super) fn transfer(
        &mut self,
        name: &Name,
        known: Option<Version>,
        flags: PageFlags,
        state: &State,
        now: Now,
    ) -> Vec<Record<'static>> {
        self.next_notify = now.steady;
        self.notify_wait = FIRST_NOTIFY_WAIT;
        let changes = known.and_then(|known| self.changes(name, known, state, now));
        changes.unwrap_or_else(|| self.page(name, flags, state, now))
    }

    fn changes(
        &mut self,
        name: &Name,
        known: Version,
        state: &State,
        now: Now,
    ) -> Option<Vec<Record<'static>>> {
        let rows = rows(name, state.changes().since(known)?, None, state, now);
        let reached = Version { serial: known.serial.wrapping_add(rows.len() as u32), ..known };
        self.served = Some(reached);
        let soa = zone::soa(name, reached);
        if rows.is_empty() {
            return Some(vec![soa]);
        }
        // Nothing stands between the two versions' SOA records, since a row replaces its EID's last.
        let mut records = vec![soa.clone(), zone::soa(name, known), soa.clone()];
        records.extend(rows);
        records.push(soa);
        Some(records)
    }

    fn page(
        &mut self,
        name: &Name,
        flags: PageFlags,
        state: &State,
        now: Now,
    ) -> Vec<Record<'static>> {
        let mut offset = zone::page_offset(name) as usize;
        let under_way = self.snapshot.take().filter(|old| (1..old.eids.len()).contains(&offset));
        let mut snapshot = under_way.unwrap_or_else(|| {
            offset = 0;
            Snapshot {
                version: state.changes().version().expect("replication has started the log"),
                eids: state
                    .database()
                    .eids_from(&[Origin::Local, Origin::Replica(self.peer)])
                    .collect(),
                expires: Duration::ZERO,
            }
        });
        let rows = rows(name, snapshot.eids[offset..].iter().copied(), Some(self.peer), state, now);
        let end = offset + rows.len();
        let page = Page {
            offset: offset as u32,
            next: (end < snapshot.eids.len()).then_some(end as u32),
            flags,
        };
        let soa = zone::soa(name, snapshot.version);
        let mut records =
            vec![soa.clone(), Record::new(name.clone(), zone::PAGE, 0, page.encode())];
        records.extend(rows);
        records.push(soa);

        self.served = Some(snapshot.version);
        snapshot.expires = now.steady + SNAPSHOT_LIFETIME;
        self.snapshot = page.next.map(|_| snapshot);
        records
    }
}

/// The rows of the first of `eids`, as many as fill a response.
fn rows(
    name: &Name,
    eids: impl Iterator<Item = EidKey>,
    receiver: Option<ReplicaId>,
    state: &State,
    now: Now,
) -> Vec<Record<'static>> {
    let mut records = Vec::new();
    let mut size = 0;
    for eid in eids {
        let data = row::encode(eid, receiver, state, now);
        size += data.len() + RECORD_OVERHEAD;
        records.push(Record::new(name.clone(), zone::ROW, 0, data));
        if size >= FULL_RESPONSE {
            break;
        }
    }
    records
}
