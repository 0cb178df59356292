//! The latest changes to what routers have told this replica, for the other replicas to fetch.

use std::collections::VecDeque;

use crate::registration::EidKey;

/// A replica that is further behind than this copies everything again.
const MAX_CHANGES: usize = 1 << 16;

/// A point in a [`ChangeLog`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Version {
    /// Differs for each start of the server, since the log does not outlast one.
    pub(crate) epoch: u64,
    pub(crate) serial: u32,
}

/// The EIDs that have changed, one for each serial.
#[derive(Default)]
pub(crate) struct ChangeLog {
    /// A server without replicas has no version, and notes nothing.
    version: Option<Version>,
    changes: VecDeque<EidKey>,
}

impl ChangeLog {
    /// Starts to note changes, unless it does already.
    pub(crate) fn start(&mut self) {
        self.version
            .get_or_insert_with(|| Version { epoch: rand::random(), serial: rand::random() });
    }

    pub(crate) fn version(&self) -> Option<Version> {
        self.version
    }

    pub(crate) fn note(&mut self, eid: EidKey) {
        let Some(version) = &mut self.version else { return };
        version.serial = version.serial.wrapping_add(1);
        if self.changes.len() == MAX_CHANGES {
            self.changes.pop_front();
        }
        self.changes.push_back(eid);
    }

    /// The changes after `known`, oldest first, unless the log does not reach back to it.
    pub(crate) fn since(&self, known: Version) -> Option<impl Iterator<Item = EidKey>> {
        let version = self.version.filter(|version| version.epoch == known.epoch)?;
        let missing = version.serial.wrapping_sub(known.serial) as usize;
        let first = self.changes.len().checked_sub(missing)?;
        Some(self.changes.range(first..).copied())
    }
}

#[cfg(test)]
mod tests {
    use lisp_wire::Prefix;

    use super::*;

    fn host(number: u32) -> EidKey {
        EidKey::Prefix(Prefix::new(0, std::net::Ipv4Addr::from(number).into(), 32).unwrap())
    }

    #[test]
    fn only_a_version_within_the_log_has_changes() {
        let mut log = ChangeLog::default();
        log.start();
        let first = log.version().unwrap();
        log.note(host(0));
        let second = log.version().unwrap();
        assert_eq!(log.since(first).unwrap().collect::<Vec<_>>(), [host(0)]);
        assert!(log.since(Version { epoch: !first.epoch, ..first }).is_none());
        assert!(log.since(Version { serial: second.serial.wrapping_add(1), ..second }).is_none());

        for number in 1..=MAX_CHANGES as u32 {
            log.note(host(number));
        }
        assert!(log.since(first).is_none());
        assert_eq!(log.since(second).unwrap().next(), Some(host(1)));
    }
}
