//! When each copy is refreshed, and when it expires (RFC 1034 section 4.3.5). All times are steady.

use std::collections::BTreeSet;
use std::net::IpAddr;
use std::time::Duration;

use dns_wire::{Name, Soa};
use foldhash::HashMap;

use super::failure::Failure;

/// The waits before a zone without a copy is tried again double, up to this many seconds.
const MAX_BACKOFF: u32 = 60;

/// Why a zone is copied.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) enum Role {
    /// The config lists it.
    Listed,
    /// It is the catalog of its table.
    Catalog,
    /// The catalog lists it, at this member node.
    Member(Box<Name>),
}

/// The zones that a secondary copies.
#[derive(Default)]
pub(super) struct Schedule {
    zones: HashMap<Name, Timers>,
    /// The zones that wait, by when they are due.
    queue: BTreeSet<(Duration, Name)>,
    refreshes: u64,
}

struct Timers {
    /// The index of the zone's `[[secondary]]` table.
    table: usize,
    role: Role,
    state: State,
    /// Who has sent a NOTIFY since the last refresh began.
    notifier: Option<IpAddr>,
    /// When the copy expires, if there is one.
    expires: Option<Duration>,
    failures: u32,
    failure: Option<Failure>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum State {
    Due(Duration),
    /// The refresh of this number is running.
    Refreshing(u64),
}

/// A refresh that has begun.
pub(super) struct Refresh {
    pub(super) apex: Name,
    pub(super) table: usize,
    pub(super) is_catalog: bool,
    pub(super) notifier: Option<IpAddr>,
    number: u64,
}

/// What becomes of a copy when its refresh ends.
#[derive(Debug, PartialEq, Eq)]
pub(super) enum Verdict {
    Keep,
    Expire,
    /// The zone has left the catalog meanwhile, so the result does not count.
    Obsolete,
}

fn seconds(count: u32) -> Duration {
    Duration::from_secs(count.max(1).into())
}

impl Schedule {
    /// Adds a zone, which is due at once. A copy of it `expires` then, if there is one.
    pub(super) fn add(&mut self, apex: Name, table: usize, role: Role, expires: Option<Duration>) {
        let state = State::Due(Duration::ZERO);
        let timers =
            Timers { table, role, state, notifier: None, expires, failures: 0, failure: None };
        self.queue.insert((Duration::ZERO, apex.clone()));
        self.zones.insert(apex, timers);
    }

    pub(super) fn remove(&mut self, apex: &Name) {
        if let Some(Timers { state: State::Due(due), .. }) = self.zones.remove(apex) {
            self.queue.remove(&(due, apex.clone()));
        }
    }

    pub(super) fn table_of(&self, apex: &Name) -> Option<usize> {
        Some(self.zones.get(apex)?.table)
    }

    pub(super) fn expires(&self, apex: &Name) -> Option<Duration> {
        self.zones.get(apex)?.expires
    }

    /// Why the last refresh of the zone at `apex` failed, if it did.
    pub(super) fn failure(&self, apex: &Name) -> Option<&Failure> {
        self.zones.get(apex)?.failure.as_ref()
    }

    /// The apex and the member node of each zone that the catalog of `table` has brought.
    pub(super) fn members(&self, table: usize) -> impl Iterator<Item = (&Name, &Name)> {
        self.zones.iter().filter_map(move |(apex, timers)| match &timers.role {
            Role::Member(node) if timers.table == table => Some((apex, &**node)),
            _ => None,
        })
    }

    /// Makes a zone due, now or when its running refresh ends.
    pub(super) fn notify(&mut self, apex: &Name, from: IpAddr) {
        let Some(timers) = self.zones.get_mut(apex) else { return };
        timers.notifier = Some(from);
        if let State::Due(due) = &mut timers.state {
            self.queue.remove(&(std::mem::take(due), apex.clone()));
            self.queue.insert((Duration::ZERO, apex.clone()));
        }
    }

    pub(super) fn next_due(&self) -> Option<Duration> {
        self.queue.first().map(|&(due, _)| due)
    }

    /// Begins the refresh of a zone that is due.
    pub(super) fn begin(&mut self, now: Duration) -> Option<Refresh> {
        self.next_due().filter(|&due| due <= now)?;
        let (_, apex) = self.queue.pop_first()?;
        let timers = self.zones.get_mut(&apex)?;
        self.refreshes += 1;
        timers.state = State::Refreshing(self.refreshes);
        Some(Refresh {
            apex,
            table: timers.table,
            is_catalog: timers.role == Role::Catalog,
            notifier: timers.notifier.take(),
            number: self.refreshes,
        })
    }

    /// Ends a refresh. `soa` is that of the copy as the refresh leaves it.
    pub(super) fn end(
        &mut self,
        refresh: &Refresh,
        soa: Option<Soa>,
        failure: Option<Failure>,
        now: Duration,
    ) -> Verdict {
        let is_running = |timers: &&mut Timers| timers.state == State::Refreshing(refresh.number);
        let Some(timers) = self.zones.get_mut(&refresh.apex).filter(is_running) else {
            return Verdict::Obsolete;
        };
        timers.failures = if failure.is_some() { timers.failures.saturating_add(1) } else { 0 };
        let wait = match (&soa, &failure) {
            (Some(soa), None) => {
                timers.expires = Some(now + seconds(soa.expire));
                soa.refresh
            }
            (Some(soa), Some(_)) => soa.retry,
            (None, _) => (1 << timers.failures.min(8) >> 1).min(MAX_BACKOFF),
        };
        timers.failure = failure;
        let has_expired = timers.expires.take_if(|expires| *expires <= now).is_some();
        // A zone that is notified without end takes its turn behind the others that are due.
        let due = if timers.notifier.is_some() { now } else { now + seconds(wait) };
        let due = timers.expires.map_or(due, |expires| due.min(expires));
        timers.state = State::Due(due);
        self.queue.insert((due, refresh.apex.clone()));
        if has_expired { Verdict::Expire } else { Verdict::Keep }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn soa() -> Option<Soa> {
        Some(Soa { refresh: 100, retry: 40, expire: 150, ..Soa::parse(&[0; 22])? })
    }

    fn schedule() -> Schedule {
        let mut schedule = Schedule::default();
        schedule.add(Name::root(), 0, Role::Listed, None);
        schedule
    }

    #[test]
    fn a_copy_is_refreshed_then_retried_and_then_expires() {
        let mut schedule = schedule();
        let failure = Failure::BrokenCatalog(String::new());
        let mut ends = Vec::new();
        for failure in [None, Some(failure.clone()), Some(failure.clone()), Some(failure)] {
            let now = schedule.next_due().unwrap();
            let refresh = schedule.begin(now).unwrap();
            ends.push((now.as_secs(), schedule.end(&refresh, soa(), failure, now)));
        }
        use Verdict::{Expire, Keep};
        assert_eq!(ends, [(0, Keep), (100, Keep), (140, Keep), (150, Expire)]);
    }

    #[test]
    fn a_notify_during_a_refresh_causes_another() {
        let mut schedule = schedule();
        let primary = IpAddr::from([192, 0, 2, 1]);
        let refresh = schedule.begin(seconds(1)).unwrap();
        schedule.notify(&Name::root(), primary);
        assert!(schedule.begin(seconds(1)).is_none());
        schedule.end(&refresh, soa(), None, seconds(2));
        assert_eq!(schedule.begin(seconds(2)).unwrap().notifier, Some(primary));
    }

    #[test]
    fn the_refresh_of_a_zone_that_was_removed_and_added_again_does_not_count() {
        let mut schedule = schedule();
        let refresh = schedule.begin(seconds(1)).unwrap();
        schedule.remove(&Name::root());
        schedule.add(Name::root(), 0, Role::Listed, None);
        assert_eq!(schedule.end(&refresh, soa(), None, seconds(2)), Verdict::Obsolete);
    }
}
